"""The ensemble engine and the models against the reference figures, and their speed.

    python benchmarks/ensemble.py [reference] [models] [speed] [memory]

The references come from an independent Langevin simulation with 1 us steps, and from NESTbench25
(arXiv:2506.15122). The exit status is 1 if any figure misses.
"""

import argparse
import math
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numba import njit

sys.path.insert(0, str(Path(__file__).parents[1]))

from labctl import theory
from simulator import noise
from simulator.ensemble import simulate
from tests.simulator.ensemble_cases import CASES, F0_HZ, built_in, compare

SPEED_TARGET = 10


def reference() -> bool:
    print(f"{'case':58}{'shots':>7}  {'figure':8}{'reference':>10}{'ours':>9}{'+-':>8}")
    passed = True
    for case in CASES:
        for row in compare(case, case.shots):
            print(
                f"{case.name:58}{case.shots:7}  {row.figure:8}{row.reference:10.3f}"
                f"{row.ours:9.3f}{row.error:8.3f}{'' if row.agrees else '  MISSED'}"
            )
            passed &= row.agrees
    return passed


def models() -> bool:
    """The RE model beside the ensemble with no delay. There is no target to miss."""
    print(f"{'W_sat, K peak':28}{'thermal part':>16}{'RE model':>16}{'ensemble':>16}{'paper':>12}")
    for tau_ms, Q, cold_Q, paper in [
        (6, 90, None, "1.5, 1.3"),
        (4, 80, None, "1.9, 1.8"),
        (2, 10, None, ""),
        (1, 10, None, ""),
        (6, 90, 10, ""),
        (2, 90, 10, ""),
        (1, 90, 10, ""),
    ]:
        protocol = built_in("repeated-erasure", tau_ms=tau_ms, cold_Q=cold_Q)
        predict = partial(theory.predict, protocol, f0_hz=F0_HZ, Q=Q)
        results = (
            predict(deterministic=False),
            predict(),
            simulate(protocol, shots=8192, f0_hz=F0_HZ, Q=Q),
        )
        cells = "".join(f"{r.work_sat_kT:10.2f}, {r.kinetic_peak_kT:.2f}" for r in results)
        name = f"{tau_ms} ms, Q {Q}, cold_Q {cold_Q}"
        success = f"R {results[1].success_rate[-1]:.2f} against {results[2].success_rate[-1]:.2f}"
        print(f"{name:28}{cells}{paper:>12}   {success}   {_cpu_s(predict) * 1e3:.0f} ms")
    chart = theory.cost_map(np.geomspace(1, 100, 201), [1, 2, 3, 4, 6, 10, 20])
    for tau_ms, Q in zip(chart.tau_ms, chart.best_Q, strict=True):
        print(f"least work at {tau_ms:2.0f} ms: Q = {Q:.1f}")
    return True


@njit
def scalar_shots(
    rng: np.random.Generator, x0: np.ndarray, x1: np.ndarray, step: float, Q: float, shots: int
) -> float:
    """The plain way: one shot after another, with a delay of one step. Returns the mean work.

    It is given the controls ready sampled, and neither judges nor follows K.
    """
    friction, shake = step / Q, math.sqrt(2 * step / Q)
    work = 0.0
    for _ in range(shots):
        x, v, side = x1[0] + rng.standard_normal(), rng.standard_normal(), 1.0
        for n in range(1, x0.size):
            v += step * (side * x1[n] - x) - friction * v + shake * rng.standard_normal()
            side = 1.0 if x >= x0[n] else -1.0
            work += (x1[n] ** 2 - x1[n - 1] ** 2) / 2
            work -= x1[n] * (abs(x - x0[n]) - abs(x0[n]))
            work += x1[n - 1] * (abs(x - x0[n - 1]) - abs(x0[n - 1]))
            x += step * v
    return work / shots


def speed() -> bool:
    """CPU time per step of one shot. The contenders take turns, so they meet the same load."""
    protocol = built_in("repeated-erasure", tau_ms=6)
    steps = round(protocol.duration_s * 1e6)
    x0, x1, _ = protocol.at(np.arange(steps) * 1e-6)
    rng, state, normals = np.random.default_rng(0), noise.new_state(0), np.empty(2**16, np.float32)
    ensemble = partial(simulate, protocol, shots=1024, f0_hz=F0_HZ, Q=90, threads=1)

    def draw() -> None:
        for _ in range(2000):
            noise.fill(state, normals)

    contenders: dict[str, tuple[Callable[[], object], int]] = {
        "scalar loop": (
            partial(scalar_shots, rng, x0, x1, 2e-6 * math.pi * F0_HZ, 90.0, 64),
            64 * steps,
        ),
        "ensemble, delay 1 us": (partial(ensemble, delay_us=1), 1024 * steps),
        "ensemble, delay 2.5 us": (partial(ensemble, delay_us=2.5), 1024 * steps),
        "its noise alone": (draw, 2000 * normals.size),
    }
    rounds = [[_cpu_s(run) / count for run, count in contenders.values()] for _ in range(8)][1:]
    ratios = {}
    for column, name in enumerate(contenders):
        step_ns = 1e9 * statistics.median(row[column] for row in rounds)
        ratios[name] = statistics.median(row[0] / row[column] for row in rounds)
        print(f"{name:26}{step_ns:6.2f} ns a step   ratio {ratios[name]:5.1f}")
    return ratios["ensemble, delay 1 us"] >= SPEED_TARGET


def _cpu_s(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def memory() -> bool:
    protocol = built_in("repeated-erasure", tau_ms=1)
    run = partial(simulate, protocol, f0_hz=F0_HZ, Q=10, density_bins=100, threads=2)
    run(shots=1)
    peaks = []
    for shots in (2000, 20_000):
        tracemalloc.start()
        run(shots=shots)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        print(f"{shots:6} shots: {peaks[-1]:.0f} MB at the peak")
    return peaks[1] < 1.5 * peaks[0]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reference, models, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part called {unknown.pop()!r}")
    outcomes = [parts[name]() for name in chosen]
    sys.exit(0 if all(outcomes) else 1)
