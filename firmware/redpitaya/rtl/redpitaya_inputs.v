`default_nettype none

// A sample is the rounded mean of 64 conversions, with two more bits than each of them.
module redpitaya_inputs (
    input  wire        fast_clk,
    input  wire        clk,
    input  wire [13:0] adc_a,
    input  wire [13:0] adc_b,
    output wire        valid,  // for one period of clk; i and q then hold until the next
    output reg  [15:0] i = 0,
    output reg  [15:0] q = 0
);
    localparam [19:0] HALF = 8;

    reg [13:0] code_a = 14'h1fff, code_b = 14'h1fff;
    reg [19:0] sum_a = 0, sum_b = 0;
    reg  [5:0] count = 0;
    reg        made = 0, seen = 0;

    // The value is 8191 minus the code.
    function [19:0] value(input [13:0] code);
        value = {{7{code[13]}}, ~code[12:0]};
    endfunction

    always @(posedge fast_clk) begin
        code_a <= adc_a;
        code_b <= adc_b;
        count <= count + 1;
        sum_a <= (count == 0 ? HALF : sum_a) + value(code_a);
        sum_b <= (count == 0 ? HALF : sum_b) + value(code_b);
        if (count == 0) begin
            i <= sum_a[19:4];
            q <= sum_b[19:4];
            made <= !made;
        end
    end

    always @(posedge clk) seen <= made;

    assign valid = seen != made;
endmodule

`default_nettype wire
