`default_nettype none
`include "labctl_constants.vh"

// Stages 2 to 5. One column of the table: value = floor(start + slope * time in the segment).
module labctl_ramp (
    input  wire               clk,
    input  wire               tick,          // of stage 5
    input  wire        [63:0] upcoming,      // {start, slope} of the segment that is next to begin
    input  wire               first_sample,  // from stage 2: that segment has just begun
    input  wire [`LABCTL_PHASE_FRACTION-1:0] phase,  // from stage 2
    output wire signed [15:0] value
);
    localparam integer PAD = `LABCTL_SLOPE_FRACTION - `LABCTL_START_FRACTION;

    reg [63:0] column_2;
    reg [23:0] start_3;
    reg [39:0] slope_3;
    reg        first_3;
    reg        first_4;
    reg [39:0] operand_4;  // the first value of a segment, then its slope
    reg [39:0] total;

    wire [56:0] head_start_3;
    /* verilator lint_off UNUSEDSIGNAL */  // the fraction is dropped
    wire [56:0] fine_first = {1'b0, start_3, {(PAD+`LABCTL_PHASE_FRACTION){1'b0}}} + head_start_3;
    /* verilator lint_on UNUSEDSIGNAL */

    labctl_multiplier #(.WIDE(40), .NARROW(17)) multiplier (
        .clk(clk), .wide(column_2[39:0]), .narrow({1'b0, phase}), .product(head_start_3)
    );

    assign value = total[`LABCTL_SLOPE_FRACTION+:16];

    always @(posedge clk) begin
        column_2 <= upcoming;
        {first_3, first_4} <= {first_sample, first_3};
        if (first_sample) {start_3, slope_3} <= column_2;
        operand_4 <= first_3 ? fine_first[`LABCTL_PHASE_FRACTION+:40] : slope_3;
        if (tick) total <= first_4 ? operand_4 : total + operand_4;
    end
endmodule

`default_nettype wire
