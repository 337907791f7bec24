`default_nettype none

// labctl on a Red Pitaya STEMlab 125-14. IN1 is I, IN2 is Q and OUT1 is the drive.
// All logic runs at 31.25 MHz, but for the converters' own at 125 MHz from the same PLL.
module labctl_redpitaya (
    input  wire        adc_clock_p,
    input  wire        adc_clock_n,
    input  wire [13:0] adc_a,
    input  wire [13:0] adc_b,
    output wire        adc_stabiliser,
    output wire [13:0] dac_data,
    output wire        dac_write,
    output wire        dac_select,
    output wire        dac_clock,
    output wire        dac_reset,
    output wire        trigger  // for an oscilloscope
);
    assign adc_stabiliser = 1;

    wire clk, fast_clk, write_clk, early_clk, locked, reset;
    /* verilator lint_off UNUSEDSIGNAL */
    wire  [3:0] processor_reset_n;
    wire [31:0] gp_awaddr, gp_araddr;
    /* verilator lint_on UNUSEDSIGNAL */

    redpitaya_clocks clocks (
        .clock_p(adc_clock_p), .clock_n(adc_clock_n), .reset_n(processor_reset_n[0]), .clk(clk),
        .fast_clk(fast_clk), .write_clk(write_clk), .early_clk(early_clk), .locked(locked),
        .reset(reset)
    );

    // ---- From the inputs, through the loop, to the output

    wire sampled, driven;
    wire [15:0] i, q, drive;
    wire  [9:0] index;
    wire        write;
    wire [31:0] write_data, read_data;
    wire [31:0] ring_base, record_first, record_ready, record_frames, record_taken;
    wire [15:0] record_start;
    wire  [4:0] ring_bits;
    wire  [3:0] record_shift;
    wire        record_triggered, record_overrun;

    redpitaya_inputs inputs (
        .fast_clk(fast_clk), .clk(clk), .adc_a(adc_a), .adc_b(adc_b), .valid(sampled), .i(i), .q(q)
    );
    redpitaya_registers registers (
        .clk(clk), .reset(reset), .adc_valid(sampled), .adc_i(i), .adc_q(q), .dac_valid(driven),
        .dac(drive), .trigger(trigger),
        .index(index), .write(write), .write_data(write_data), .read_data(read_data),
        .ring_base(ring_base), .ring_bits(ring_bits), .record_first(record_first),
        .record_ready(record_ready), .record_overrun(record_overrun),
        .record_frames(record_frames), .record_shift(record_shift),
        .record_triggered(record_triggered), .record_taken(record_taken),
        .record_start(record_start)
    );
    redpitaya_output outputs (
        .fast_clk(fast_clk), .write_clk(write_clk), .early_clk(early_clk), .locked(locked),
        .drive(drive), .dac_data(dac_data), .dac_write(dac_write), .dac_select(dac_select),
        .dac_clock(dac_clock), .dac_reset(dac_reset)
    );

    // ---- From the loop to the memory

    wire        push, full, refused;
    wire [63:0] frame, hp_wdata;
    wire [31:0] pushed, written, hp_awaddr;
    wire        hp_awvalid, hp_awready, hp_wvalid, hp_wready, hp_bvalid;
    wire  [1:0] hp_bresp;

    // The loop answers a sample before the next comes, so i and q still belong to `drive`.
    redpitaya_recorder recorder (
        .clk(clk), .reset(reset), .tick(driven), .signals({drive, q, i}), .trigger(trigger),
        .start(record_start), .frames(record_frames), .shift(record_shift),
        .triggered(record_triggered), .taken(record_taken), .ring_bits(ring_bits),
        .first(record_first), .ready(record_ready), .overrun(record_overrun),
        .push(push), .frame(frame), .full(full), .refused(refused), .pushed(pushed),
        .written(written)
    );
    redpitaya_ring ring (
        .clk(clk), .base(ring_base), .ring_bits(ring_bits), .push(push), .frame(frame),
        .full(full), .refused(refused), .pushed(pushed), .written(written),
        .awvalid(hp_awvalid), .awready(hp_awready), .awaddr(hp_awaddr),
        .wvalid(hp_wvalid), .wready(hp_wready), .wdata(hp_wdata),
        .bvalid(hp_bvalid), .bresp(hp_bresp)
    );

    // ---- The processor

    wire        gp_awvalid, gp_awready, gp_wvalid, gp_wready, gp_wlast, gp_bvalid, gp_bready;
    wire        gp_arvalid, gp_arready, gp_rvalid, gp_rready, gp_rlast;
    wire [11:0] gp_awid, gp_arid, gp_id;
    wire  [3:0] gp_awlen, gp_arlen, gp_wstrb;
    wire [31:0] gp_wdata, gp_rdata;
    wire  [1:0] gp_response;

    redpitaya_bus bus (
        .clk(clk), .awvalid(gp_awvalid), .awready(gp_awready), .awindex(gp_awaddr[11:2]),
        .awid(gp_awid), .awlen(gp_awlen), .wvalid(gp_wvalid), .wready(gp_wready),
        .wdata(gp_wdata), .wstrb(gp_wstrb), .wlast(gp_wlast), .bvalid(gp_bvalid),
        .bready(gp_bready), .arvalid(gp_arvalid), .arready(gp_arready),
        .arindex(gp_araddr[11:2]), .arid(gp_arid), .arlen(gp_arlen), .rvalid(gp_rvalid),
        .rready(gp_rready), .rdata(gp_rdata), .rlast(gp_rlast), .id(gp_id),
        .response(gp_response),
        .index(index), .write(write), .write_data(write_data), .read_data(read_data)
    );

    // The board's boot loader has set the processor up, and its own pins are not the logic's.
    (* keep *) PS7 processor (
        .FCLKRESETN(processor_reset_n),
        .MAXIGP0ACLK(clk),
        .MAXIGP0AWVALID(gp_awvalid), .MAXIGP0AWREADY(gp_awready), .MAXIGP0AWADDR(gp_awaddr),
        .MAXIGP0AWID(gp_awid), .MAXIGP0AWLEN(gp_awlen),
        .MAXIGP0WVALID(gp_wvalid), .MAXIGP0WREADY(gp_wready), .MAXIGP0WDATA(gp_wdata),
        .MAXIGP0WSTRB(gp_wstrb), .MAXIGP0WLAST(gp_wlast),
        .MAXIGP0BVALID(gp_bvalid), .MAXIGP0BREADY(gp_bready), .MAXIGP0BID(gp_id),
        .MAXIGP0BRESP(gp_response),
        .MAXIGP0ARVALID(gp_arvalid), .MAXIGP0ARREADY(gp_arready), .MAXIGP0ARADDR(gp_araddr),
        .MAXIGP0ARID(gp_arid), .MAXIGP0ARLEN(gp_arlen),
        .MAXIGP0RVALID(gp_rvalid), .MAXIGP0RREADY(gp_rready), .MAXIGP0RDATA(gp_rdata),
        .MAXIGP0RID(gp_id), .MAXIGP0RLAST(gp_rlast), .MAXIGP0RRESP(gp_response),
        // Single beats of 8 bytes. They are not bufferable, so a response comes from the memory.
        .SAXIHP0ACLK(clk),
        .SAXIHP0AWVALID(hp_awvalid), .SAXIHP0AWREADY(hp_awready), .SAXIHP0AWADDR(hp_awaddr),
        .SAXIHP0AWID(6'd0), .SAXIHP0AWLEN(4'd0), .SAXIHP0AWSIZE(2'd3), .SAXIHP0AWBURST(2'd1),
        .SAXIHP0AWCACHE(4'd0), .SAXIHP0AWLOCK(2'd0), .SAXIHP0AWPROT(3'd0), .SAXIHP0AWQOS(4'd0),
        .SAXIHP0WVALID(hp_wvalid), .SAXIHP0WREADY(hp_wready), .SAXIHP0WDATA(hp_wdata),
        .SAXIHP0WID(6'd0), .SAXIHP0WSTRB(8'hff), .SAXIHP0WLAST(1'b1),
        .SAXIHP0BVALID(hp_bvalid), .SAXIHP0BREADY(1'b1), .SAXIHP0BRESP(hp_bresp),
        .SAXIHP0ARVALID(1'b0), .SAXIHP0RREADY(1'b0), .SAXIHP0RDISSUECAP1EN(1'b0),
        .SAXIHP0WRISSUECAP1EN(1'b0)
    );
endmodule

`default_nettype wire
