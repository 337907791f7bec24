`default_nettype none

// Stages 7 to 9. drag = round(damping * velocity / 2^shift), in DAC counts, not yet saturated.
module labctl_damper (
    input  wire               clk,
    input  wire signed [32:0] velocity,
    input  wire signed [15:0] damping,
    input  wire        [4:0]  shift,
    output reg  signed [48:0] drag
);
    wire signed [48:0] product;
    reg  signed [48:0] rounded;
    reg         [4:0]  shift_7;
    reg         [4:0]  shift_8;
    wire signed [48:0] half = (49'sd1 <<< shift_7) >>> 1;

    labctl_multiplier #(.WIDE(33), .NARROW(16)) multiplier (
        .clk(clk), .wide(velocity), .narrow(damping), .product(product)
    );

    always @(posedge clk) begin
        {shift_7, shift_8} <= {shift, shift_7};
        rounded <= product + half;
        drag <= rounded >>> shift_8;
    end
endmodule

`default_nettype wire
