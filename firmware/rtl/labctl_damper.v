`default_nettype none

// Stages 6 and 7. drag = round(damping * velocity / 2^shift), in DAC counts, not yet saturated.
module labctl_damper (
    input  wire               clk,
    input  wire signed [32:0] velocity,
    input  wire signed [15:0] damping,
    input  wire        [4:0]  shift,
    output reg  signed [48:0] drag
);
    reg signed [48:0] product;
    wire signed [48:0] half = (49'sd1 <<< shift) >>> 1;

    always @(posedge clk) begin
        product <= damping * velocity;
        drag <= (product + half) >>> shift;
    end
endmodule

`default_nettype wire
