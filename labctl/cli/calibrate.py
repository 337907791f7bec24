"""`labctl calibrate`."""

import argparse
import sys
import textwrap
from pathlib import Path

from labctl.api.calibrating import fit_records, measure, refuse_mixture
from labctl.calibration.procedure import Measurement
from labctl.calibration.recorded import RecordedFit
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
        help="take the ellipse from this calibration or run, instead of sweeping the bias. "
        "With --from, it may also be a record of I and Q over a fringe",
    )
    options.add_json(parser)
    other = parser.add_argument_group("with no rig, from other software's records")
    other.add_argument(
        "--from", nargs="+", dest="records", metavar="FILE", help="of the lever's thermal motion"
    )
    options.add_reading(other)


def main(args: argparse.Namespace) -> int:
    directory = (
        new_directory("calibration") if args.out is None else user_path(args.out, "the folder")
    )
    settings = options.parse_settings(args.set)
    refuse_mixture(bool(args.records), args.rig, args.seed, options.reading(args))
    if args.records:
        fit = fit_records(
            args.records, options.reading(args), settings, directory, args.ellipse, True
        )
        if args.json:
            facts = {"duration_s": fit.duration_s, "warnings": list(fit.warnings)}
            options.print_json(flattened(fit.calibration) | facts | {"directory": str(directory)})
        else:
            print(_describe_fit(fit, directory))
        return 0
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


def _describe_fit(fit: RecordedFit, directory: Path) -> str:
    calibration = fit.calibration
    lacks = "A thermal record cannot give the drive's gain, the loop's delay or the bias"
    if "ellipse" in calibration.unknown:
        lacks += ", and one of x gives no ellipse"
    if "sigma0_nm" in calibration.unknown:
        lacks += ". This one is not in a unit of length, so σ0 in nm is unknown too"
    elif "ellipse" not in calibration.unknown:
        lacks += f". Lengths rest on a wavelength of {calibration.wavelength_nm:g} nm"
    lacks += ". So this calibration serves to analyse records, but not to run a rig."
    return "\n".join(
        [
            f"Calibrated from {format_duration(fit.duration_s)} of thermal motion",
            "",
            *(f"  {figure.label:<28}{figure.text}" for figure in figures(calibration)),
            *([] if calibration.mode2_hz else [f"  {'Second mode':<28}not seen"]),
            "",
            textwrap.fill(lacks, 90),
            "",
            f"Stored in {directory}, with a figure of each fit",
            f'Use it with: labctl analyze FILES --protocol PROTOCOL --calibration "{directory}"',
        ]
    )
