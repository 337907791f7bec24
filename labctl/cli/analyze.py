"""`labctl analyze`."""

import argparse
import sys

from labctl import api
from labctl.cli import options
from labctl.cli.summary import show_results
from labctl.storage import StoredRun


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="+", metavar="DIR", help="a run, or TDMS, .npy, HDF5 or CSV files or folder"
    )
    options.add_set(parser, "analysis.mode_filter=false, or a parameter of --protocol")
    parser.add_argument(
        "--skip-corrupt", action="store_true", help="leave out shots that fail their checksum"
    )
    options.add_json(parser)
    other = parser.add_argument_group("records from other software")
    other.add_argument("--protocol", help="what was played: a built-in name or a file")
    other.add_argument("--calibration", metavar="FILE", help="a calibration, or a run that has one")
    other.add_argument("--channels", help="such as I=ai0,Q=ai1,drive=ai2 or x=CH1")
    other.add_argument("--rate-hz", type=float, help="the sample rate, if the files do not say")
    other.add_argument("--volts-per-count", type=float, help="for integers with no scaling")
    other.add_argument("--start-ms", type=float, help="where the protocol starts (default: 0)")
    other.add_argument("--zero-nm", type=float, default=0.0, help="where x = 0 lay (default: 0)")


def main(args: argparse.Namespace) -> int:
    results = api.analyze(
        args.source,
        protocol=args.protocol,
        calibration=args.calibration,
        channels=args.channels,
        rate_hz=args.rate_hz,
        volts_per_count=args.volts_per_count,
        start_ms=args.start_ms,
        zero_nm=args.zero_nm,
        skip_corrupt=args.skip_corrupt,
        progress=True,
        settings=options.parse_settings(args.set),
    )
    # Shots that were left out as corrupt are not taken again.
    stored = StoredRun(results.directory).shots if results.directory else 0
    show_results(results, args.json, resumable=stored < results.shots_requested)
    if args.json and not results.complete:
        print(f"The run is incomplete: {results.shots} shots so far.", file=sys.stderr)
    return 0
