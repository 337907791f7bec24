`default_nettype none

// A command is a change of a register's value. It is pending from the next clock until a tick.
module labctl_command (
    input  wire        clk,
    input  wire        reset,
    input  wire        tick,
    input  wire [15:0] value,
    output reg         pending
);
    reg [15:0] latest;
    reg [15:0] obeyed;

    always @(posedge clk) begin
        latest <= value;
        if (reset) begin
            // Following the value during reset keeps a leftover from counting as a command.
            obeyed <= value;
            pending <= 0;
        end else if (tick) begin
            obeyed <= latest;
            pending <= value != latest;
        end else begin
            pending <= value != obeyed;
        end
    end
endmodule

`default_nettype wire
