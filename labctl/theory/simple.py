"""The paper's simple model: each merge doubles the temperature, and each wait cools it."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.theory.erasure import HOLD_MS, Erasure
from labctl.values.arrays import Floats

_HOTTEST = 1e100  # stands for a temperature that has overflowed


@dataclass(frozen=True, eq=False)
class SimpleModel:
    """The paper's simple model of the heating. Temperatures are in T0, the bath's."""

    A: float
    """The share of one merge's excess temperature that reaches the next. From 1 up it diverges."""
    saturation_temperature: float
    """The limit of the temperature after a merge, 1 + 1/(1 - A); infinite if it diverges."""
    peak_temperature: Floats
    """At the end of each merge."""
    end_temperature: Floats
    """At the end of each erasure."""

    @property
    def diverges(self) -> bool:
        return self.A >= 1


def simple_model(erasure: Erasure) -> SimpleModel:
    """A = exp(-(tau + 2 ms) omega0/Q) (2 - omega0 tau/Q), and the temperatures that follow.

    `relax_ms` lengthens the wait, and `cold_Q` cools faster and further during it. The merge's
    heat loss is taken to first order, so the temperatures hold only while omega0 tau < Q.

    Source: arXiv:2306.15573, section "Simple Model". Temperatures are in T0.
    """
    kept, gain = _factors(erasure, erasure.tau_ms)
    cold, A = erasure.cold_temperature, kept * gain
    peaks, peak = np.empty(erasure.erasures), 2.0
    offset = gain * (1 - kept) * cold + 2 - gain
    for index in range(erasure.erasures):
        peaks[index], peak = peak, min(A * peak + offset, _HOTTEST)
    saturation = offset / (1 - A) if A < 1 else math.inf
    return SimpleModel(A, saturation, peaks, cold + kept * (peaks - cold))


def frontier_tau_ms(erasure: Erasure) -> float | None:
    """The tau at which A = 1, all else as given, or None if no tau is short enough to diverge."""
    from scipy.optimize import brentq  # slow to import, and every command imports this module

    def excess(tau_ms: float) -> float:
        return math.prod(_factors(erasure, tau_ms)) - 1

    # At omega0 tau = Q the merge's gain is down to 1, so A is below 1.
    return float(brentq(excess, 0, erasure.Q / erasure.rad_per_ms)) if excess(0) > 0 else None


def _factors(erasure: Erasure, tau_ms: float) -> tuple[float, float]:
    """The share of an excess temperature that a wait keeps, and a merge's gain on it."""
    wait = (erasure.relax_ms + tau_ms + HOLD_MS) * erasure.rad_per_ms
    return math.exp(-wait * erasure.cold_friction), 2 - tau_ms * erasure.rad_per_ms / erasure.Q
