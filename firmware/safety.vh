// The safety properties. proof.py puts this text at the end of labctl_board, and proves that each
// holds on every clock after a reset, whatever comes in at the ports.
// A name that begins with `was_` is the value that the last rising edge saw.
reg was_reset, was_enabled, was_asked;
reg [1:0] was_faults;
reg [14:0] was_limit;
reg [15:0] was_clear;
reg signed [15:0] was_dac;
// `clear` has changed since the last sample passed the guards.
reg clear_asked;
reg ever_reset = 0;

always @(posedge clk) begin
    {was_reset, was_enabled, was_faults, was_asked} <= {reset, enable, faults, clear_asked};
    {was_limit, was_clear, was_dac} <= {output_limit, clear, dac};
    clear_asked <= !reset && (clear != was_clear || (clear_asked && !done[8]));
    if (reset) ever_reset <= 1;
end

wire signed [15:0] highest = {1'b0, was_limit};

always @* if (ever_reset) begin
    reset_zeroes_the_drive: assert (!was_reset || dac == 0);
    disabling_zeroes_the_drive: assert (was_enabled || dac == 0);
    a_fault_zeroes_the_drive: assert (was_faults == 0 || dac == 0);
    no_sample_exceeds_the_limit: assert (
        dac_valid ? dac <= highest && dac >= -highest : dac == was_dac || dac == 0
    );
    // The second half is what lets the induction through: only the host makes a `clear` pending.
    a_fault_stays_until_cleared: assert (
        (was_reset || was_asked || (was_faults & ~faults) == 0) && (clear_asked || !clearing)
    );
end
