"""How well labctl calibrates simulated rigs whose constants it is not told.

python benchmarks/calibration.py accuracy [--rigs 20] [--rig rough]
python benchmarks/calibration.py well [--rigs 20] [--Q 10]
python benchmarks/calibration.py drift [--shots 2000] [--rig rough]
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from labctl.sequencer.plan import Job
from tests.labctl.calibration.rigs import COMPARED, calibrated, hidden_constants, misses
from tests.labctl.calibration.tracking import tracking_misses
from tests.labctl.truth import true_figures


def accuracy(args: argparse.Namespace) -> None:
    rows, rig_s, cpu_s = [], [], []
    for seed in range(args.rigs):
        began_s = time.process_time()
        found, truth = calibrated(seed, args.rig, **hidden_constants(seed))
        cpu_s.append(time.process_time() - began_s)
        rig_s.append(found.rig_time_s)
        units = {key: abs(getattr(truth, key)) / 100 for key in COMPARED}
        units |= {"zero_rad": truth.rad_per_sigma0, "delay_us": 1, "output_lag_us": 1}
        pairs = misses(found.calibration, truth)
        rows.append([np.divide(pairs[key], units[key]) for key in COMPARED])
    miss, stated = np.transpose(rows, (2, 1, 0))
    pulls = miss / stated
    print(f"{args.rigs} rigs: {min(rig_s):.0f} to {max(rig_s):.0f} s of rig time, ", end="")
    print(f"median {np.median(cpu_s):.2f} s of CPU")
    print(f"{'':15}{'rms miss':>14}{'rms stated':>12}{'mean pull':>11}{'1 SE':>7}{'2 SE':>7}")
    for key, missed, errors, pull in zip(COMPARED, miss, stated, pulls, strict=True):
        unit = "σ0" if key == "zero_rad" else "µs" if key.endswith("_us") else "%"
        print(
            f"{key:15}{_rms(missed):11.4f} {unit:2}{_rms(errors):12.4f}{pull.mean():11.2f}"
            f"{np.mean(abs(pull) < 1):7.0%}{np.mean(abs(pull) < 2):7.0%}"
        )
    print(f"{'all':52}{np.mean(abs(pulls) < 1):7.0%}{np.mean(abs(pulls) < 2):7.0%}")


def well(args: argparse.Namespace) -> None:
    found = [calibrated(seed, args.rig, Q=args.Q)[0] for seed in range(args.rigs)]
    barriers = np.array([each.barrier_kT for each in found])
    print(
        f"Q = {args.Q:g}, {args.rigs} seeds: 5 kT is measured as {barriers.mean():.3f} kT, "
        f"scatter {barriers.std(ddof=1):.3f} (stated {found[0].barrier_se:.3f}), "
        f"from {barriers.min():.2f} to {barriers.max():.2f}"
    )


def drift(args: argparse.Namespace) -> None:
    """The 6 ms run against the rig's true figures, then the tracker against its true constants."""
    off = {"run.track_drift": False, "analysis.mode_filter": False}
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in (("on", {}), ("off", off)):
            out = Path(folder, name)
            job = Job("repeated-erasure", args.shots, settings, args.rig, 1, out, "results")
            results, true = true_figures(job)
            print(f"Tracking and mode filter {name}, {results.rig_time_s / 60:.1f} min:")
            for key in ("work_sat_kT", "kinetic_peak_kT"):
                found, real = getattr(results, key), getattr(true, key)
                print(f"  {key:18}{found:.3f}, truly {real:.3f} ({found / real - 1:+.1%})")
            print(f"  {'success':18}{results.success_rate[-1]:.3f}, truly {true.success_rate:.3f}")
        job = Job("repeated-erasure", args.shots, {}, args.rig, 2, Path(folder, "t"), "results")
        zero, sigma0, Q = (_rms(column) for column in tracking_misses(job))
        print(f"Rms miss of the tracker: zero {zero:.4f} σ0, sigma0 {sigma0:.2%}, Q {Q:.2%}")


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def main() -> None:
    parts = {"accuracy": accuracy, "well": well, "drift": drift}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--rig", help="a preset (default: simulated)")
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--shots", type=int, default=2000)
    parser.add_argument("--Q", type=float, default=10.0)
    args = parser.parse_args()
    parts[args.part](args)


if __name__ == "__main__":
    main()
