`default_nettype none

// A command is a change of a register's value. It stays pending until the next tick.
module labctl_command (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire [15:0] value,
    output wire        pending
);
    reg [15:0] seen;

    assign pending = value != seen;

    // Following the value during reset keeps a leftover from counting as a command.
    always @(posedge clk) if (reset || tick) seen <= value;
endmodule

`default_nettype wire
