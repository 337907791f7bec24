`default_nettype none

// Queues frames, and writes them round a ring in the processor's memory as an AXI master.
// It has no reset, because a write that has been offered may not be withdrawn.
module redpitaya_ring (
    input  wire        clk,
    input  wire [31:0] base,
    input  wire  [4:0] ring_bits,
    input  wire        push,
    input  wire [63:0] frame,
    output wire        full,
    output wire        refused,
    output reg  [31:0] pushed = 0,
    output reg  [31:0] written = 0,

    output reg         awvalid = 0,
    input  wire        awready,
    output reg  [31:0] awaddr = 0,
    output reg         wvalid = 0,
    input  wire        wready,
    output reg  [63:0] wdata,
    input  wire        bvalid,
    input  wire  [1:0] bresp
);
    reg [63:0] queue[0:511];
    reg [21:0] sent = 0;

    wire  [9:0] waiting = pushed[9:0] - sent[9:0];
    wire [21:0] place = sent & ~(22'h3fffff << ring_bits);
    wire send = waiting != 0 && !awvalid && !wvalid;

    assign full = waiting[9];
    assign refused = bvalid && bresp != 0;

    always @(posedge clk) begin
        if (push) queue[pushed[8:0]] <= frame;
        if (send) wdata <= queue[sent[8:0]];
    end

    always @(posedge clk) begin
        if (push) pushed <= pushed + 1;
        if (bvalid) written <= written + 1;
        if (awready) awvalid <= 0;
        if (wready) wvalid <= 0;
        if (send) begin
            awvalid <= 1;
            wvalid <= 1;
            awaddr <= base + {7'd0, place, 3'd0};
            sent <= sent + 1;
        end
    end
endmodule

`default_nettype wire
