`default_nettype none

// Stage 9. Latches a fault when the host has been silent for `allowed` samples.
module labctl_watchdog (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire        enable,
    input  wire        beat,
    input  wire        clear,
    input  wire [31:0] allowed,
    output reg         fault
);
    reg  [31:0] age;
    wire [31:0] next_age = (!enable || beat || clear) ? 0 : age + 1;

    always @(posedge clk) begin
        if (reset) begin
            age <= 0;
            fault <= 0;
        end else if (tick) begin
            age <= next_age;
            fault <= (fault && !clear) || (enable && next_age >= allowed);
        end
    end
endmodule

`default_nettype wire
