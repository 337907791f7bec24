"""Lint the Verilog, synthesise it for a Xilinx 7-series part, and print what it takes."""

from firmware.synthesis import synthesise
from firmware.toolchain import verilate

KINDS = {
    "LUTs": ("LUT", "INV", "SRL"),
    "flip-flops": ("FD",),
    "carry chains": ("CARRY",),
    "DSP48E1": ("DSP",),
    "RAMB36E1": ("RAMB36",),
    "latches": ("LD",),
}


def main() -> None:
    verilate("--lint-only", "-Wall")
    print("Verilator -Wall: no warnings")
    cells = synthesise()
    for kind, prefixes in KINDS.items():
        print(f"{kind:13}{sum(n for cell, n in cells.items() if cell.startswith(prefixes)):6}")


if __name__ == "__main__":
    main()
