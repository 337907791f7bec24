"""`labctl analyze`."""

import argparse
import sys

from labctl import api
from labctl.cli import options
from labctl.cli.summary import show_results
from labctl.storage import StoredRun


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="+",
        metavar="DIR",
        help="a run; or TDMS, MATLAB, HDF5, NumPy, .lvm or CSV files, or a folder of them",
    )
    options.add_set(parser, "analysis.mode_filter=false, or a parameter of --protocol")
    options.add_json(parser)
    options.add_reading(parser)
    parser.add_argument("--protocol", help="what was played in those files: a name or a file")
    parser.add_argument("--calibration", metavar="FILE", help="a calibration, or a run with one")
    parser.add_argument(
        "--start-ms",
        type=float,
        help="how long after the first sample the protocol starts (default: at the file's time 0)",
    )
    parser.add_argument(
        "--zero-nm",
        type=float,
        help="hold x = 0 this far from the calibration's zero (default: follow its drift)",
    )


def main(args: argparse.Namespace) -> int:
    results = api.analyze(
        args.source,
        protocol=args.protocol,
        calibration=args.calibration,
        start_ms=args.start_ms,
        zero_nm=args.zero_nm,
        progress=True,
        settings=options.parse_settings(args.set),
        **options.reading(args),
    )
    # Shots that were left out as corrupt are not taken again.
    stored = StoredRun(results.directory).shots if results.directory else 0
    show_results(results, args.json, resumable=stored < results.shots_requested)
    if args.json and not results.complete:
        print(f"The run is incomplete: {results.shots} shots so far.", file=sys.stderr)
    return 0
