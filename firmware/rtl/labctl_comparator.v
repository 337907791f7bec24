`default_nettype none
`include "labctl_constants.vh"

// Stage 7. Which side of the threshold the lever is on, with signed hysteresis and hold-off.
module labctl_comparator (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire signed [27:0] ahead,
    input  wire signed [15:0] x0,
    input  wire signed [15:0] hysteresis,
    input  wire        [15:0] holdoff_samples,
    output reg                above
);
    localparam signed [15:0] TOP = `LABCTL_FULL_SCALE;

    reg [15:0] holdoff_left;
    wire signed [27:0] wide_x0 = {{12{x0[15]}}, x0};
    wire signed [27:0] margin = {{12{hysteresis[15]}}, hysteresis};
    wire signed [27:0] threshold = above ? wide_x0 - margin : wide_x0 + margin;

    // A threshold at full scale cannot be crossed, whatever the lead and the hysteresis add.
    wire wanted = x0 <= -TOP || (x0 != TOP && ahead >= threshold);

    always @(posedge clk) begin
        if (reset) begin
            above <= 0;
            holdoff_left <= 0;
        end else if (tick) begin
            if (holdoff_left != 0) begin
                holdoff_left <= holdoff_left - 1;
            end else if (wanted != above) begin
                above <= wanted;
                holdoff_left <= holdoff_samples;
            end
        end
    end
endmodule

`default_nettype wire
