"""`labctl calibrate`."""

import argparse
import sys
from pathlib import Path

from labctl.api.calibrating import measure
from labctl.calibration.procedure import Measurement
from labctl.cli import options
from labctl.paths import new_directory, user_path
from labctl.rig.bench import drawn_seed
from labctl.values.constants import figures, flattened
from labctl.wording import format_duration, format_estimate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_rig(parser)
    options.add_seed(parser)
    options.add_set(parser, "setup.bias_v=80 or sim.Q=10")
    parser.add_argument("--out", metavar="DIR", help="(default: a new folder under ./runs)")
    parser.add_argument(
        "--ellipse",
        metavar="FILE",
        help="take the ellipse from this calibration or run, instead of sweeping the bias",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    directory = (
        new_directory("calibration") if args.out is None else user_path(args.out, "the folder")
    )
    settings = options.parse_settings(args.set)
    if args.rig is None:
        print("No --rig was given, so the rig is simulated.", file=sys.stderr)
    seed = drawn_seed(args.seed)
    found = measure(args.rig, seed, settings, directory, args.ellipse, progress=True)
    if args.json:
        options.print_json(
            flattened(found.calibration)
            | {
                "barrier_kT": found.barrier_kT,
                "barrier_kT_se": found.barrier_se,
                "barrier_set_kT": found.barrier_expected_kT,
                "rig_time_s": found.rig_time_s,
                "delay_effect": found.delay.text,
                "warnings": list(found.warnings),
                "seed": seed if found.calibration.simulated else None,
                "directory": str(directory),
            }
        )
    else:
        print(_describe(found, seed, directory))
    return 0


def _describe(found: Measurement, seed: int | None, directory: Path) -> str:
    rig = f"SIMULATED rig, seed {seed}," if found.calibration.simulated else "real rig"
    rows = {figure.label: figure.text for figure in figures(found.calibration)}
    barrier = format_estimate(found.barrier_kT, found.barrier_se)
    rows[f"Check: a {found.barrier_expected_kT:.2g} kT barrier"] = f"{barrier} kT"
    return "\n".join(
        [
            f"Calibrated the {rig} in {format_duration(found.rig_time_s)} of rig time",
            "",
            *(f"  {label:<28}{text}" for label, text in rows.items()),
            "",
            *(() if found.delay.matters else (found.delay.text, "")),  # or else it was a warning
            f"Stored in {directory}, with a figure of each fit",
            f'Use it with: labctl run PROTOCOL --calibration "{directory}"',
        ]
    )
