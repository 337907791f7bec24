"""`labctl report`."""

import argparse

from labctl.reporting.api import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", metavar="DIR", help="a run, or several to compare")
    parser.add_argument(
        "--out", metavar="DIR", help="for the page and its files (default: beside the first run)"
    )
    parser.add_argument("--fit-Q", action="store_true", help="fit the model's Q to <K>(t)")


def main(args: argparse.Namespace) -> int:
    print(report(*args.runs, out=args.out, fit_Q=args.fit_Q))
    return 0
