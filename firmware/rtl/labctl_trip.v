`default_nettype none

// Stage 9. Latches a fault when |x| is beyond `level`.
module labctl_trip (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire               enable,
    input  wire               clear,
    input  wire signed [15:0] x,
    input  wire        [14:0] level,
    output reg                fault
);
    wire signed [15:0] top = {1'b0, level};
    wire beyond = x > top || x < -top;

    always @(posedge clk) begin
        if (reset) fault <= 0;
        else if (tick) fault <= (fault && !clear) || (enable && beyond);
    end
endmodule

`default_nettype wire
