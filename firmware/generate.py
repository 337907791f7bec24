"""Write every file that derives from the register map: `python -m firmware.generate`.

With `--check`, write nothing, and fail if any of them is out of date.
"""

import argparse
import hashlib
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

from firmware import registers
from firmware.ports import PINS, PORTS
from firmware.redpitaya.register_file import register_file
from firmware.registers import REGISTERS, SIMULATION_BITFILE, VERSION, Register

FOLDER = Path(__file__).parent
NOTICE = "Generated from registers.py by `python -m firmware.generate`. Do not edit."

_CONSTANTS = (
    "VERSION",
    "FULL_SCALE",
    "GAIN_FRACTION",
    "LOWPASS_FRACTION",
    "VELOCITY_FRACTION",
    "LEAD_FRACTION",
    "START_FRACTION",
    "SLOPE_FRACTION",
    "PHASE_FRACTION",
    "SEGMENT_ADDRESS_BITS",
    "WORDS_PER_SEGMENT",
    "FAULT_WATCHDOG",
    "FAULT_EXCURSION",
)


def signature() -> str:
    """A digest of the map's names, places and formats, but not of its wording."""
    layout = [(r.name, r.address, r.width, r.signed, r.access, r.reset) for r in REGISTERS.values()]
    constants = [getattr(registers, name) for name in _CONSTANTS]
    return hashlib.sha256(repr((layout, constants)).encode()).hexdigest()[:32].upper()


def bitfile() -> str:
    def add(parent: ElementTree.Element, path: str, text: object = None) -> ElementTree.Element:
        for tag in path.split("/"):
            parent = ElementTree.SubElement(parent, tag)
        parent.text = None if text is None else str(text)
        return parent

    root = ElementTree.Element("Bitfile")
    root.append(ElementTree.Comment(" SIMULATION ONLY: this file cannot program a board. "))
    root.append(ElementTree.Comment(f" {NOTICE} "))
    add(root, "SignatureRegister", signature())
    listing = add(root, "VI/RegisterList")
    for register in REGISTERS.values():
        entry = add(listing, "Register")
        add(entry, "Name", register.name)
        add(entry, "Indicator", str(register.access == "indicator").lower())
        add(entry, f"Datatype/{register.host_type}/Name", register.name)
        add(entry, "Offset", register.address)
        add(entry, "Internal", "false")
        add(entry, "AccessMayTimeout", "false")
    target = add(root, "Project/CompilationResultsTree/CompilationResults/NiFpga")
    add(target, "BaseAddressOnDevice", 0)
    add(target, "DmaChannelAllocationList")
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def verilog_constants() -> str:
    lines = [f"`define LABCTL_{name} {getattr(registers, name)}" for name in _CONSTANTS]
    guard = "LABCTL_CONSTANTS_VH"
    return "\n".join([f"// {NOTICE}", f"`ifndef {guard}", f"`define {guard}", *lines, "`endif\n"])


def verilog_ports() -> str:
    def declare(port: Register) -> str:
        direction = "input " if port.access == "control" else "output"
        bits = f"[{port.width - 1}:0]" if port.width > 1 else ""
        return f"    {direction} wire {'signed' if port.signed else '':6} {bits:>6} {port.name}"

    return ",\n".join(map(declare, PORTS))


def vhdl_wrapper() -> str:
    def declare(port: Register, width: int, indent: str) -> str:
        kind = f"std_logic_vector({width - 1} downto 0)" if width > 1 else "std_logic"
        return f"{indent}{port.name:16} : {'in ' if port.access == 'control' else 'out'} {kind}"

    def connect(port: Register) -> str:
        bits = f"({port.width - 1} downto 0)" if port.width < port.host_width else ""
        return f"      {port.name:16} => {port.name}{bits}"

    outer = ";\n".join(declare(port, port.host_width, " " * 4) for port in PORTS)
    inner = ";\n".join(declare(port, port.width, " " * 6) for port in PORTS)
    connections = ",\n".join(map(connect, PORTS))
    spare = "".join(
        f"  {port.name}({port.host_width - 1} downto {port.width}) <= (others => '0');\n"
        for port in PORTS
        if port.access == "indicator" and port.width < port.host_width
    )
    return f"""\
-- {NOTICE}
-- VHDL-93 top level for LabVIEW FPGA: labctl_board, with each port as wide as a LabVIEW type.
library ieee;
use ieee.std_logic_1164.all;

entity labctl_wrapper is
  generic (CLOCKS_PER_SAMPLE : integer := 20);
  port (
{outer}
  );
end entity labctl_wrapper;

architecture flat of labctl_wrapper is
  component labctl_board
    generic (CLOCKS_PER_SAMPLE : integer);
    port (
{inner}
    );
  end component;
begin
{spare}
  board : labctl_board
    generic map (CLOCKS_PER_SAMPLE => CLOCKS_PER_SAMPLE)
    port map (
{connections}
    );
end architecture flat;
"""


def register_table() -> str:
    rows = [
        f"| `{r.name}` | {r.access} | {'s' if r.signed else 'u'}{r.width} | {r.host_type} "
        f"| {r.reset} | {r.doc} |"
        for r in REGISTERS.values()
    ]
    head = ["| Name | Kind | Format | LabVIEW | Reset | Meaning |", "|---|---|---|---|---|---|"]
    return "\n".join([f"This is version {VERSION}.", "", *head, *rows])


def pin_table() -> str:
    rows = [
        f"| `{p.name}` | {'in' if p.access == 'control' else 'out'} | {p.host_type} | {p.doc} |"
        for p in PINS
    ]
    return "\n".join(["| Pin | Direction | LabVIEW | Meaning |", "|---|---|---|---|", *rows])


def _with_parts(path: Path, **parts: str) -> str:
    """The file's text, with what lies between each part's BEGIN and END lines replaced."""
    text = path.read_text(encoding="utf-8")
    for name, part in parts.items():
        found = re.search(rf"BEGIN generated {name}[^\n]*\n(.*?)^[^\n]*END gen", text, re.S | re.M)
        if found is None:
            raise ValueError(f"{path.name} has lost the lines that mark its generated {name}")
        text = f"{text[: found.start(1)]}{part}\n{text[found.end(1) :]}"
    return text


def generated_files() -> dict[Path, str]:
    """What each generated, or partly generated, file should hold."""
    top, spec = FOLDER / "rtl" / "labctl_board.v", FOLDER / "SPEC.md"
    return {
        SIMULATION_BITFILE: bitfile(),
        FOLDER / "rtl" / "labctl_constants.vh": verilog_constants(),
        FOLDER / "rtl" / "labctl_wrapper.vhd": vhdl_wrapper(),
        FOLDER / "redpitaya" / "rtl" / "redpitaya_registers.v": register_file(NOTICE),
        top: _with_parts(top, ports=verilog_ports()),
        spec: _with_parts(spec, pins=pin_table(), registers=register_table()),
    }


def stale_files() -> dict[Path, str]:
    return {
        path: text
        for path, text in generated_files().items()
        if not path.exists() or path.read_text(encoding="utf-8") != text
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only report stale files")
    check = parser.parse_args(arguments).check
    stale = stale_files()
    for path, text in stale.items():
        if not check:
            path.write_text(text, encoding="utf-8", newline="\n")
        print(f"{'out of date:' if check else 'wrote'} {path}")
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
