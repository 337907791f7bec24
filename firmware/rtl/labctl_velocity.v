`default_nettype none
`include "labctl_constants.vh"

// Stage 6. The change of x per sample, times 2^16, averaged over 2^shift samples.
// It is the step by which a trailing copy of x follows x, so rounding gives it no offset.
module labctl_velocity (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire signed [15:0] x,
    input  wire        [3:0]  shift,
    output reg  signed [32:0] velocity
);
    reg signed [32:0] trailing_x;
    wire signed [32:0] fine_x = {x[15], x, {`LABCTL_VELOCITY_FRACTION{1'b0}}};
    wire signed [32:0] step = (fine_x - trailing_x) >>> shift;

    always @(posedge clk) begin
        if (reset) begin
            trailing_x <= 0;
            velocity <= 0;
        end else if (tick) begin
            trailing_x <= trailing_x + step;
            velocity <= step;
        end
    end
endmodule

`default_nettype wire
