`default_nettype none
`include "labctl_constants.vh"

// Stages 2 and 3. projected = saturate(floor((gain_i * i + gain_q * q) / 2^16) + offset).
// Rounding down makes "x >= x0" true exactly when it is true of the unrounded position.
module labctl_projection (
    input  wire               clk,
    input  wire signed [15:0] i,
    input  wire signed [15:0] q,
    input  wire signed [23:0] gain_i,
    input  wire signed [23:0] gain_q,
    input  wire signed [23:0] offset,
    output reg  signed [15:0] projected
);
    localparam signed [15:0] TOP = `LABCTL_FULL_SCALE;

    reg signed [39:0] from_i;
    reg signed [39:0] from_q;
    /* verilator lint_off UNUSEDSIGNAL */  // the fraction is dropped
    wire [41:0] fine_sum = {{2{from_i[39]}}, from_i} + {{2{from_q[39]}}, from_q}
                         + {{2{offset[23]}}, offset, `LABCTL_GAIN_FRACTION'd0};
    /* verilator lint_on UNUSEDSIGNAL */
    wire [25:0] sum = fine_sum[41:`LABCTL_GAIN_FRACTION];
    // Looking at bits is quicker than comparing. -32768 fits in 16, but has no opposite.
    wire fits = sum[25:15] == {11{sum[25]}} && sum[15:0] != 16'h8000;

    always @(posedge clk) begin
        from_i <= gain_i * i;
        from_q <= gain_q * q;
        projected <= fits ? sum[15:0] : sum[25] ? -TOP : TOP;
    end
endmodule

`default_nettype wire
