"""The folder from which Vivado builds the bitstream, and running Vivado in it."""

import shutil
import subprocess
from pathlib import Path

from firmware.errors import HdlError
from firmware.redpitaya.bitstream import read_bitstream
from firmware.toolchain import RTL

FOLDER = Path(__file__).parent
BITFILE = "labctl.bit"
VIVADO_ARGUMENTS = ("-mode", "batch", "-source", "build.tcl")


def write_project(folder: Path) -> None:
    """The loop's Verilog, the top level's, the constraints and the script, side by side."""
    folder.mkdir(parents=True, exist_ok=True)
    verilog = [*RTL.glob("*.v"), *RTL.glob("*.vh"), *FOLDER.glob("rtl/*.v")]
    for path in [*verilog, FOLDER / "redpitaya.xdc", FOLDER / "build.tcl"]:
        shutil.copyfile(path, folder / path.name)


def run_vivado(vivado: str, folder: Path) -> Path:
    """The bitstream. Vivado's progress goes to the console, and to vivado.log."""
    done = subprocess.run([vivado, *VIVADO_ARGUMENTS], cwd=folder, stdin=subprocess.DEVNULL)
    if done.returncode or not (folder / BITFILE).is_file():
        raise HdlError(f"Vivado made no bitstream: look for ERROR in {folder / 'vivado.log'}")
    read_bitstream(folder / BITFILE)
    return folder / BITFILE
