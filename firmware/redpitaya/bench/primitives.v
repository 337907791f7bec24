// Stand-ins for the chip's own blocks, with only the ports that labctl uses. For simulation only.
// The PLL and the processor pass on what harness.cpp gives to bench.v.
/* verilator lint_off DECLFILENAME */
/* verilator lint_off UNUSED */
/* verilator lint_off UNDRIVEN */

module IBUFDS (input wire I, IB, output wire O);
    assign O = I;
endmodule

module BUFG (input wire I, output wire O);
    assign O = I;
endmodule

module ODDR #(parameter [0:0] INIT = 0) (output wire Q, input wire D1, D2, C, CE, R, S);
    reg first = INIT, second = INIT;

    always @(posedge C) first <= R ? 1'b0 : D1;
    always @(negedge C) second <= R ? 1'b0 : D2;

    assign Q = C ? first : second;
endmodule

module PLLE2_BASE #(
    parameter real CLKIN1_PERIOD = 0, CLKOUT3_PHASE = 0,
    parameter integer CLKFBOUT_MULT = 0, CLKOUT0_DIVIDE = 0, CLKOUT1_DIVIDE = 0,
    parameter integer CLKOUT2_DIVIDE = 0, CLKOUT3_DIVIDE = 0
) (
    input  wire CLKIN1, CLKFBIN, RST, PWRDWN,
    output wire CLKFBOUT, CLKOUT0, CLKOUT1, CLKOUT2, CLKOUT3, LOCKED
);
    assign {LOCKED, CLKOUT0, CLKOUT1} = {bench.locked, bench.clk, bench.fast_clk};
endmodule

module PS7 (
    output wire  [3:0] FCLKRESETN,
    input  wire        MAXIGP0ACLK, MAXIGP0AWREADY, MAXIGP0WREADY, MAXIGP0BVALID, MAXIGP0ARREADY,
    input  wire        MAXIGP0RVALID, MAXIGP0RLAST,
    input  wire [11:0] MAXIGP0BID, MAXIGP0RID,
    input  wire  [1:0] MAXIGP0BRESP, MAXIGP0RRESP,
    input  wire [31:0] MAXIGP0RDATA,
    output wire        MAXIGP0AWVALID, MAXIGP0WVALID, MAXIGP0WLAST, MAXIGP0BREADY, MAXIGP0ARVALID,
    output wire        MAXIGP0RREADY,
    output wire [31:0] MAXIGP0AWADDR, MAXIGP0ARADDR, MAXIGP0WDATA,
    output wire [11:0] MAXIGP0AWID, MAXIGP0ARID,
    output wire  [3:0] MAXIGP0AWLEN, MAXIGP0ARLEN, MAXIGP0WSTRB,

    input  wire        SAXIHP0ACLK, SAXIHP0AWVALID, SAXIHP0WVALID, SAXIHP0WLAST, SAXIHP0BREADY,
    input  wire        SAXIHP0ARVALID, SAXIHP0RREADY, SAXIHP0RDISSUECAP1EN, SAXIHP0WRISSUECAP1EN,
    input  wire [31:0] SAXIHP0AWADDR,
    input  wire [63:0] SAXIHP0WDATA,
    input  wire  [7:0] SAXIHP0WSTRB,
    input  wire  [5:0] SAXIHP0AWID, SAXIHP0WID,
    input  wire  [3:0] SAXIHP0AWLEN, SAXIHP0AWCACHE, SAXIHP0AWQOS,
    input  wire  [2:0] SAXIHP0AWPROT,
    input  wire  [1:0] SAXIHP0AWSIZE, SAXIHP0AWBURST, SAXIHP0AWLOCK,
    output wire        SAXIHP0AWREADY, SAXIHP0WREADY, SAXIHP0BVALID,
    output wire  [1:0] SAXIHP0BRESP
);
    assign FCLKRESETN = {4{bench.reset_n}};
    assign {MAXIGP0AWVALID, MAXIGP0WVALID, MAXIGP0WLAST} = {bench.awvalid, bench.wvalid, bench.wlast};
    assign {MAXIGP0BREADY, MAXIGP0ARVALID, MAXIGP0RREADY} = {bench.bready, bench.arvalid, bench.rready};
    assign {MAXIGP0AWADDR, MAXIGP0AWID, MAXIGP0AWLEN} = bench.awvalid ? bench.request : ~bench.request;
    assign {MAXIGP0ARADDR, MAXIGP0ARID, MAXIGP0ARLEN} = bench.arvalid ? bench.request : ~bench.request;
    assign {MAXIGP0WSTRB, MAXIGP0WDATA} = {bench.wstrb, bench.wvalid ? bench.wdata : ~bench.wdata};
    assign {SAXIHP0AWREADY, SAXIHP0WREADY} = {bench.hp_awready, bench.hp_wready};
    assign {SAXIHP0BVALID, SAXIHP0BRESP} = {bench.hp_bvalid, bench.hp_bresp};
endmodule
