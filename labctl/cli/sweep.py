"""`labctl sweep`."""

import argparse
from typing import get_args

from labctl.cli import FAILED, options
from labctl.errors import InputError
from labctl.sequencer.plan import DEFAULT_SHOTS
from labctl.sweeping.api import sweep
from labctl.sweeping.engines import Engine
from labctl.sweeping.results import SweepResults
from labctl.sweeping.store import RESULTS_CSV


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("protocol", help="a built-in name, a TOML protocol or a table file")
    parser.add_argument(
        "--scan",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="such as tau_ms=2,4,6 or tau_ms=1:6:0.5 (from 1 to 6 in steps of 0.5) or "
        "sim.Q=5:100:8log (8 values in equal ratios); repeat it for a grid",
    )
    parser.add_argument(
        "--engine",
        choices=get_args(Engine),
        default="ensemble",
        help="the fast ideal loop, or the drivers on the simulated rig (default: %(default)s)",
    )
    parser.add_argument(
        "--shots",
        type=int,
        default=DEFAULT_SHOTS,
        metavar="N",
        help="a point (default: %(default)s)",
    )
    options.add_seed(parser)
    options.add_set(parser)
    parser.add_argument(
        "--calibration",
        choices=["nominal"],
        help="on the rig engine, take the simulator's own constants instead of measuring them",
    )
    options.add_study(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    results = sweep(
        args.protocol,
        _parse_scans(args.scan),
        engine=args.engine,
        shots=args.shots,
        seed=args.seed,
        out=args.out,
        calibration=args.calibration,
        workers=args.workers,
        scheduler=args.scheduler,
        settings=options.parse_settings(args.set),
    )
    if args.json:
        options.print_json(results.summary())
    else:
        print(_describe(results))
    return 0 if results.complete else FAILED


def _parse_scans(pairs: list[str]) -> dict[str, str]:
    scan = {}
    for pair in pairs:
        key, equals, values = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--scan takes KEY=VALUES, such as tau_ms=2,4,6, not {pair!r}")
        if key in scan:
            raise InputError(f"{key} is scanned twice: list all its values in one --scan")
        scan[key] = values
    return scan


def _describe(results: SweepResults) -> str:
    definition = results.definition
    return "\n".join(
        [
            f"{definition['protocol']}, SIMULATED by the {definition['engine']} engine: "
            f"{definition['shots']} shots a point, seed {results.seed}",
            "",
            results.overview().to_text(),
            "",
            f"Stored in {results.directory / RESULTS_CSV}",
        ]
    )
