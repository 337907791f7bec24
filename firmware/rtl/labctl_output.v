`default_nettype none

// Stage 8. drive = saturate(+-x1 - drag), or 0 after a fault.
module labctl_output (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire               enable,
    input  wire               faulted,
    input  wire               above,
    input  wire signed [15:0] x1,
    input  wire signed [48:0] drag,
    input  wire        [14:0] limit,
    input  wire               in_shot,
    output reg  signed [15:0] drive,
    output reg                trigger
);
    wire signed [48:0] wide_x1 = {{33{x1[15]}}, x1};
    wire signed [48:0] wanted = (above ? wide_x1 : -wide_x1) - drag;
    wire signed [48:0] top = {34'd0, limit};

    always @(posedge clk) begin
        // Disabling does not wait for a sample: it must work when the converter has stopped.
        if (reset || !enable) begin
            drive <= 0;
        end else if (tick) begin
            if (faulted) drive <= 0;
            else if (wanted > top) drive <= top[15:0];
            else if (wanted < -top) drive <= -top[15:0];
            else drive <= wanted[15:0];
        end

        if (reset) trigger <= 0;
        else if (tick) trigger <= in_shot;
    end
endmodule

`default_nettype wire
