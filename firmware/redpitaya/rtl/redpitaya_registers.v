// Generated from registers.py by `python -m firmware.generate`. Do not edit.
`default_nettype none

// The loop with its registers, and the recorder's registers. `index` counts 32-bit words.
module redpitaya_registers (
    input  wire  [9:0] index,
    input  wire        write,
    input  wire [31:0] write_data,
    output reg  [31:0] read_data,
    output wire [31:0] ring_base,
    input  wire        clk,
    input  wire        reset,
    input  wire        adc_valid,
    input  wire [15:0] adc_i,
    input  wire [15:0] adc_q,
    output wire        dac_valid,
    output wire [15:0] dac,
    output wire        trigger,
    input  wire [31:0] record_first,
    input  wire [31:0] record_ready,
    input  wire        record_overrun,
    output reg   [4:0] ring_bits = 5'd0,
    output reg  [31:0] record_frames = 32'd0,
    output reg   [3:0] record_shift = 4'd0,
    output reg         record_triggered = 1'd0,
    output reg  [31:0] record_taken = 32'd0,
    output reg  [15:0] record_start = 16'd0
);
    wire [31:0] top_version = 32'd448528385;
    wire [31:0] version;
    wire  [1:0] faults;
    wire        busy;
    wire [31:0] trigger_count;
    wire [31:0] shot_count;
    wire [15:0] live_i;
    wire [15:0] live_q;
    wire [15:0] live_x;
    wire [15:0] live_drive;
    wire [31:0] table_readback;
    reg         enable = 1'd0;
    reg  [15:0] fire = 16'd0;
    reg  [15:0] heartbeat = 16'd0;
    reg  [15:0] clear = 16'd0;
    reg  [31:0] watchdog_samples = 32'd0;
    reg  [14:0] trip_level = 15'd31456;
    reg  [14:0] output_limit = 15'd0;
    reg  [23:0] gain_i = 24'd0;
    reg  [23:0] gain_q = 24'd0;
    reg  [23:0] offset = 24'd0;
    reg  [16:0] lowpass_alpha = 17'd65536;
    reg   [3:0] velocity_shift = 4'd3;
    reg  [16:0] lead = 17'd0;
    reg  [15:0] hysteresis = 16'd0;
    reg  [15:0] holdoff_samples = 16'd0;
    reg   [4:0] damping_shift = 5'd20;
    reg  [15:0] rest_x0 = 16'd0;
    reg  [15:0] rest_x1 = 16'd0;
    reg  [15:0] rest_damping = 16'd0;
    reg  [15:0] prelude_x0 = 16'd0;
    reg  [31:0] prelude_samples = 32'd0;
    reg  [12:0] table_length = 13'd0;
    reg  [11:0] repeat_first = 12'd0;
    reg  [11:0] repeat_last = 12'd0;
    reg  [23:0] repeat_count = 24'd0;
    reg  [14:0] table_address = 15'd0;
    reg  [31:0] table_data = 32'd0;
    reg         table_write = 1'd0;

    assign ring_base = 32'h01000000;

    always @(posedge clk) begin
        if (reset) begin
            enable <= 1'd0;
            fire <= 16'd0;
            heartbeat <= 16'd0;
            clear <= 16'd0;
            watchdog_samples <= 32'd0;
            trip_level <= 15'd31456;
            output_limit <= 15'd0;
            gain_i <= 24'd0;
            gain_q <= 24'd0;
            offset <= 24'd0;
            lowpass_alpha <= 17'd65536;
            velocity_shift <= 4'd3;
            lead <= 17'd0;
            hysteresis <= 16'd0;
            holdoff_samples <= 16'd0;
            damping_shift <= 5'd20;
            rest_x0 <= 16'd0;
            rest_x1 <= 16'd0;
            rest_damping <= 16'd0;
            prelude_x0 <= 16'd0;
            prelude_samples <= 32'd0;
            table_length <= 13'd0;
            repeat_first <= 12'd0;
            repeat_last <= 12'd0;
            repeat_count <= 24'd0;
            table_address <= 15'd0;
            table_data <= 32'd0;
            table_write <= 1'd0;
            ring_bits <= 5'd0;
            record_frames <= 32'd0;
            record_shift <= 4'd0;
            record_triggered <= 1'd0;
            record_taken <= 32'd0;
            record_start <= 16'd0;
        end else if (write) begin
            case (index)
                10'd10: enable <= write_data[0:0];
                10'd11: fire <= write_data[15:0];
                10'd12: heartbeat <= write_data[15:0];
                10'd13: clear <= write_data[15:0];
                10'd14: watchdog_samples <= write_data[31:0];
                10'd15: trip_level <= write_data[14:0];
                10'd16: output_limit <= write_data[14:0];
                10'd17: gain_i <= write_data[23:0];
                10'd18: gain_q <= write_data[23:0];
                10'd19: offset <= write_data[23:0];
                10'd20: lowpass_alpha <= write_data[16:0];
                10'd21: velocity_shift <= write_data[3:0];
                10'd22: lead <= write_data[16:0];
                10'd23: hysteresis <= write_data[15:0];
                10'd24: holdoff_samples <= write_data[15:0];
                10'd25: damping_shift <= write_data[4:0];
                10'd26: rest_x0 <= write_data[15:0];
                10'd27: rest_x1 <= write_data[15:0];
                10'd28: rest_damping <= write_data[15:0];
                10'd29: prelude_x0 <= write_data[15:0];
                10'd30: prelude_samples <= write_data[31:0];
                10'd31: table_length <= write_data[12:0];
                10'd32: repeat_first <= write_data[11:0];
                10'd33: repeat_last <= write_data[11:0];
                10'd34: repeat_count <= write_data[23:0];
                10'd35: table_address <= write_data[14:0];
                10'd36: table_data <= write_data[31:0];
                10'd37: table_write <= write_data[0:0];
                10'd68: ring_bits <= write_data[4:0];
                10'd69: record_frames <= write_data[31:0];
                10'd70: record_shift <= write_data[3:0];
                10'd71: record_triggered <= write_data[0:0];
                10'd72: record_taken <= write_data[31:0];
                10'd73: record_start <= write_data[15:0];
                default: ;
            endcase
        end
    end

    always @* begin
        case (index)
            10'd0: read_data = {version};
            10'd1: read_data = {30'd0, faults};
            10'd2: read_data = {31'd0, busy};
            10'd3: read_data = {trigger_count};
            10'd4: read_data = {shot_count};
            10'd5: read_data = {16'd0, live_i};
            10'd6: read_data = {16'd0, live_q};
            10'd7: read_data = {16'd0, live_x};
            10'd8: read_data = {16'd0, live_drive};
            10'd9: read_data = {table_readback};
            10'd10: read_data = {31'd0, enable};
            10'd11: read_data = {16'd0, fire};
            10'd12: read_data = {16'd0, heartbeat};
            10'd13: read_data = {16'd0, clear};
            10'd14: read_data = {watchdog_samples};
            10'd15: read_data = {17'd0, trip_level};
            10'd16: read_data = {17'd0, output_limit};
            10'd17: read_data = {8'd0, gain_i};
            10'd18: read_data = {8'd0, gain_q};
            10'd19: read_data = {8'd0, offset};
            10'd20: read_data = {15'd0, lowpass_alpha};
            10'd21: read_data = {28'd0, velocity_shift};
            10'd22: read_data = {15'd0, lead};
            10'd23: read_data = {16'd0, hysteresis};
            10'd24: read_data = {16'd0, holdoff_samples};
            10'd25: read_data = {27'd0, damping_shift};
            10'd26: read_data = {16'd0, rest_x0};
            10'd27: read_data = {16'd0, rest_x1};
            10'd28: read_data = {16'd0, rest_damping};
            10'd29: read_data = {16'd0, prelude_x0};
            10'd30: read_data = {prelude_samples};
            10'd31: read_data = {19'd0, table_length};
            10'd32: read_data = {20'd0, repeat_first};
            10'd33: read_data = {20'd0, repeat_last};
            10'd34: read_data = {8'd0, repeat_count};
            10'd35: read_data = {17'd0, table_address};
            10'd36: read_data = {table_data};
            10'd37: read_data = {31'd0, table_write};
            10'd64: read_data = {top_version};
            10'd65: read_data = {record_first};
            10'd66: read_data = {record_ready};
            10'd67: read_data = {31'd0, record_overrun};
            10'd68: read_data = {27'd0, ring_bits};
            10'd69: read_data = {record_frames};
            10'd70: read_data = {28'd0, record_shift};
            10'd71: read_data = {31'd0, record_triggered};
            10'd72: read_data = {record_taken};
            10'd73: read_data = {16'd0, record_start};
            default: read_data = 0;
        endcase
    end

    labctl_board #(.CLOCKS_PER_SAMPLE(16)) loop (
        .clk(clk),
        .reset(reset),
        .adc_valid(adc_valid),
        .adc_i(adc_i),
        .adc_q(adc_q),
        .dac_valid(dac_valid),
        .dac(dac),
        .trigger(trigger),
        .version(version),
        .faults(faults),
        .busy(busy),
        .trigger_count(trigger_count),
        .shot_count(shot_count),
        .live_i(live_i),
        .live_q(live_q),
        .live_x(live_x),
        .live_drive(live_drive),
        .table_readback(table_readback),
        .enable(enable),
        .fire(fire),
        .heartbeat(heartbeat),
        .clear(clear),
        .watchdog_samples(watchdog_samples),
        .trip_level(trip_level),
        .output_limit(output_limit),
        .gain_i(gain_i),
        .gain_q(gain_q),
        .offset(offset),
        .lowpass_alpha(lowpass_alpha),
        .velocity_shift(velocity_shift),
        .lead(lead),
        .hysteresis(hysteresis),
        .holdoff_samples(holdoff_samples),
        .damping_shift(damping_shift),
        .rest_x0(rest_x0),
        .rest_x1(rest_x1),
        .rest_damping(rest_damping),
        .prelude_x0(prelude_x0),
        .prelude_samples(prelude_samples),
        .table_length(table_length),
        .repeat_first(repeat_first),
        .repeat_last(repeat_last),
        .repeat_count(repeat_count),
        .table_address(table_address),
        .table_data(table_data),
        .table_write(table_write)
    );
endmodule

`default_nettype wire
