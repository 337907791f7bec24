"""How much a late switch cools the lever.

Averaged over the lever's crossings, the switch is a spring of negative stiffness. A spring that
acts late by the time t is also a friction: its stiffness times omega0 t, with no noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from labctl.theory.erasure import Erasure, erasure_of
from labctl.theory.repeated import repeated_erasure
from labctl.theory.simple import simple_model
from labctl.values.arrays import Floats
from protocols import Protocol

# Shares of a shot, spread by the golden ratio so that no repeated operation falls between them.
_WHEN = np.arange(1, 4097) * (math.sqrt(5) - 1) / 2 % 1


class Cooling(NamedTuple):
    """The energy that a delay takes from the lever, as a `share` `of` something."""

    share: float
    of: str


def switch_stiffness(x0: Floats, x1: Floats, temperature: Floats | float = 1.0) -> Floats:
    """The force's jump, 2 x1, times the density of x at the threshold. It is at most 0.295."""
    x0, x1 = np.array([x0, x1]) / np.sqrt(2 * temperature)
    # Each side's Boltzmann weight, over that of the threshold.
    sides = erfcx(np.maximum(-x1 - x0, -20)) + erfcx(np.maximum(x0 - x1, -20))
    return np.asarray(4 / math.sqrt(math.pi) * x1 / sides)


def peak_switch_stiffness(protocol: Protocol) -> float:
    x0, x1, _ = protocol.at(_WHEN * protocol.duration_s)
    return float(switch_stiffness(x0, x1).max())


def delay_cooling(protocol: Protocol, delay_s: float, *, f0_hz: float, Q: float) -> Cooling:
    """To first order in the delay.

    The built-in erasure has its temperature and work from the RE model. Any other protocol is taken
    to stay at the bath's temperature and to cost ln 2 for each bit that it sets.
    """
    t_s, omega0 = _WHEN * protocol.duration_s, 2 * math.pi * f0_hz
    temperature: Floats | float = 1.0
    if erasure := erasure_of(protocol, f0_hz=f0_hz, Q=Q):
        # One that diverges is lost within a few erasures, so its first stands for it.
        count = 1 if simple_model(erasure).diverges else min(erasure.erasures, Erasure.erasures)
        model = repeated_erasure(replace(erasure, erasures=count))
        within_ms = 1e3 * t_s % erasure.period_ms
        temperature = np.interp(within_ms, model.fold_t_ms, 2 * model.kinetic_folded_kT)
        energy_kT, of = erasure.erasures * model.work_sat_kT, "the work"
    elif bits := sum(operation.target is not None for operation in protocol.operations):
        energy_kT, of = bits * math.log(2), "Landauer's ln 2"
    else:
        energy_kT, of = omega0 * protocol.duration_s / Q, "what the bath gives it"
    x0, x1, _ = protocol.at(t_s)
    power = omega0 * delay_s * np.mean(switch_stiffness(x0, x1, temperature) * temperature)
    return Cooling(float(power * omega0 * protocol.duration_s / energy_kT), of)
