`default_nettype none
`include "labctl_constants.vh"

// Stages 3 and 4. One column of the table: value = floor(start + slope * time in the segment).
module labctl_ramp (
    input  wire               clk,
    input  wire               tick,          // of stage 4
    input  wire               first_sample,
    input  wire [`LABCTL_PHASE_FRACTION-1:0] phase,
    input  wire        [63:0] column,        // of the segment: {start, slope}
    output wire signed [15:0] value
);
    localparam integer PAD = `LABCTL_SLOPE_FRACTION - `LABCTL_START_FRACTION;

    wire        [39:0] start = {column[63:40], {PAD{1'b0}}};
    wire signed [39:0] slope = column[39:0];

    /* verilator lint_off UNUSEDSIGNAL */  // the fraction is dropped
    wire signed [55:0] head_start = slope * $signed({1'b0, phase});
    /* verilator lint_on UNUSEDSIGNAL */

    reg        restart;
    reg [39:0] operand;  // the first value of a segment, then its slope
    reg [39:0] total;

    assign value = total[`LABCTL_SLOPE_FRACTION+:16];

    always @(posedge clk) begin
        restart <= first_sample;
        operand <= first_sample ? start + head_start[`LABCTL_PHASE_FRACTION+:40] : slope;
        if (tick) total <= restart ? operand : total + operand;
    end
endmodule

`default_nettype wire
