`default_nettype none

// Makes the frames of one record. Each is the rounded mean of 2^shift samples about its own time,
// so that the rate does not move the record. The first has only its later half, counted twice.
module redpitaya_recorder (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire [47:0] signals,
    input  wire        trigger,

    input  wire [15:0] start,
    input  wire [31:0] frames,
    input  wire  [3:0] shift,  // at most 8
    input  wire        triggered,
    input  wire [31:0] taken,
    input  wire  [4:0] ring_bits,
    output reg  [31:0] first = 0,
    output wire [31:0] ready,
    output reg         overrun = 0,

    output wire        push,
    output wire [63:0] frame,
    input  wire        full,
    input  wire        refused,
    input  wire [31:0] pushed,
    input  wire [31:0] written
);
    reg [15:0] started = 0;
    reg [31:0] frames_left = 0;
    reg  [8:0] samples_left = 0;
    reg        running = 0, in_shot = 0, halved = 0;

    wire  [8:0] span = 9'd1 << shift;
    wire restart = reset || start != started;
    wire take = tick && !restart && frames_left != 0
             && (running || !triggered || (trigger && !in_shot));
    wire complete = take && samples_left <= 1;
    wire no_room = full || (pushed - first - taken) >> ring_bits != 0;
    // The last record's frames may still be on their way.
    wire [31:0] arrived = written - first;

    assign ready = arrived[31] ? 0 : arrived;
    assign push = complete && !no_room;
    assign frame[63:48] = started;

    genvar n;
    generate
        for (n = 0; n < 3; n = n + 1) begin : channels
            reg  signed [23:0] sum = 0;
            wire signed [23:0] sample = {{8{signals[16*n+15]}}, signals[16*n+:16]};
            wire signed [23:0] total = sum + (halved ? sample <<< 1 : sample);
            /* verilator lint_off UNUSEDSIGNAL */
            wire signed [23:0] mean = total >>> shift;
            /* verilator lint_on UNUSEDSIGNAL */

            assign frame[16*n+:16] = mean[15:0];

            always @(posedge clk) begin
                if (restart || complete) sum <= {16'd0, span[8:1]};
                else if (take) sum <= total;
            end
        end
    endgenerate

    always @(posedge clk) begin
        started <= start;
        if (tick) in_shot <= trigger;
        if (take) begin
            running <= 1;
            samples_left <= complete ? span : samples_left - 1;
        end
        if (complete) begin
            halved <= 0;
            frames_left <= frames_left - 1;
        end
        if ((complete && no_room) || refused) begin
            overrun <= 1;
            frames_left <= 0;
        end
        if (restart) begin
            first <= pushed;
            frames_left <= reset ? 0 : frames;
            samples_left <= span >> 1;
            halved <= shift != 0;
            running <= 0;
            overrun <= 0;
        end
    end
endmodule

`default_nettype wire
