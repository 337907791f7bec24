`default_nettype none
`include "labctl_constants.vh"

// Stages 4 and 5. x += alpha * (projected - x) / 2^16, or x = projected when alpha is 2^16 or more.
// It is taken as a weighted mean, so that the new sample's share is ready a clock before the old x.
// The remainder is carried to the next sample, so the filter has no dead band.
module labctl_lowpass (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,  // of stage 5
    input  wire signed [15:0] projected,
    input  wire        [16:0] alpha,
    output reg  signed [15:0] x
);
    localparam [16:0] ONE = 1 << `LABCTL_LOWPASS_FRACTION;

    reg        [16:0] new_weight;
    reg        [16:0] old_weight;
    // The mean lies between the old x and the input, so 32 bits are enough.
    reg signed [31:0] new_share;
    reg [`LABCTL_LOWPASS_FRACTION-1:0] remainder;

    always @(posedge clk) begin
        new_weight <= alpha[16] ? ONE : alpha;
        old_weight <= ONE - new_weight;
        new_share <= $signed({1'b0, new_weight}) * projected;
        if (reset) begin
            x <= 0;
            remainder <= 0;
        end else if (tick) begin
            {x, remainder} <=
                $signed({1'b0, old_weight}) * x + new_share + $signed({16'd0, remainder});
        end
    end
endmodule

`default_nettype wire
