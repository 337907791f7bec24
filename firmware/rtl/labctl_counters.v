`default_nettype none

// Stage 2. Lets the host match each of the DAQ's records with a shot.
module labctl_counters (
    input  wire        clk,
    input  wire        reset,
    input  wire        started,
    input  wire        finished,
    output reg  [31:0] trigger_count,
    output reg  [31:0] shot_count
);
    always @(posedge clk) begin
        if (reset) begin
            trigger_count <= 0;
            shot_count <= 0;
        end else begin
            if (started) trigger_count <= trigger_count + 1;
            if (finished) shot_count <= shot_count + 1;
        end
    end
endmodule

`default_nettype wire
