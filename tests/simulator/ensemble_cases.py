"""The reference figures for the ensemble engine. benchmarks/ensemble.py runs them at full size."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from protocols import Operation, Protocol, load
from simulator.ensemble import simulate
from tests import reference

F0_HZ = 1350


class Case(NamedTuple):
    name: str
    protocol: Protocol
    Q: float
    delay_us: float
    shots: int
    figures: dict[str, tuple[float, float]]
    """Each reference value with its own standard error."""
    f0_hz: float = F0_HZ


class Comparison(NamedTuple):
    figure: str
    reference: float
    ours: float
    error: float
    agrees: bool


def built_in(name, **values):
    return load(name).build(values, f0_hz=F0_HZ, Q=90)


def nestbench25():
    period_s = 1 / 1090
    t_s = np.array([0, 0.25, 0.25, 0.5, 0.5, 1.5]) * period_s
    return Protocol(
        name="NESTbench25",
        t_s=t_s,
        x0=[0, 0, 10, 10, 0, 0],
        x1=[5, 0, 0, 5, 5, 5],
        damping=np.zeros(6),
        operations=[Operation(0, t_s[-1], 0, t_s[-1], t_s[-1])],
        rest_x0=0,
        rest_x1=5,
    )


def _repeated(tau_ms, Q, delay_us, rate, work=None, kinetic=None, cold_Q=None):
    # The reference took 1000 to 4000 shots: about 1% on W and K, and under 0.01 on R.
    figures = {"R": (rate, min(0.01, math.sqrt((rate * (1 - rate) + 1e-3) / 1000)))}
    figures |= {name: (v, 0.01 * v) for name, v in (("W", work), ("K", kinetic)) if v}
    name = f"45 erasures, {tau_ms} ms, Q {Q}, delay {delay_us} us"
    name += f", cold_Q {cold_Q}" if cold_Q else ""
    protocol = built_in("repeated-erasure", tau_ms=tau_ms, cold_Q=cold_Q)
    return Case(name, protocol, Q, delay_us, 8192, figures)


def _single(tau_ms, Q, relax_ms, delay_us, work, kinetic=None):
    figures = {"W": (work, 0.01)} | ({"K": (kinetic, 0.01)} if kinetic else {})
    name = f"one erasure, {tau_ms} ms, Q {Q}, relax {relax_ms} ms, delay {delay_us} us"
    protocol = built_in("single-erasure", tau_ms=tau_ms, relax_ms=relax_ms)
    return Case(name, protocol, Q, delay_us, 32_768, figures)


CASES = [
    *(_repeated(*row, *figures) for row, figures in reference.REPEATED.items()),
    *(_repeated(tau_ms, 90, 1, *figures, cold_Q=10) for tau_ms, figures in reference.COLD.items()),
    *(_single(*row, *figures) for row, figures in reference.SINGLE.items()),
    Case(
        "steady double well, x1 1, Q 90, delay 1 us",
        built_in("equilibrium", X1=1, duration_ms=200),
        90, 1, 8192, {"T": (reference.DELAY_COOLED_T0, 0.005)},
    ),
    Case(
        "NESTbench25", nestbench25(),
        7, 0, 1_000_000, {"errors": (reference.NESTBENCH_ERRORS, 0.005 / 3)}, 1090,
    ),
]  # fmt: skip


def compare(case, shots):
    """Each figure agrees if it is within three standard errors, the reference's included."""
    result = simulate(
        case.protocol,
        shots=shots,
        f0_hz=case.f0_hz,
        Q=case.Q,
        delay_us=case.delay_us,
        seed=zlib.crc32(case.name.encode()),
    )
    rate, rate_se = result.success_rate[-1], result.success_rate_se[-1]
    late = result.t_ms > result.t_ms[-1] / 2
    ours = {
        "R": (rate, rate_se),
        "errors": (1 - rate, rate_se),
        "W": (result.work_sat_kT, result.work_sat_kT_se),
        "K": (result.kinetic_peak_kT, result.kinetic_peak_kT_se),
        # An upper bound on the error: that of one instant.
        "T": (2 * result.kinetic_kT[late].mean(), 2 * result.kinetic_kT_se[late].mean()),
    }
    rows = []
    for figure, (expected, reference_error) in case.figures.items():
        value, error = ours[figure]
        agrees = abs(value - expected) <= 3 * math.hypot(error, reference_error)
        rows.append(Comparison(figure, expected, value, error, bool(agrees)))
    return rows
