`default_nettype none
`include "labctl_constants.vh"

// The segment table, in dual-port block RAM: one bank for each word of a segment.
// The host writes and reads a word at a time; the fetcher reads a whole segment at once.
// The RAM is slow and spread over the chip, so each of its outputs goes straight to a flip-flop.
module labctl_table (
    input  wire                                    clk,
    input  wire                                    write,
    input  wire [`LABCTL_SEGMENT_ADDRESS_BITS+2:0] address,
    input  wire [31:0]                             data,
    output reg  [31:0]                             readback,  // three clocks after `address`
    input  wire                                    advance,
    input  wire [`LABCTL_SEGMENT_ADDRESS_BITS-1:0] index,
    output reg  [32*`LABCTL_WORDS_PER_SEGMENT-1:0] segment    // two advances after `index`
);
    localparam integer BITS = `LABCTL_SEGMENT_ADDRESS_BITS;

    wire [BITS-1:0] host_row = address[BITS+2:3];
    wire [32*`LABCTL_WORDS_PER_SEGMENT-1:0] host_words;
    wire [2:0] host_bank;

    labctl_delay #(.WIDTH(3), .CLOCKS(2)) bank_to_words (
        .clk(clk), .early(address[2:0]), .late(host_bank)
    );

    always @(posedge clk) readback <= host_words[32*host_bank+:32];

    genvar n;
    generate
        for (n = 0; n < `LABCTL_WORDS_PER_SEGMENT; n = n + 1) begin : bank
            (* ram_style = "block" *) reg [31:0] words[0:(1<<BITS)-1];
            reg [31:0] for_host;
            reg [31:0] held_for_host;
            reg [31:0] for_player;

            assign host_words[32*n+:32] = held_for_host;

            always @(posedge clk) begin
                if (write && address[2:0] == n) words[host_row] <= data;
                for_host <= words[host_row];
                held_for_host <= for_host;
                if (advance) begin
                    for_player <= words[index];
                    segment[32*n+:32] <= for_player;
                end
            end
        end
    endgenerate
endmodule

`default_nettype wire
