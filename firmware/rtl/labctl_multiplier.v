`default_nettype none

// product = wide * narrow, as they were a clock ago.
// An FPGA's multipliers take 18 bits, so `wide` is cut into pieces, with a flip-flop after each
// multiplier. The pieces are added after those, in the same adder as the next stage's own terms.
module labctl_multiplier #(
    parameter integer WIDE   = 33,
    parameter integer NARROW = 18  // at most 18
) (
    input  wire                          clk,
    input  wire signed [WIDE-1:0]        wide,
    input  wire signed [NARROW-1:0]      narrow,
    output wire signed [WIDE+NARROW-1:0] product
);
    localparam integer PIECE = 17;  // unsigned bits, which are 18 with a sign
    localparam integer LAST = (WIDE - 2) / PIECE;

    genvar n;
    generate
        for (n = 0; n <= LAST; n = n + 1) begin : piece
            localparam integer BITS = WIDE - PIECE * n;
            wire signed [BITS+NARROW-1:0] from_here_up;

            if (n == LAST) begin : top
                reg signed [BITS+NARROW-1:0] part;
                always @(posedge clk) part <= $signed(wide[WIDE-1:PIECE*n]) * narrow;
                assign from_here_up = part;
            end else begin : lower
                reg signed [PIECE+NARROW-1:0] part;
                always @(posedge clk) part <= $signed({1'b0, wide[PIECE*n+:PIECE]}) * narrow;
                assign from_here_up = {piece[n+1].from_here_up, {PIECE{1'b0}}}
                                    + {{(BITS-PIECE){part[PIECE+NARROW-1]}}, part};
            end
        end
    endgenerate

    assign product = piece[0].from_here_up;
endmodule

`default_nettype wire
