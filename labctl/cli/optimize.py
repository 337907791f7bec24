"""`labctl optimize`."""

import argparse
from typing import get_args

from labctl.cli import FAILED, options
from labctl.optimizing import problem
from labctl.optimizing.api import optimize
from labctl.optimizing.results import PICTURE, SearchResults, error_of
from labctl.reporting.tables import COMPARED, HEADLINES, Table
from labctl.wording import format_estimate
from simulator.ensemble import EnsembleResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--minimize",
        choices=get_args(problem.Goal),
        required=True,
        help="the error is the share of shots in which any erasure fails",
    )
    parser.add_argument(
        "--max-error",
        type=float,
        metavar="P",
        help=f"the error to stay under (default with work: {problem.DEFAULT_MAX_ERROR})",
    )
    for name, meaning in (
        ("x0", "the threshold in σ0 (default at X1=5: --x0={:g}:{:g})".format(*problem.DEFAULT_X0)),
        ("x1", "the wells' centre (default at X1=5: --x1={:g}:{:g})".format(*problem.DEFAULT_X1)),
        ("damping", "the feedback's 1/Q, such as 0:0.5 (default: no damping)"),
    ):
        parser.add_argument(
            f"--{name}", type=_bounds, metavar="LOW:HIGH", help=f"bounds of {meaning}"
        )
    options.add_set(parser, "duration_ms=2.5 (needed), hold_ms, judge, X1, erasures or sim.Q")
    parser.add_argument(
        "--calibration", metavar="FILE", help="take f0, Q, the delay and their errors from this"
    )
    parser.add_argument("--rig", metavar="FILE", help="keep within this rig's limits")
    options.add_seed(parser)
    parser.add_argument(
        "--effort",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="search this many times as long, such as 0.1 for a first look (default: 1)",
    )
    options.add_study(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    results = optimize(
        args.minimize,
        max_error=args.max_error,
        x0=args.x0,
        x1=args.x1,
        damping=args.damping,
        calibration=args.calibration,
        rig=args.rig,
        seed=args.seed,
        out=args.out,
        effort=args.effort,
        workers=args.workers,
        scheduler=args.scheduler,
        settings=options.parse_settings(args.set),
    )
    if args.json:
        options.print_json(results.summary())
    else:
        print(_describe(results))
    return 0 if results.goal_met else FAILED


def _bounds(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.replace("−", "-").split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write two numbers as LOW:HIGH, not {text!r}") from None
    return low, high


def _error(result: EnsembleResult) -> str:
    error, standard_error = error_of(result)
    if error:
        return format_estimate(error, standard_error)
    return f"under {1 - result.success_rate_low[-1]:.2g}"


def _describe(results: SearchResults) -> str:
    asked, both = results.problem, (results.found, results.ramps)
    rows = [["Error", *(_error(each) for each in both)]]
    for key in COMPARED[1:]:
        cells = (format_estimate(getattr(each, key), getattr(each, f"{key}_se")) for each in both)
        rows.append([HEADLINES[key], *cells])
    lever, erasures = asked.lever, asked.table["erasures"]
    lines = [
        f"Least {asked.minimize} in {asked.table['duration_ms']:g} ms, for f0 = {lever.f0_hz:.5g} "
        f"Hz, Q = {lever.Q:.3g} and a delay of {lever.delay_us:.3g} µs, with seed {results.seed}",
        f"SIMULATED on fresh noise: {results.found.shots:,} shots of {erasures} "
        f"erasure{'s' * (erasures > 1)}",
        "",
        Table(["", "Found", "Plain ramps"], rows).to_text(),
        "",
        *(f"Warning: {warning}" for warning in results.warnings),
    ]
    if not results.goal_met:
        lines.append(
            f"The goal was NOT met: the best error found is above {asked.max_error:g}. "
            "Allow a longer duration, wider bounds or damping, or give more --effort."
        )
    lines.append(f"Stored in {results.protocol_file}, with {PICTURE}.csv and {PICTURE}.png")
    return "\n".join(lines)
