"""The search's speed, and its example protocols on the ensemble engine and through the drivers.

    python benchmarks/optimizing.py [speed] [examples] [rough]

The exit status is 1 if a target is missed, or the rig is over three standard errors off.
"""

import math
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import labctl
from benchmarks.ensemble import scalar_shots
from labctl.optimizing import files, scoring, search
from labctl.optimizing.problem import make_problem
from labctl.optimizing.results import error_of
from labctl.sweeping.executors import open_executor
from labctl.wording import format_estimate
from protocols import load

SPEED_TARGET = 15
EXAMPLES = Path(__file__).parents[1] / "examples" / "optimized"
NESTBENCH = {"sim.f0_hz": 1090, "sim.Q": 7, "sim.delay_us": 0}
# The lever, the most error and work allowed, and the shots to take through the drivers.
TARGETS = {
    "nestbench25": (NESTBENCH, 0.00075, math.inf, 20_000),
    "least-work": ({"sim.Q": 10}, 0.001, 1.42, 10_000),
    "2ms-cycle": ({"sim.Q": 90}, 0.01, math.inf, 2000),
}


def speed():
    """CPU time for a step of one shot, with all else that a search does, on one core."""
    x0, x1, _ = load("repeated-erasure").build(f0_hz=1350, Q=90).at(np.arange(630_000) * 1e-6)
    scalar = np.random.default_rng(0), x0, x1, 2e-6 * math.pi * 1350, 90.0, 1
    nestbench = NESTBENCH | {"duration_ms": 0.458716, "hold_ms": 0.917431, "judge": "end"}
    steps = []

    def counted(trial, controls, batches, state, play=scoring.play_tables):
        outcomes = play(trial, controls, batches, state)
        steps.append(outcomes.margin.size * (controls.shape[1] + trial.hold_steps))
        return outcomes

    ratios = []
    for goal, damping, keys in [
        ("error", None, nestbench),
        ("work", None, {"duration_ms": 2.5, "sim.Q": 10}),
        ("work", (0, 0.5), {"duration_ms": 0.5, "erasures": 45}),
    ]:
        ranges = {"x0": None, "x1": None, "damping": damping}
        problem = make_problem(goal, None, ranges, keys, None, None, 1)[0]
        with (
            mock.patch.object(search, "GENERATIONS", 3),  # a fair sample of every leg
            mock.patch.object(scoring, "play_tables", counted),
            open_executor(1) as each,
        ):
            running = search.Search(problem, 1, each, 1, lambda progress: None)
            running.run_leg(), scalar_shots(*scalar)  # to load and compile
            steps.clear()
            ours, plain = [], []
            while not running.finished:  # they take turns, so they meet the same load
                ours.append(_cpu_s(running.run_leg))
                plain.append(_cpu_s(scalar_shots, *scalar) / x0.size)
        step_s = sum(ours) / sum(steps)
        ratios.append(np.median(plain) / step_s)
        print(
            f"least {goal} in {keys['duration_ms']} ms: {step_s * 1e9:.2f} ns a step, "
            f"scalar loop {np.median(plain) * 1e9:.1f} ns, ratio {ratios[-1]:.0f}"
        )
    return min(ratios) >= SPEED_TARGET


def _cpu_s(run, *arguments):
    start = time.process_time()
    run(*arguments)
    return time.process_time() - start


def figures(title, results):
    found = {"error": error_of(results)} | {
        name: (getattr(results, f"{name}_sat_kT"), getattr(results, f"{name}_sat_kT_se"))
        for name in ("work", "feedback")
    }
    cells = (f"{name} {format_estimate(*pair)}" for name, pair in found.items())
    print(f"  {title:12}{results.shots:8} shots:", ", ".join(cells), flush=True)
    return found


def take(protocol, shots, settings, **options):
    with tempfile.TemporaryDirectory() as out:
        options |= {"out": out, "keep": "results", "progress": False, "seed": 7}
        return labctl.run(protocol, shots=shots, settings=settings, **options)


def examples():
    passed = True
    for name, (lever, most_error, most_work, shots) in TARGETS.items():
        print(name)
        path = EXAMPLES / f"{name}.toml"
        erasures = load(path).Parameters().erasures
        options = {"shots": -(-(2**20) // erasures), "seed": 7, "progress": False}
        ideal = figures("ensemble", labctl.simulate(path, settings=lever, **options))
        settings = dict(lever)
        settings["loop.compensate_delay"] = settings.pop("sim.delay_us", None) == 0
        rig = figures("rig", take(path, shots, settings))

        error = ideal["error"][0]
        misses = {
            "error": (rig["error"][0] - error) / math.sqrt(error * (1 - error) / shots),
            "work": (rig["work"][0] - ideal["work"][0])
            / math.hypot(rig["work"][1], ideal["work"][1]),
        }
        print(
            "  the rig is off by", ", ".join(f"{n:+.1f} errors in {k}" for k, n in misses.items())
        )
        passed &= error <= most_error and ideal["work"][0] <= most_work
        passed &= max(map(abs, misses.values())) <= 3
    return passed


def rough():
    """From a calibration of the rough rig to a better protocol on it."""
    lever = {"sim.Q": 10}
    with tempfile.TemporaryDirectory() as out:
        options = {"rig": "rough", "settings": lever, "seed": 1, "progress": False}
        calibration = labctl.calibrate(out=Path(out, "calibration"), **options)
        results = labctl.optimize(
            "work",
            calibration=calibration,
            duration_ms=2.5,
            effort=0.1,
            out=Path(out, "best"),
            **options,
        )
        plain = Path(out, "ramps.toml")
        plain.write_bytes(files.protocol_file(results.problem, results.problem.ramps, 1))
        print("rough rig")
        figures("predicted", results.found)
        found, ramps = (
            figures(title, take(path, 3000, lever, rig="rough"))
            for title, path in (("found", results.protocol_file), ("plain ramps", plain))
        )
    gain = ramps["work"][0] - found["work"][0]
    reliable = found["error"][0] <= ramps["error"][0] + 3 * found["error"][1]
    return reliable and gain > 3 * math.hypot(ramps["work"][1], found["work"][1])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, examples, rough)}
    outcomes = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(outcomes) else 1)
