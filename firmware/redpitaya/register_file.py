"""The Verilog that puts the register map on the Red Pitaya's bus, for `firmware.generate`."""

from firmware.ports import PINS, PORTS
from firmware.redpitaya import layout
from firmware.redpitaya.layout import MAP, RECORDER
from firmware.registers import REGISTERS, Register


def register_file(notice: str) -> str:
    def declared(register: Register) -> str:
        bits = f"[{register.width - 1}:0]" if register.width > 1 else ""
        return f"{bits:>6} {register.name}"

    def reset_value(register: Register) -> str:
        return f"{register.width}'d{register.reset}"

    def port(register: Register) -> str:
        if register in PINS:
            kind = "input  wire" if register.access == "control" else "output wire"
        elif register.access == "control":
            return f"output reg  {declared(register)} = {reset_value(register)}"
        else:
            kind = "input  wire"
        return f"{kind} {declared(register)}"

    def inner(register: Register) -> str:
        if register.access == "control":
            return f"reg  {declared(register)} = {reset_value(register)};"
        return f"wire {declared(register)};"

    def stored(register: Register) -> str:
        value = f"write_data[{register.width - 1}:0]"
        return f"10'd{register.address // 4}: {register.name} <= {value};"

    def shown(register: Register) -> str:
        padding = f"{32 - register.width}'d0, " if register.width < 32 else ""
        return f"10'd{register.address // 4}: read_data = {{{padding}{register.name}}};"

    def lines(texts: list[str], depth: int, between: str = "") -> str:
        return f"{between}\n".join(" " * depth + text for text in texts)

    version, *recorder = RECORDER.values()
    controls = [register for register in MAP.values() if register.access == "control"]
    return f"""\
// {notice}
`default_nettype none

// The loop with its registers, and the recorder's registers. `index` counts 32-bit words.
module redpitaya_registers (
    input  wire  [9:0] index,
    input  wire        write,
    input  wire [31:0] write_data,
    output reg  [31:0] read_data,
    output wire [31:0] ring_base,
{lines([port(register) for register in (*PINS, *recorder)], 4, ",")}
);
    wire {declared(version)} = {reset_value(version)};
{lines([inner(register) for register in REGISTERS.values()], 4)}

    assign ring_base = 32'h{layout.RING_BASE:08x};

    always @(posedge clk) begin
        if (reset) begin
{lines([f"{register.name} <= {reset_value(register)};" for register in controls], 12)}
        end else if (write) begin
            case (index)
{lines([stored(register) for register in controls], 16)}
                default: ;
            endcase
        end
    end

    always @* begin
        case (index)
{lines([shown(register) for register in MAP.values()], 12)}
            default: read_data = 0;
        endcase
    end

    labctl_board #(.CLOCKS_PER_SAMPLE({round(layout.CLOCK_HZ / layout.SAMPLE_RATE_HZ)})) loop (
{lines([f".{port.name}({port.name})" for port in PORTS], 8, ",")}
    );
endmodule

`default_nettype wire
"""
