`default_nettype none

// An AXI3 slave for single 32-bit accesses, one at a time. An access that is never answered hangs
// the processor, so this has no reset, and it answers a burst or a partial write with an error.
module redpitaya_bus (
    input  wire        clk,
    input  wire        awvalid,
    output wire        awready,
    input  wire  [9:0] awindex,
    input  wire [11:0] awid,
    input  wire  [3:0] awlen,
    input  wire        wvalid,
    output wire        wready,
    input  wire [31:0] wdata,
    input  wire  [3:0] wstrb,
    input  wire        wlast,
    output wire        bvalid,
    input  wire        bready,
    input  wire        arvalid,
    output wire        arready,
    input  wire  [9:0] arindex,
    input  wire [11:0] arid,
    input  wire  [3:0] arlen,
    output wire        rvalid,
    input  wire        rready,
    output reg  [31:0] rdata = 0,
    output wire        rlast,
    output reg  [11:0] id = 0,
    output wire  [1:0] response,

    output reg   [9:0] index = 0,
    output reg         write = 0,
    output reg  [31:0] write_data = 0,
    input  wire [31:0] read_data
);
    localparam [2:0] IDLE = 0, TAKING = 1, SETTLING = 2, WRITTEN = 3, FETCHING = 4, GIVING = 5;
    // More than the loop needs for a write to show in every read, as firmware/SPEC.md states.
    localparam [3:0] SETTLE_CLOCKS = 4;

    reg [2:0] state = IDLE;
    reg [3:0] left = 0;  // clocks to settle, or beats to give after this one
    reg       bad = 0;

    assign awready = state == IDLE;
    assign arready = state == IDLE && !awvalid;
    assign wready = state == TAKING;
    assign bvalid = state == WRITTEN;
    assign rvalid = state == GIVING;
    assign rlast = left == 0;
    assign response = {bad, 1'b0};

    always @(posedge clk) begin
        write <= 0;
        case (state)
            TAKING: if (wvalid) begin
                write <= !bad && &wstrb;
                write_data <= wdata;
                bad <= bad || !(&wstrb);
                if (wlast) state <= SETTLING;
            end
            SETTLING: begin
                left <= left - 1;
                if (left == 0) state <= WRITTEN;
            end
            WRITTEN: if (bready) state <= IDLE;
            FETCHING: begin
                rdata <= read_data;
                state <= GIVING;
            end
            GIVING: if (rready) begin
                left <= left - 1;
                if (rlast) state <= IDLE;
            end
            default: begin
                index <= awvalid ? awindex : arindex;
                id <= awvalid ? awid : arid;
                left <= awvalid ? SETTLE_CLOCKS : arlen;
                bad <= (awvalid ? awlen : arlen) != 0;
                state <= awvalid ? TAKING : arvalid ? FETCHING : IDLE;
            end
        endcase
    end
endmodule

`default_nettype wire
