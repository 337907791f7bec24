`default_nettype none
`include "labctl_constants.vh"

// Stages 2 and 3. projected = saturate(floor((gain_i * i + gain_q * q) / 2^16) + offset).
// Rounding down makes "x >= x0" true exactly when it is true of the unrounded position.
module labctl_projection (
    input  wire               clk,
    input  wire               tick,  // of stage 3
    input  wire signed [15:0] i,
    input  wire signed [15:0] q,
    input  wire signed [23:0] gain_i,
    input  wire signed [23:0] gain_q,
    input  wire signed [23:0] offset,
    output reg  signed [15:0] projected
);
    localparam signed [15:0] TOP = `LABCTL_FULL_SCALE;

    reg signed [40:0] from_i;
    reg signed [40:0] from_q;
    wire signed [40:0] sum =
        ((from_i + from_q) >>> `LABCTL_GAIN_FRACTION) + $signed({{17{offset[23]}}, offset});

    always @(posedge clk) begin
        from_i <= gain_i * i;
        from_q <= gain_q * q;
        if (tick) begin
            if (sum > `LABCTL_FULL_SCALE) projected <= TOP;
            else if (sum < -`LABCTL_FULL_SCALE) projected <= -TOP;
            else projected <= sum[15:0];
        end
    end
endmodule

`default_nettype wire
