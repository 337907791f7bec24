// The top level with its pins, its clocks and its processor's ports brought out for harness.cpp.
/* verilator lint_off PINCONNECTEMPTY */
module bench (
    input  wire        clk, fast_clk, locked, reset_n,
    input  wire [13:0] adc_a, adc_b,
    output wire [13:0] dac_data,
    output wire        dac_select, dac_reset, trigger,

    input  wire        awvalid, wvalid, wlast, bready, arvalid, rready,
    input  wire [47:0] request,  // address, ID and length
    input  wire [31:0] wdata,
    input  wire  [3:0] wstrb,
    output wire        awready, wready, bvalid, arready, rvalid, rlast,
    output wire [13:0] b_reply, r_reply,  // ID and response
    output wire [31:0] rdata,

    input  wire        hp_awready, hp_wready, hp_bvalid,
    input  wire  [1:0] hp_bresp,
    output wire        hp_awvalid, hp_wvalid, hp_whole_word,
    output wire [31:0] hp_awaddr,
    output wire [63:0] hp_wdata,

    // Seen from inside, so that a simulated world knows when it may skip time.
    output wire        enabled, recording
);
    labctl_redpitaya top (
        .adc_clock_p(1'b0), .adc_clock_n(1'b1), .adc_a(adc_a), .adc_b(adc_b), .adc_stabiliser(),
        .dac_data(dac_data), .dac_write(), .dac_select(dac_select), .dac_clock(),
        .dac_reset(dac_reset), .trigger(trigger)
    );

    assign awready = top.processor.MAXIGP0AWREADY;
    assign wready = top.processor.MAXIGP0WREADY;
    assign bvalid = top.processor.MAXIGP0BVALID;
    assign b_reply = {top.processor.MAXIGP0BID, top.processor.MAXIGP0BRESP};
    assign arready = top.processor.MAXIGP0ARREADY;
    assign rvalid = top.processor.MAXIGP0RVALID;
    assign rlast = top.processor.MAXIGP0RLAST;
    assign r_reply = {top.processor.MAXIGP0RID, top.processor.MAXIGP0RRESP};
    assign rdata = top.processor.MAXIGP0RDATA;

    assign hp_awvalid = top.processor.SAXIHP0AWVALID;
    assign hp_awaddr = top.processor.SAXIHP0AWADDR;
    assign hp_wvalid = top.processor.SAXIHP0WVALID;
    assign hp_wdata = top.processor.SAXIHP0WDATA;
    assign hp_whole_word = top.processor.SAXIHP0AWLEN == 0 && top.processor.SAXIHP0AWSIZE == 3
        && &top.processor.SAXIHP0WSTRB && top.processor.SAXIHP0WLAST && top.processor.SAXIHP0BREADY;

    assign enabled = top.registers.enable;
    assign recording = top.recorder.frames_left != 0 || top.ring.written != top.ring.pushed;
endmodule
