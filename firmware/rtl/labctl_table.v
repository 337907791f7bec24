`default_nettype none
`include "labctl_constants.vh"

// The segment table, in dual-port block RAM: one bank for each word of a segment.
// The host writes and reads a word at a time; the player fetches a whole segment at once.
module labctl_table (
    input  wire                                    clk,
    input  wire                                    write,
    input  wire [`LABCTL_SEGMENT_ADDRESS_BITS+2:0] address,
    input  wire [31:0]                             data,
    output wire [31:0]                             readback,
    input  wire                                    fetch,
    input  wire [`LABCTL_SEGMENT_ADDRESS_BITS-1:0] index,
    output wire [32*`LABCTL_WORDS_PER_SEGMENT-1:0] segment
);
    localparam integer BITS = `LABCTL_SEGMENT_ADDRESS_BITS;

    wire [BITS-1:0] host_row = address[BITS+2:3];
    wire [32*`LABCTL_WORDS_PER_SEGMENT-1:0] host_words;
    reg [2:0] host_bank;

    assign readback = host_words[32*host_bank+:32];

    always @(posedge clk) host_bank <= address[2:0];

    genvar n;
    generate
        for (n = 0; n < `LABCTL_WORDS_PER_SEGMENT; n = n + 1) begin : bank
            (* ram_style = "block" *) reg [31:0] words[0:(1<<BITS)-1];
            reg [31:0] for_host;
            reg [31:0] for_player;

            assign host_words[32*n+:32] = for_host;
            assign segment[32*n+:32] = for_player;

            always @(posedge clk) begin
                if (write && address[2:0] == n) words[host_row] <= data;
                for_host <= words[host_row];
                if (fetch) for_player <= words[index];
            end
        end
    endgenerate
endmodule

`default_nettype wire
