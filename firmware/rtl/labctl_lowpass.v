`default_nettype none
`include "labctl_constants.vh"

// Stage 4. x += alpha * (projected - x) / 2^16, or x = projected when alpha is 2^16 or more.
// The remainder is carried to the next sample, so the filter has no dead band.
module labctl_lowpass (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire signed [15:0] projected,
    input  wire        [16:0] alpha,
    output reg  signed [15:0] x
);
    reg [`LABCTL_LOWPASS_FRACTION-1:0] remainder;
    wire signed [16:0] gap = {projected[15], projected} - {x[15], x};
    // The new x lies between the old one and the input, so 32 bits of the change are enough.
    wire signed [31:0] change = $signed({1'b0, alpha[15:0]}) * gap;

    always @(posedge clk) begin
        if (reset) begin
            x <= 0;
            remainder <= 0;
        end else if (tick) begin
            if (alpha[16]) x <= projected;
            else {x, remainder} <= {x, remainder} + change;
        end
    end
endmodule

`default_nettype wire
