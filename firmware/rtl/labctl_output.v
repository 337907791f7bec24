`default_nettype none

// Stage 10. drive = saturate(+-x1 - drag), or 0 after a fault.
module labctl_output (
    input  wire               clk,
    input  wire               reset,
    input  wire               tick,
    input  wire               enable,
    input  wire               faulted,
    input  wire               above,
    input  wire signed [15:0] x1,  // from stage 8, so that stage 9 can negate it
    input  wire signed [48:0] drag,
    input  wire        [14:0] limit,
    input  wire               in_shot,
    output reg  signed [15:0] drive,
    output reg                trigger
);
    reg signed [18:0] plus_x1;
    reg signed [18:0] minus_x1;

    // A drag of more than 18 bits saturates whatever x1 is, so the sum can be short and quick.
    wire               huge = drag[48:17] != {32{drag[48]}};
    wire signed [18:0] wanted = (above ? plus_x1 : minus_x1) - drag[18:0];
    wire signed [18:0] top = {4'd0, limit};
    wire               too_high = huge ? drag[48] : wanted > top;
    wire               too_low = huge || wanted < -top;

    always @(posedge clk) begin
        plus_x1 <= {{3{x1[15]}}, x1};
        minus_x1 <= -{{3{x1[15]}}, x1};

        // Disabling does not wait for a sample: it must work when the converter has stopped.
        if (reset || !enable) begin
            drive <= 0;
        end else if (tick) begin
            if (faulted) drive <= 0;
            else if (too_high) drive <= top[15:0];
            else if (too_low) drive <= -top[15:0];
            else drive <= wanted[15:0];
        end

        if (reset) trigger <= 0;
        else if (tick) trigger <= in_shot;
    end
endmodule

`default_nettype wire
