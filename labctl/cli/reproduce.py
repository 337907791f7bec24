"""`labctl reproduce`."""

import argparse
from functools import partial
from pathlib import Path

from labctl.cli import options
from labctl.reporting.page import check_folder, write_page
from labctl.reporting.style import styled
from labctl.reproduction import comparison, measurements
from labctl.reproduction.document import QUICK_NOTICE, make_page
from labctl.rig.bench import checked_seed
from labctl.sweeping.executors import worker_count
from labctl.terminal import ProgressBar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="reproduction", metavar="DIR", help="(default: ./%(default)s)"
    )
    parser.add_argument(
        "--seed", type=int, default=1, metavar="S", help="of all the noise (default: %(default)s)"
    )
    parser.add_argument("--quick", action="store_true", help="few shots: for a first look")
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    seed, workers, folder = checked_seed(args.seed), worker_count(args.workers), Path(args.out)
    check_folder(folder)
    effort = measurements.QUICK if args.quick else measurements.FULL
    with ProgressBar() as bar:
        data = measurements.measure(seed, effort, workers, partial(bar.counting, unit="run"))
        bar.close()
        bar.note("reproduce", "Drawing the figures.")
    rows = comparison.compare(data)
    with styled():
        page = write_page(make_page(data, rows), folder.absolute())

    if args.json:
        about = {"simulated": True, "quick": args.quick, "seed": seed, "page": str(page)}
        options.print_json(about | {"table": [row.summary() for row in rows]})
        return 0
    print(f"The figures are in {page}")
    print(f"All of ours is SIMULATED, with seed {seed}." + f" {QUICK_NOTICE}." * args.quick)
    print(comparison.RULE, comparison.readable(rows).to_text(), sep="\n\n")
    return 0
