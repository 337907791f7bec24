"""All that can be checked of the bitstream's build without Vivado."""

import json
import os
import re
import sys

import pytest

from firmware.errors import SettingError
from firmware.redpitaya import layout
from firmware.redpitaya.bitstream import read_bitstream
from firmware.redpitaya.build import FOLDER, write_project
from firmware.redpitaya.hdl import BENCH, write_bench
from firmware.synthesis import yosys
from firmware.toolchain import verilate
from labctl.cli import main
from tests.firmware.redpitaya.bitfiles import bit_file
from tests.firmware.tools import needs_verilator, needs_yosys

# The xc7z010 has these. A LUT may serve as a shift register.
CHIP = {"LUT|SRL|INV": 17_600, "FD": 35_200, "RAMB36": 60, "DSP48": 80, "PLL": 2, "BUFG": 32}


@pytest.fixture(scope="module")
def netlist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    write_project(folder)
    yosys(
        folder,
        f"synth_xilinx -family xc7 -top {layout.TOP} -flatten -noiopad -noclkbuf",
        "check -assert",
        "write_json netlist.json",
    )
    return json.loads((folder / "netlist.json").read_text(encoding="utf-8"))["modules"][layout.TOP]


@needs_yosys
def test_it_fits_the_7010_and_every_port_has_its_own_pin(netlist):
    kinds = [cell["type"] for cell in netlist["cells"].values()]
    used = {kind: sum(bool(re.match(kind, name)) for name in kinds) for kind in CHIP}
    print(used)
    assert all(0 < used[kind] < 0.8 * CHIP[kind] for kind in CHIP)
    assert (kinds.count("PS7"), kinds.count("ODDR")) == (1, 17)
    assert not [kind for kind in kinds if kind.startswith(("LD", "$_"))]

    constraints = (FOLDER / "redpitaya.xdc").read_text(encoding="utf-8")
    placed = re.findall(r"PACKAGE_PIN (\w+) IOSTANDARD \w+.*get_ports \{(.+)\}", constraints)
    ports = [
        f"{name}[{bit}]" if len(port["bits"]) > 1 else name
        for name, port in netlist["ports"].items()
        for bit in range(len(port["bits"]))
    ]
    assert sorted(port for _, port in placed) == sorted(ports)
    assert len({pin for pin, _ in placed}) == len(ports)


@needs_verilator
def test_lint_is_clean(tmp_path):
    write_bench(tmp_path)
    # Initial values are what the chip holds after configuration, and much here has no reset.
    allowed = ["-Wno-PINMISSING", "-Wno-PROCASSINIT"]
    assert "%" not in verilate("--lint-only", "-Wall", *allowed, rtl=tmp_path, top=BENCH)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bit_file(b"abcd", chip="7z020clg400"), "for the chip 7z020clg400"),
        (bit_file(b"abcd", design="red_pitaya_top"), "design red_pitaya_top"),
        (bit_file(b""), "not a whole .bit file"),
        *((bit_file(b"abcd")[:size], "not a whole .bit file") for size in (0, 14, 60, -1)),
    ],
    ids=range(7),
)
def test_a_wrong_bitstream_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "x.bit").write_bytes(content)
    with pytest.raises(SettingError, match=message):
        read_bitstream(tmp_path / "x.bit")


def test_without_vivado_the_command_writes_the_folder_once(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    arguments = ["firmware", "build", "--out", str(tmp_path / "build")]
    assert main(arguments) == 0
    assert "vivado -mode batch -source build.tcl" in capsys.readouterr().out
    script = (tmp_path / "build" / "build.tcl").read_text(encoding="utf-8")
    assert f"-top {layout.TOP} -part {layout.PART}" in script
    assert main(arguments) == 2


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for Vivado is a script")
@pytest.mark.parametrize("status", [0, 1])
def test_with_vivado_the_command_runs_it(tmp_path, monkeypatch, capsys, status):
    script = f"open('labctl.bit', 'wb').write({bit_file(b'abcd')}); raise SystemExit({status})"
    (tmp_path / "vivado").write_text(f"#!{sys.executable}\n{script}\n", encoding="utf-8")
    (tmp_path / "vivado").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["firmware", "build", "--out", str(tmp_path / "build")]) == status
    assert ("vivado.log" if status else "labctl.bit") in "".join(capsys.readouterr())
