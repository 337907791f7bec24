`default_nettype none
`include "labctl_constants.vh"

// Stage 6. ahead = x + round(lead * velocity / 2^23): where x will be `lead` samples from now.
module labctl_lead (
    input  wire               clk,
    input  wire               tick,
    input  wire signed [15:0] x,
    input  wire signed [32:0] velocity,
    input  wire        [16:0] lead,
    output reg  signed [27:0] ahead
);
    localparam integer SHIFT = `LABCTL_VELOCITY_FRACTION + `LABCTL_LEAD_FRACTION;
    localparam signed [50:0] HALF = 51'sd1 <<< (SHIFT - 1);

    /* verilator lint_off UNUSEDSIGNAL */  // the fraction is dropped
    wire signed [50:0] travel = $signed({1'b0, lead}) * velocity + HALF;
    /* verilator lint_on UNUSEDSIGNAL */

    always @(posedge clk) if (tick) ahead <= {{12{x[15]}}, x} + travel[50:SHIFT];
endmodule

`default_nettype wire
