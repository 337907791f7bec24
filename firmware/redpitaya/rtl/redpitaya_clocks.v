`default_nettype none

// The clocks, all from the ADC's 125 MHz, with the vendor's ratios and phases.
// Nothing resets the PLL: the processor hangs on a bus that has no clock.
module redpitaya_clocks (
    input  wire clock_p,
    input  wire clock_n,
    input  wire reset_n,    // from the processor, at any time
    output wire clk,        // 31.25 MHz
    output wire fast_clk,   // 125 MHz
    output wire write_clk,  // 250 MHz
    output wire early_clk,  // 250 MHz, 45 degrees ahead
    output wire locked,
    output wire reset
);
    wire source, feedback;
    wire [3:0] unbuffered;

    IBUFDS receiver (.I(clock_p), .IB(clock_n), .O(source));
    PLLE2_BASE #(
        .CLKIN1_PERIOD(8.0), .CLKFBOUT_MULT(8), .CLKOUT0_DIVIDE(32), .CLKOUT1_DIVIDE(8),
        .CLKOUT2_DIVIDE(4), .CLKOUT3_DIVIDE(4), .CLKOUT3_PHASE(-45.0)
    ) pll (
        .CLKIN1(source), .CLKFBOUT(feedback), .CLKFBIN(feedback), .RST(1'b0), .PWRDWN(1'b0),
        .CLKOUT0(unbuffered[0]), .CLKOUT1(unbuffered[1]), .CLKOUT2(unbuffered[2]),
        .CLKOUT3(unbuffered[3]), .LOCKED(locked)
    );
    BUFG buffers[3:0] (.I(unbuffered), .O({early_clk, write_clk, fast_clk, clk}));

    (* ASYNC_REG = "TRUE" *) reg [1:0] running = 0;

    always @(posedge clk) running <= {running[0], locked && reset_n};

    assign reset = !running[1];
endmodule

`default_nettype wire
