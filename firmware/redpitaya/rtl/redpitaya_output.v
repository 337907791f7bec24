`default_nettype none

// The drive on OUT1, and 0 V on OUT2. The code is 8191 minus the value, so a word of zeros is full
// scale. No register here is ever reset, and each starts at the code of 0 V.
module redpitaya_output (
    input  wire        fast_clk,
    input  wire        write_clk,
    input  wire        early_clk,
    input  wire        locked,
    input  wire [15:0] drive,
    output wire [13:0] dac_data,
    output wire        dac_write,
    output wire        dac_select,
    output wire        dac_clock,
    output wire        dac_reset
);
    localparam [13:0] ZERO_VOLTS = 14'h1fff;

    // Adding 0, 1, 2 and 3 in turn before dropping two bits keeps them in the mean of four words.
    reg  [1:0] dither = 0;
    /* verilator lint_off UNUSEDSIGNAL */
    reg [16:0] level = 0;
    /* verilator lint_on UNUSEDSIGNAL */
    reg [13:0] code = ZERO_VOLTS;
    (* ASYNC_REG = "TRUE" *) reg [1:0] running = 0;

    always @(posedge fast_clk) begin
        dither <= dither + 1;
        level <= {drive[15], drive} + {15'd0, dither};
        code <= level[16:15] == 2'b01 ? 14'd0 : {level[15], ~level[14:2]};
        running <= {running[0], locked};
    end

    genvar n;
    generate
        for (n = 0; n < 14; n = n + 1) begin : lines
            ODDR #(.INIT(ZERO_VOLTS[n])) line (
                .Q(dac_data[n]), .D1(ZERO_VOLTS[n]), .D2(code[n]), .C(fast_clk), .CE(1'b1),
                .R(1'b0), .S(1'b0)
            );
        end
    endgenerate

    ODDR select_line (
        .Q(dac_select), .D1(1'b1), .D2(1'b0), .C(fast_clk), .CE(1'b1), .R(1'b0), .S(1'b0)
    );
    ODDR write_line (
        .Q(dac_write), .D1(1'b0), .D2(1'b1), .C(write_clk), .CE(1'b1), .R(1'b0), .S(1'b0)
    );
    ODDR clock_line (
        .Q(dac_clock), .D1(1'b0), .D2(1'b1), .C(early_clk), .CE(1'b1), .R(1'b0), .S(1'b0)
    );

    // The DAC's reset pin freezes its outputs, so a reset of the loop must not raise it.
    assign dac_reset = !running[1];
endmodule

`default_nettype wire
