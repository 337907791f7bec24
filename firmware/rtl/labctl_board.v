`default_nettype none
`include "labctl_constants.vh"

// The feedback board: a pipeline of ten stages, one clock each. ../SPEC.md describes it.
// Every register is a port. A number after a name is the stage whose sample it belongs to.
module labctl_board #(
    parameter integer CLOCKS_PER_SAMPLE = 20
) (
    // BEGIN generated ports: edit registers.py, then run `python -m firmware.generate`
    input  wire               clk,
    input  wire               reset,
    input  wire               adc_valid,
    input  wire signed [15:0] adc_i,
    input  wire signed [15:0] adc_q,
    output wire               dac_valid,
    output wire signed [15:0] dac,
    output wire               trigger,
    output wire        [31:0] version,
    output wire         [1:0] faults,
    output wire               busy,
    output wire        [31:0] trigger_count,
    output wire        [31:0] shot_count,
    output wire signed [15:0] live_i,
    output wire signed [15:0] live_q,
    output wire signed [15:0] live_x,
    output wire signed [15:0] live_drive,
    output wire        [31:0] table_readback,
    input  wire               enable,
    input  wire        [15:0] fire,
    input  wire        [15:0] heartbeat,
    input  wire        [15:0] clear,
    input  wire        [31:0] watchdog_samples,
    input  wire        [14:0] trip_level,
    input  wire        [14:0] output_limit,
    input  wire signed [23:0] gain_i,
    input  wire signed [23:0] gain_q,
    input  wire signed [23:0] offset,
    input  wire        [16:0] lowpass_alpha,
    input  wire         [3:0] velocity_shift,
    input  wire        [16:0] lead,
    input  wire signed [15:0] hysteresis,
    input  wire        [15:0] holdoff_samples,
    input  wire         [4:0] damping_shift,
    input  wire signed [15:0] rest_x0,
    input  wire signed [15:0] rest_x1,
    input  wire signed [15:0] rest_damping,
    input  wire signed [15:0] prelude_x0,
    input  wire        [31:0] prelude_samples,
    input  wire        [12:0] table_length,
    input  wire        [11:0] repeat_first,
    input  wire        [11:0] repeat_last,
    input  wire        [23:0] repeat_count,
    input  wire        [14:0] table_address,
    input  wire        [31:0] table_data,
    input  wire               table_write
    // END generated
);
    /* verilator lint_off UNUSEDSIGNAL */  // a stage with no memory need not wait for a sample
    wire [10:1] done;
    /* verilator lint_on UNUSEDSIGNAL */

    assign version = `LABCTL_VERSION;
    assign dac_valid = done[10];
    assign live_drive = dac;

    // ---- From the converters to position and velocity

    wire signed [15:0] projected_3, x_7, x_8;
    wire signed [32:0] velocity_6;

    labctl_sampler #(.CLOCKS_PER_SAMPLE(CLOCKS_PER_SAMPLE)) sampler (
        .clk(clk), .reset(reset), .adc_valid(adc_valid), .adc_i(adc_i), .adc_q(adc_q),
        .i(live_i), .q(live_q), .done(done)
    );
    labctl_projection projection (
        .clk(clk), .i(live_i), .q(live_q), .gain_i(gain_i), .gain_q(gain_q), .offset(offset),
        .projected(projected_3)
    );
    labctl_lowpass lowpass (
        .clk(clk), .reset(reset), .tick(done[4]), .projected(projected_3), .alpha(lowpass_alpha),
        .x(live_x)
    );
    labctl_velocity estimator (
        .clk(clk), .reset(reset), .tick(done[5]), .x(live_x), .shift(velocity_shift),
        .velocity(velocity_6)
    );
    labctl_delay #(.WIDTH(16), .CLOCKS(2)) x_to_7 (.clk(clk), .early(live_x), .late(x_7));
    labctl_delay #(.WIDTH(16), .CLOCKS(1)) x_to_8 (.clk(clk), .early(x_7), .late(x_8));

    // ---- Safety

    wire beat, clearing, host_silent, too_far;
    wire faulted = faults != 0;

    assign faults = (host_silent ? 2'd`LABCTL_FAULT_WATCHDOG : 2'd0)
                  | (too_far ? 2'd`LABCTL_FAULT_EXCURSION : 2'd0);

    labctl_command heartbeat_command (
        .clk(clk), .reset(reset), .tick(done[8]), .value(heartbeat), .pending(beat)
    );
    labctl_command clear_command (
        .clk(clk), .reset(reset), .tick(done[8]), .value(clear), .pending(clearing)
    );
    labctl_watchdog watchdog (
        .clk(clk), .reset(reset), .tick(done[8]), .enable(enable), .beat(beat), .clear(clearing),
        .allowed(watchdog_samples), .fault(host_silent)
    );
    labctl_trip trip (
        .clk(clk), .reset(reset), .tick(done[8]), .enable(enable), .clear(clearing), .x(x_8),
        .level(trip_level), .fault(too_far)
    );

    // ---- From the table to x0, x1 and damping

    wire asked, ready, take, advance, ended, started, finished, fault_stands;
    wire first_sample_2, in_table_2, in_table_5, busy_5, busy_9;
    wire [`LABCTL_SEGMENT_ADDRESS_BITS-1:0] index;
    wire [32*`LABCTL_WORDS_PER_SEGMENT-1:0] upcoming;
    wire [`LABCTL_PHASE_FRACTION-1:0] phase_2;
    wire [47:0] columns_5;
    wire signed [15:0] x0_6, x0_7, x1_6, x1_8, damping_6;

    // A fault that the same sample is about to clear does not stand in the way.
    labctl_delay #(.WIDTH(1), .CLOCKS(1)) fault_to_player (
        .clk(clk), .early(faulted && !clearing), .late(fault_stands)
    );
    // A fire that comes while the fetcher is filling its queue waits those few clocks.
    labctl_command fire_command (
        .clk(clk), .reset(reset), .tick(done[1] && (ready || busy || table_write)), .value(fire),
        .pending(asked)
    );
    labctl_player player (
        .clk(clk), .reset(reset), .tick(done[1]), .enable(enable),
        .fire(asked && ready && !fault_stands && !table_write), .prelude_samples(prelude_samples),
        .duration(upcoming[63:0]), .ended(ended), .take(take), .started(started),
        .finished(finished), .busy(busy), .in_table(in_table_2), .first_sample(first_sample_2),
        .phase(phase_2)
    );
    labctl_counters counters (
        .clk(clk), .reset(reset), .started(started), .finished(finished),
        .trigger_count(trigger_count), .shot_count(shot_count)
    );
    labctl_fetcher fetcher (
        .clk(clk), .reset(reset), .busy(busy), .taken(take), .table_write(table_write),
        .table_length(table_length), .repeat_first(repeat_first), .repeat_last(repeat_last),
        .repeat_count(repeat_count), .ready(ready), .advance(advance), .index(index), .ended(ended)
    );
    labctl_table segments (
        .clk(clk), .write(table_write && !busy && !reset), .address(table_address),
        .data(table_data), .readback(table_readback),
        .advance(advance), .index(index), .segment(upcoming)
    );
    genvar n;
    generate
        for (n = 0; n < 3; n = n + 1) begin : columns
            labctl_ramp ramp (
                .clk(clk), .tick(done[4]), .upcoming(upcoming[64*(n+1)+:64]),
                .first_sample(first_sample_2), .phase(phase_2), .value(columns_5[16*n+:16])
            );
        end
    endgenerate
    labctl_delay #(.WIDTH(2), .CLOCKS(3)) mode_to_5 (
        .clk(clk), .early({busy, in_table_2}), .late({busy_5, in_table_5})
    );
    labctl_setpoints setpoints (
        .clk(clk), .busy(busy_5), .in_table(in_table_5), .table_x0(columns_5[15:0]),
        .table_x1(columns_5[31:16]), .table_damping(columns_5[47:32]), .prelude_x0(prelude_x0),
        .rest_x0(rest_x0), .rest_x1(rest_x1), .rest_damping(rest_damping),
        .x0(x0_6), .x1(x1_6), .damping(damping_6)
    );
    labctl_delay #(.WIDTH(16), .CLOCKS(1)) x0_to_7 (.clk(clk), .early(x0_6), .late(x0_7));
    labctl_delay #(.WIDTH(16), .CLOCKS(2)) x1_to_8 (.clk(clk), .early(x1_6), .late(x1_8));
    labctl_delay #(.WIDTH(1), .CLOCKS(4)) busy_to_9 (.clk(clk), .early(busy_5), .late(busy_9));

    // ---- From both to the drive

    wire signed [27:0] ahead_8;
    wire signed [48:0] drag_9;
    wire above_9;

    labctl_lead predictor (.clk(clk), .velocity(velocity_6), .x(x_7), .lead(lead), .ahead(ahead_8));
    labctl_comparator comparator (
        .clk(clk), .reset(reset), .tick(done[8]), .x0(x0_7), .ahead(ahead_8),
        .hysteresis(hysteresis), .holdoff_samples(holdoff_samples), .above(above_9)
    );
    labctl_damper damper (
        .clk(clk), .velocity(velocity_6), .damping(damping_6), .shift(damping_shift), .drag(drag_9)
    );
    labctl_output driver (
        .clk(clk), .reset(reset), .tick(done[9]), .enable(enable), .faulted(faulted),
        .above(above_9), .x1(x1_8), .drag(drag_9), .limit(output_limit), .in_shot(busy_9),
        .drive(dac), .trigger(trigger)
    );
endmodule

`default_nettype wire
