`default_nettype none
`include "labctl_constants.vh"

// Stages 8 and 9. Which side of the threshold the lever is on, with signed hysteresis and hold-off.
module labctl_comparator (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,   // of stage 9
    input  wire signed [15:0] x0,     // from stage 7
    input  wire signed [27:0] ahead,  // from stage 8
    input  wire signed [15:0] hysteresis,
    input  wire        [15:0] holdoff_samples,
    output reg                above
);
    localparam signed [15:0] TOP = `LABCTL_FULL_SCALE;

    // The side is not known until the sample before has been judged, so both are prepared for.
    reg signed [16:0] from_above;
    reg signed [16:0] from_below;
    // A threshold at full scale cannot be crossed, whatever the lead and the hysteresis add.
    reg always_above;
    reg never_above;

    always @(posedge clk) begin
        from_above <= x0 - hysteresis;
        from_below <= x0 + hysteresis;
        always_above <= x0 <= -TOP;
        never_above <= x0 == TOP;
    end

    reg [15:0] holdoff_left;
    wire signed [16:0] chosen = above ? from_above : from_below;
    wire signed [27:0] threshold = {{11{chosen[16]}}, chosen};
    wire wanted = always_above || (!never_above && ahead >= threshold);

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
