`default_nettype none

// Reads the table ahead of the player: the segments in their order, with one repeated stretch.
// Block RAM is too slow to be asked and heard within a sample of one clock. So segments queue in
// three places, `index`, the RAM's output and the table's `segment`, and all move up on `advance`.
// Between shots, whatever could make the queue wrong fills it again from the table's start.
module labctl_fetcher (
    input  wire        clk,
    input  wire        reset,
    input  wire        busy,
    input  wire        taken,  // the player begins the segment at the head of the queue
    input  wire        table_write,
    input  wire [12:0] table_length,
    input  wire [11:0] repeat_first,
    input  wire [11:0] repeat_last,
    input  wire [23:0] repeat_count,
    output wire        ready,  // the head of the queue is the table's first segment
    output wire        advance,
    output reg  [11:0] index,
    output reg         ended   // the head of the queue is past the table's end
);
    // The registers as they were when the queue was filled. A shot keeps to these.
    reg  [12:0] length;
    reg  [11:0] first;
    reg  [11:0] last;
    reg  [23:0] count;
    wire [60:0] asked = {table_length, repeat_first, repeat_last, repeat_count};

    reg        stale;
    reg  [1:0] unfilled;
    reg [23:0] repeats_left;
    reg        wrapped;    // `index` has run past the RAM's last segment
    reg        went_back;  // `index` is `first` again, which is played even if beyond `length`
    reg        read_ended;

    wire again = index == last && repeats_left != 0;

    assign ready = !stale && !unfilled[0];
    assign advance = taken || (unfilled[0] && !table_write);

    always @(posedge clk) begin
        stale <= reset || busy || table_write || asked != {length, first, last, count};

        if (stale && !busy) begin
            {length, first, last, count} <= asked;
            unfilled <= 2'b11;
            {wrapped, index} <= 0;
            repeats_left <= repeat_count;
            went_back <= 0;
        end else if (advance) begin
            unfilled <= unfilled >> 1;
            {wrapped, index} <= again ? {1'b0, first} : index + 13'd1;
            if (again) repeats_left <= repeats_left - 1;
            went_back <= again;
            read_ended <= !went_back && ({1'b0, index} >= length || wrapped);
            ended <= read_ended;
        end
    end
endmodule

`default_nettype wire
