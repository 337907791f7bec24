"""The simulated rig, through the drivers and its own calibration, against the reference figures.

    python benchmarks/reference.py [repeated] [single] [truth] [beyond] [built-ins]

Each run has a seed of its own and default settings. The exit status is 1 if any figure misses.
"""

import math
import sys
import tempfile
import zlib
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import labctl
from labctl.sequencer.plan import Job
from labctl.wording import format_estimate
from tests import reference
from tests.labctl.truth import true_figures

SHOTS = 2000
misses = []


def take(protocol, settings, shots=SHOTS, truth=False):
    title = f"{Path(protocol).name} {settings}"
    print(f"{title}, {shots} shots", flush=True)
    options = {"shots": shots, "seed": zlib.crc32(title.encode()), "keep": "results"}
    with tempfile.TemporaryDirectory() as out:
        if truth:
            return true_figures(Job(protocol, settings=settings, out=out, **options))
        return labctl.run(protocol, settings=settings, out=out, progress=False, **options)


def show(name, value, error, expected=None, tolerance=None):
    line = f"    {name:<26}{format_estimate(value, error):<22}"
    if expected is not None:
        missed = not abs(value - expected) <= tolerance
        misses.extend([name] * missed)
        line += f"expected {expected:.4g} ± {tolerance:.2g}{'  MISSED' * missed}"
    print(line, flush=True)


def figure(results, name, expected=None, tolerance=None):
    show(name, getattr(results, name), getattr(results, f"{name}_se"), expected, tolerance)


def against_row(results, rate, work, kinetic):
    show("success_rate", results.success_rate[-1], results.success_rate_se[-1], rate, 0.04)
    if work:
        figure(results, "work_sat_kT", work, 0.04 * work)
        figure(results, "kinetic_peak_kT", kinetic, 0.04 * kinetic)


def within_errors(results, name, expected, reference_error):
    figure(results, name, expected, 3 * math.hypot(getattr(results, f"{name}_se"), reference_error))


def first_law(results):
    """Work and feedback, less what the lever kept, against the heat from <K> alone."""
    for name in ("feedback_sat_kT", "energy_change_sat_kT", "heat_from_kinetic_sat_kT"):
        figure(results, name)
    figure(results, "heat_sat_kT", results.heat_from_kinetic_sat_kT, 0.03 * results.work_sat_kT)


def repeated():
    for tau_ms, Q, delay_us in reference.with_delay(reference.REPEATED):
        results = take("repeated-erasure", {"tau_ms": tau_ms, "sim.Q": Q})
        against_row(results, *reference.REPEATED[tau_ms, Q, delay_us])


def single():
    for row in reference.with_delay(reference.SINGLE):
        settings = dict(zip(("tau_ms", "sim.Q", "relax_ms"), row, strict=False))
        results = take("single-erasure", settings, 2 * SHOTS)
        work, kinetic = reference.SINGLE[row]
        within_errors(results, "work_sat_kT", work, 0.01)
        if kinetic:
            within_errors(results, "kinetic_peak_kT", kinetic, 0.01)

    table = Path(__file__).parents[1] / "examples" / "nestbench25.csv"
    settings = {"sim.f0_hz": 1090, "sim.Q": 7, "hold_ms": 1e3 / 1090, "judge": "end"}
    results = take(table, settings | {"loop.compensate_delay": True}, 4 * SHOTS)
    rate, error = results.success_rate[-1], results.success_rate_se[-1]
    show("error rate", 1 - rate, error, reference.NESTBENCH_ERRORS, 3 * error)


def truth():
    results, true = take("repeated-erasure", {"tau_ms": 6}, SHOTS // 4, truth=True)
    for name in ("work_sat_kT", "kinetic_sat_kT", "kinetic_peak_kT"):
        figure(results, name, getattr(true, name), 0.02 * getattr(true, name))
    first_law(results)


def beyond():
    for tau_ms in reference.COLD:
        results = take("repeated-erasure", {"tau_ms": tau_ms, "cold_Q": 10})
        show("success_rate", results.success_rate[-1], results.success_rate_se[-1], 1, 0.01)
        figure(results, "work_sat_kT")
        first_law(results)
    for compensated, expected in ((False, reference.DELAY_COOLED_T0), (True, 1)):
        results = take("equilibrium", {"X1": 1, "loop.compensate_delay": compensated})
        temperature, error = 2 * results.kinetic_sat_kT, 2 * results.kinetic_sat_kT_se
        show("temperature", temperature, error, expected, 0.03)
    results = take("repeated-erasure", {"tau_ms": 6, "loop.compensate_delay": True})
    against_row(results, *reference.REPEATED[6, 90, 0])
    first_law(results)


def built_ins():
    results = take("bit-flip", {})
    show("success_rate", results.success_rate[-1], results.success_rate_se[-1])
    within_errors(results, "work_sat_kT", math.pi * 12.5 / 90, 0)
    results = take("hysteresis-erasure", {"tau_ms": 3})
    show("success_rate", results.success_rate[-1], results.success_rate_se[-1])
    for name in ("work_sat_kT", "feedback_sat_kT", "kinetic_peak_kT"):
        figure(results, name)
    curves = take("tilted-well", {"loop.compensate_delay": True}).curves
    right = curves.counts[:, curves.x > 0].sum() / curves.counts.sum()
    show("share of time at x > 0", right, math.nan)


if __name__ == "__main__":
    parts = {
        part.__name__.replace("_", "-"): part
        for part in (repeated, single, truth, beyond, built_ins)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
    sys.exit(bool(misses))
