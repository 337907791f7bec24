"""A plain Langevin simulation that gives the figures of tests/reference.py again.

    python benchmarks/langevin.py [SHOTS]

It imports nothing of labctl, so the two can check each other. Lengths are in sigma0 and energies
in kT. The exit status is 1 if a figure is more than three standard errors from the table's.
"""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
from numba import njit

F0_HZ, X1 = 1350, 5


@njit
def potential(x, x0, x1):
    side = 1 if x >= x0 else -1
    return (x - side * x1) ** 2 / 2 + x0 * x1 * (side + np.sign(x0))


@njit
def shot(rng, x0, x1, damping, f0_hz, Q, delay_us):
    """x, v and the work done so far, for controls that are given once a microsecond.

    Leapfrog steps, from equilibrium in either well. The delay is a whole number of steps.
    """
    dt = 2e-6 * math.pi * f0_hz
    x, v, work = np.empty(x0.size), np.empty(x0.size), np.zeros(x0.size)
    x[0] = (x1[0] if rng.random() < 0.5 else -x1[0]) + rng.standard_normal()
    v[0] = rng.standard_normal()
    for n in range(1, x0.size):
        x[n] = x[n - 1] + dt * v[n - 1]
        # Half-way through the move: either end would bias the work of a fast ramp.
        middle = (x[n - 1] + x[n]) / 2
        change = potential(middle, x0[n], x1[n]) - potential(middle, x0[n - 1], x1[n - 1])
        work[n] = work[n - 1] + change
        centre = x1[n] if x[max(n - delay_us, 0)] >= x0[n] else -x1[n]
        kick = dt * (centre - x[n]) + math.sqrt(2 * dt / Q) * rng.standard_normal()
        drag = dt * (1 / Q + damping[n]) / 2
        v[n] = (v[n - 1] * (1 - drag) + kick) / (1 + drag)
    return x, v, work


def erasures(count, tau_ms, relax_ms=0, cold_Q=math.inf):
    """The paper's controls, with one more sample at the end, and each erasure's sign of x."""
    ramp, relax = round(1000 * tau_ms), round(1000 * relax_ms)
    down = np.linspace(X1, 0, ramp, endpoint=False)
    x1 = np.r_[down, np.zeros(relax), X1 - down, np.full(2000, X1)]
    x0 = np.r_[np.zeros(ramp + relax), np.full(ramp + 500, 6), np.zeros(1500)]
    damping = np.r_[np.zeros(ramp), np.full(x1.size - ramp, 1 / cold_Q)]
    signs = np.resize([-1, -1, 1, 1], count)
    x0, x1, damping = np.outer(-signs, x0), np.tile(x1, count), np.tile(damping, count)
    return (np.append(x0, 0), np.append(x1, X1), np.append(damping, 0)), signs


def ratio(amounts, weights):
    """The ratio of two sums over shots, and its standard error."""
    mean = amounts.sum() / max(weights.sum(), 1)
    return mean, math.sqrt(np.sum((amounts - mean * weights) ** 2)) / max(weights.sum(), 1)


def erase(rng, shots, count, tau_ms, Q, delay_us, **options):
    """The share that survives, and the work and peak K of survivors from the sixth erasure on."""
    controls, signs = erasures(count, tau_ms, **options)
    steps = (controls[0].size - 1) // count
    bins = np.linspace(0, steps, round(steps / 64) + 1).astype(int)
    survived, counted, work = np.zeros((3, shots))
    kinetic = np.zeros((shots, bins.size - 1))
    for i in range(shots):
        x, v, done = shot(rng, *controls, F0_HZ, Q, delay_us)
        judged = x[1:].reshape(count, steps)[:, -1500:]
        alive = np.cumprod((judged * signs[:, None]).min(axis=1) > 0)
        kept = slice(min(5, count - 1), alive.sum())
        survived[i], counted[i] = alive[-1], alive[kept].sum()
        work[i] = np.diff(done[::steps])[kept].sum()
        v = v[1:].reshape(count, steps)[kept]
        kinetic[i] = np.add.reduceat(np.einsum("ij,ij->j", v, v), bins[:-1]) / np.diff(bins) / 2
    peak = kinetic[:, kinetic.sum(axis=0).argmax()]
    return ratio(survived, np.ones(shots)), ratio(work, counted), ratio(peak, counted)


def steady_temperature(rng, shots):
    """In a double well with x1 = 1, at Q = 90 with a delay of 1 us, once it has settled."""
    zero, one = np.zeros(200_000), np.ones(200_000)
    late = [shot(rng, zero, one, zero, F0_HZ, 90, 1)[1][60_000:].var() for _ in range(shots)]
    return ratio(np.array(late), np.ones(shots))


def nestbench_errors(rng, shots):
    periods = np.arange(round(1.5e6 / 1090) + 1) * 1090e-6
    x1 = np.interp(periods, [0, 0.25, 0.5], [X1, 0, X1])
    x0 = np.where((periods >= 0.25) & (periods < 0.5), 10.0, 0.0)
    wrong = [shot(rng, x0, x1, 0 * x0, 1090, 7, 0)[0][-1] > 0 for _ in range(shots)]
    return ratio(np.array(wrong), np.ones(shots))


def main(shots=1000):
    table = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "reference.py"))
    rng, missed = np.random.default_rng(1), []

    def show(case, names, figures, expected):
        for name, (value, error), wanted in zip(names, figures, expected, strict=False):
            if wanted is not None:
                # The table has errors of its own, which it states.
                own = {"R": 0.005, "errors": 0.002}.get(name, 0.01 * max(wanted, 1))
                missed.append(abs(value - wanted) > 3 * math.hypot(error, own))
                line = f"{case:48}{name:7}{value:.3f} +- {error:.3f}   table {wanted:.3f}"
                print(line + "  MISSED" * int(missed[-1]), flush=True)

    for (tau_ms, Q, delay_us), row in table["REPEATED"].items():
        figures = erase(rng, shots, 45, tau_ms, Q, delay_us)
        show(f"45 erasures, {tau_ms} ms, Q {Q}, delay {delay_us} us", "RWK", figures, row)
    for tau_ms, row in table["COLD"].items():
        figures = erase(rng, shots, 45, tau_ms, 90, 1, cold_Q=10)
        show(f"45 erasures, {tau_ms} ms, Q 90, cold_Q 10", "RW", figures, row)
    for (tau_ms, Q, relax_ms, delay_us), row in table["SINGLE"].items():
        figures = erase(rng, 4 * shots, 1, tau_ms, Q, delay_us, relax_ms=relax_ms)[1:]
        show(f"one erasure, {tau_ms} ms, Q {Q}, delay {delay_us} us", "WK", figures, row)
    show("steady double well", "T", [steady_temperature(rng, shots)], [table["DELAY_COOLED_T0"]])
    errors = nestbench_errors(rng, 50 * shots)
    show("NESTbench25", ["errors"], [errors], [table["NESTBENCH_ERRORS"]])
    return any(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
