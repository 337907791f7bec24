`default_nettype none

// Keeps a value in step with its sample as that moves CLOCKS stages down the pipeline.
module labctl_delay #(
    parameter integer WIDTH  = 1,
    parameter integer CLOCKS = 1
) (
    input  wire             clk,
    input  wire [WIDTH-1:0] early,
    output wire [WIDTH-1:0] late
);
    reg  [WIDTH*CLOCKS-1:0]     held;
    wire [WIDTH*(CLOCKS+1)-1:0] line = {held, early};

    assign late = line[WIDTH*CLOCKS+:WIDTH];

    always @(posedge clk) held <= line[WIDTH*CLOCKS-1:0];
endmodule

`default_nettype wire
