"""`labctl export`."""

import argparse
import functools

from labctl.importing.exporting import export_run
from labctl.paths import user_path
from labctl.terminal import ProgressBar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="a run that kept its records")
    parser.add_argument("file", metavar="FILE.tdms", help="a file that does not exist yet")


def main(args: argparse.Namespace) -> int:
    directory, file = user_path(args.directory, "the run"), user_path(args.file, "the file")
    with ProgressBar() as bar:
        shots = export_run(directory, file, functools.partial(bar.counting, "Exporting"))
    print(f"Wrote {shots} shots to {args.file}")
    return 0
