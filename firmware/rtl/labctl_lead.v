`default_nettype none
`include "labctl_constants.vh"

// Stages 7 and 8. ahead = x + round(lead * velocity / 2^23): x as it will be in `lead` samples.
module labctl_lead (
    input  wire               clk,
    input  wire signed [32:0] velocity,  // from stage 6
    input  wire signed [15:0] x,         // from stage 7
    input  wire        [16:0] lead,
    output reg  signed [27:0] ahead
);
    localparam integer SHIFT = `LABCTL_VELOCITY_FRACTION + `LABCTL_LEAD_FRACTION;
    localparam [SHIFT-1:0] HALF = 1 << (SHIFT - 1);

    wire signed [50:0] travel;
    /* verilator lint_off UNUSEDSIGNAL */  // the fraction is dropped
    wire        [50:0] fine_ahead = {{12{x[15]}}, x, HALF} + travel;
    /* verilator lint_on UNUSEDSIGNAL */

    labctl_multiplier #(.WIDE(33), .NARROW(18)) multiplier (
        .clk(clk), .wide(velocity), .narrow({1'b0, lead}), .product(travel)
    );

    always @(posedge clk) ahead <= fine_ahead[50:SHIFT];
endmodule

`default_nettype wire
