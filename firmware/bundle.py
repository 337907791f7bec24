"""`python -m firmware.bundle FOLDER` writes the two files that LabVIEW FPGA imports.

Its import takes .v and .vhd files but lists no .vh, so the Verilog is joined with its header.
"""

import argparse
from pathlib import Path

from firmware.toolchain import RTL, TOP, sources

_HEADER = "labctl_constants.vh"
_WRAPPER = "labctl_wrapper.vhd"


def write_bundle(folder: Path) -> list[Path]:
    """Write all the Verilog as one file, and the wrapper. Neither may exist yet."""
    verilog = "\n".join(path.read_text(encoding="utf-8") for path in [RTL / _HEADER, *sources()])
    files = {
        folder / f"{TOP}.v": verilog.replace(f'`include "{_HEADER}"\n', ""),
        folder / _WRAPPER: (RTL / _WRAPPER).read_text(encoding="utf-8"),
    }
    for path in files:
        if path.exists():
            raise FileExistsError(f"{path} exists already: choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    return list(files)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m firmware.bundle", description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        print(*write_bundle(parser.parse_args().folder), sep="\n")
    except OSError as error:
        parser.error(str(error))
