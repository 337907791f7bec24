"""`labctl run`."""

import argparse
import sys
from collections.abc import Callable
from typing import get_args

from labctl.cli import FAILED, options
from labctl.cli.summary import show_results
from labctl.controller import Controller
from labctl.sequencer.plan import DEFAULT_SHOTS, Job, make_plan
from labctl.storage.schema import Keep
from labctl.terminal import ProgressBar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("protocol", help="a built-in name, a TOML protocol or a table file")
    options.add_rig(parser)
    parser.add_argument(
        "--shots", type=int, default=DEFAULT_SHOTS, metavar="N", help="(default: %(default)s)"
    )
    options.add_seed(parser)
    options.add_set(parser)
    parser.add_argument("--out", metavar="DIR", help="(default: a new folder under ./runs)")
    parser.add_argument("--name", default="", metavar="TEXT", help="what to call the run")
    parser.add_argument("--note", default="", metavar="TEXT", help="a remark to store with it")
    parser.add_argument(
        "--keep",
        choices=get_args(Keep),
        help="what to store of each shot (default: raw on hardware, decimated in simulation)",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="use this calibration, or that of this run, instead of measuring one; "
        "'nominal' takes the simulator's own constants",
    )
    parser.add_argument("--realtime", action="store_true", help="simulate at a real rig's pace")
    options.add_json(parser)


def job_from(args: argparse.Namespace) -> Job:
    return Job(
        protocol=args.protocol,
        shots=args.shots,
        settings=options.parse_settings(args.set),
        rig=args.rig,
        seed=args.seed,
        out=args.out,
        keep=args.keep,
        calibration=args.calibration,
        realtime=args.realtime,
        name=args.name,
        note=args.note,
    )


def main(args: argparse.Namespace) -> int:
    plan = make_plan(job_from(args))
    if args.rig is None:
        print("No --rig was given, so the rig is simulated.", file=sys.stderr)
    return take(lambda controller: controller.run(plan), args.json)


def take(start: Callable[[Controller], object], as_json: bool) -> int:
    """Show what was committed however the run ends."""
    with ProgressBar() as bar:
        controller = Controller(bar)
        try:
            start(controller)
        finally:
            if controller.results:
                show_results(controller.results, as_json)
    return 0 if controller.results and controller.results.complete else FAILED
