`default_nettype none
`include "labctl_constants.vh"

// Stage 2. Steps through a shot: the prelude, then the segments, with one repeated stretch.
// A segment may end between samples; `phase` is how long before its first sample it began.
module labctl_player (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire        enable,
    input  wire        fire,
    input  wire [31:0] prelude_samples,
    input  wire [12:0] table_length,
    input  wire [11:0] repeat_first,
    input  wire [11:0] repeat_last,
    input  wire [23:0] repeat_count,
    input  wire [63:0] duration,  // of the segment last fetched, in samples times 2^32
    output wire        fetch,
    output wire [11:0] fetch_index,
    output wire        started,
    output wire        finished,
    output reg         busy,
    output reg         in_table,
    output reg         first_sample,
    output wire [`LABCTL_PHASE_FRACTION-1:0] coarse_phase
);
    reg [11:0] segment;
    reg [23:0] passes;
    reg [31:0] elapsed;
    reg [31:0] phase;

    wire        running = tick && enable;
    wire [32:0] next_elapsed = {1'b0, elapsed} + 1;

    assign started = running && fire && !busy && (prelude_samples != 0 || table_length != 0);

    wire prelude_over =
        started ? prelude_samples == 0
                : running && busy && !in_table && next_elapsed >= {1'b0, prelude_samples};
    wire segment_over = running && busy && in_table && {next_elapsed, phase} >= {1'b0, duration};
    wire again = segment_over && segment == repeat_last && passes < repeat_count;
    wire [12:0] following = prelude_over ? 0 : again ? {1'b0, repeat_first} : segment + 13'd1;

    assign fetch = prelude_over || segment_over;
    assign fetch_index = following[11:0];
    assign finished = fetch && !again && (following >= table_length || following[12]);
    assign coarse_phase = phase[31-:`LABCTL_PHASE_FRACTION];

    always @(posedge clk) begin
        if (reset) busy <= 0;
        else if (tick) busy <= enable && (busy || started) && !finished;

        // The rest is set as a shot goes, and means nothing between shots.
        first_sample <= fetch;
        if (tick) elapsed <= (started || fetch) ? 0 : next_elapsed[31:0];
        if (started || prelude_over) in_table <= prelude_over;
        if (fetch) segment <= fetch_index;
        if (prelude_over) begin
            passes <= 0;
            phase <= 0;
        end else if (segment_over) begin
            if (again) passes <= passes + 1;
            phase <= phase - duration[31:0];
        end
    end
endmodule

`default_nettype wire
