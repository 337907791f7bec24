"""`labctl firmware build`."""

import argparse
import shutil

from firmware.redpitaya.build import BITFILE, VIVADO_ARGUMENTS, run_vivado, write_project
from labctl.errors import InputError, translated_errors
from labctl.paths import user_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["build"], help="build it, or write what Vivado needs")
    parser.add_argument(
        "--out", default="redpitaya-build", metavar="DIR", help="a new folder (%(default)s)"
    )


def main(args: argparse.Namespace) -> int:
    folder = user_path(args.out, "the folder")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already: name a new folder with --out")
    write_project(folder)
    if vivado := shutil.which("vivado"):
        with translated_errors():
            print(f"Built {run_vivado(vivado, folder)}. Name it as bitfile in your rig file.")
    else:
        print(
            f"Wrote the sources to {folder}, but built no bitstream: Vivado is not on the PATH.\n"
            "Take that folder to a PC with Vivado (the free edition will do), and run in it:\n\n"
            f"    vivado {' '.join(VIVADO_ARGUMENTS)}\n\n"
            f"Then name the {BITFILE} that it makes as bitfile in your rig file.\n"
            "This script has never been run, so read Vivado's warnings."
        )
    return 0
