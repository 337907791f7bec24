`default_nettype none

// Stage 1. Takes a sample when one is offered, at most once in CLOCKS_PER_SAMPLE clocks.
module labctl_sampler #(
    parameter integer CLOCKS_PER_SAMPLE = 20  // 1 to 65536
) (
    input  wire               clk,
    input  wire               reset,
    input  wire               adc_valid,
    input  wire signed [15:0] adc_i,
    input  wire signed [15:0] adc_q,
    output reg  signed [15:0] i,
    output reg  signed [15:0] q,
    output reg         [10:1] done  // done[n]: stage n took a sample at the last edge
);
    localparam integer PAUSE = CLOCKS_PER_SAMPLE - 1;

    reg [15:0] pause_left;
    wire take = adc_valid && pause_left == 0;

    always @(posedge clk) begin
        if (reset) begin
            pause_left <= 0;
            i <= 0;
            q <= 0;
            done <= 0;
        end else begin
            done <= {done[9:1], take};
            if (take) begin
                pause_left <= PAUSE[15:0];
                i <= adc_i;
                q <= adc_q;
            end else if (pause_left != 0) begin
                pause_left <= pause_left - 1;
            end
        end
    end
endmodule

`default_nettype wire
