`default_nettype none
`include "labctl_constants.vh"

// Stage 2. Steps through a shot: the prelude, then each segment that the fetcher brings.
// A segment may end between samples; its `phase` is how long before its first sample it began.
module labctl_player (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire        enable,
    input  wire        fire,
    input  wire [31:0] prelude_samples,
    input  wire [63:0] duration,  // of the upcoming segment, in samples times 2^32
    input  wire        ended,     // there is no upcoming segment
    output wire        take,
    output wire        started,
    output wire        finished,
    output reg         busy,
    output reg         in_table,
    output reg         first_sample,
    output reg  [`LABCTL_PHASE_FRACTION-1:0] phase  // valid with first_sample
);
    // From the next sample to the end of the prelude or the segment, in samples times 2^32, less
    // one. So the sign says that the next sample is past the end, with no comparison to wait for,
    // and the fraction, inverted, says by how much.
    reg  [64:0] left;
    wire        over = left[64];

    wire running = tick && enable;

    assign started = running && fire && !busy && !(over && ended);
    assign take = over && (started || (running && busy));
    assign finished = over && running && busy && ended;

    always @(posedge clk) begin
        if (reset) busy <= 0;
        else if (tick) busy <= enable && (busy || started) && !finished;

        // The rest is set as a shot goes, and means nothing between shots.
        if (take) left <= {1'b0, duration} + {-33'd2, left[31:0]};
        else if (!busy && !started) left <= {{1'b0, prelude_samples} - 33'd1, ~32'd0};
        else if (tick) left[64:32] <= left[64:32] - 1;
        if (take || !busy) in_table <= take;
        first_sample <= take;
        phase <= ~left[31-:`LABCTL_PHASE_FRACTION];
    end
endmodule

`default_nettype wire
