`default_nettype none

// Stage 6. The potential for this sample: at rest, in the prelude, or from the table.
module labctl_setpoints (
    input  wire               clk,
    input  wire               busy,
    input  wire               in_table,
    input  wire signed [15:0] table_x0,
    input  wire signed [15:0] table_x1,
    input  wire signed [15:0] table_damping,
    input  wire signed [15:0] prelude_x0,
    input  wire signed [15:0] rest_x0,
    input  wire signed [15:0] rest_x1,
    input  wire signed [15:0] rest_damping,
    output reg  signed [15:0] x0,
    output reg  signed [15:0] x1,
    output reg  signed [15:0] damping
);
    always @(posedge clk) begin
        if (busy && in_table) begin
            x0 <= table_x0;
            x1 <= table_x1;
            damping <= table_damping;
        end else begin
            x0 <= busy ? prelude_x0 : rest_x0;
            x1 <= rest_x1;
            damping <= rest_damping;
        end
    end
endmodule

`default_nettype wire
