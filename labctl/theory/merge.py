"""The SE model's equation for the temperature T while two wells merge. Time is in 1/omega0.

The lever is taken to be in equilibrium at T in the present double well. With a = x1/sqrt(2T) and
V = 1 + erf(a), its thermal energy is E = T + T^2 d(ln V)/dT, and

    dE/dt = -T d(ln V)/dx1 dx1/dt - (T - 1)/Q + Gamma Pi E_D.

The first term is the work. The second is the heat, which the paper's Methods add by mistake. The
third is the deterministic energy E_D of the share Pi of levers still in their first well, which
turns thermal as they cross at the escape rate Gamma.
"""

import math

import numpy as np
from numba import njit

from labctl.values.arrays import Floats


@njit(inline="always")
def _rates(x1: float, temperature: float, speed: float) -> tuple[float, float, float, float]:
    """Thermal power, what of it goes into warming, the heat capacity dE/dT, and Gamma."""
    a = x1 / math.sqrt(2 * temperature)
    escape = math.exp(-a * a) / (math.pi * (1 + math.erf(a)))
    slope = 2 * math.sqrt(math.pi) * escape  # d(ln V)/da, so that E = T (1 - a slope/2)
    bend = slope * (1 - 2 * a * a - a * slope)  # d(a slope)/da
    push = speed * math.sqrt(temperature / 2)
    return push * slope, push * (slope - bend / 2), 1 - a * slope / 2 + a * bend / 4, escape


@njit(inline="always")
def _relax(temperature: float, power: float, capacity: float, Q: float, time: float) -> float:
    """Solve capacity dT/dt = power - (T - 1)/Q exactly, so that no step is too long."""
    return temperature - (1 + power * Q - temperature) * math.expm1(-time / (Q * capacity))


@njit(cache=True, nogil=True)
def merge(
    temperature: float, X1: float, duration: float, Q: float, energy_d: Floats, work_d: Floats
) -> tuple[Floats, Floats, float]:
    """T and Pi on an even grid over the merge, and the work, by the exponential midpoint rule.

    `energy_d` and `work_d` are the deterministic energy and running work on that grid, before Pi.
    """
    steps = energy_d.size - 1
    step, speed = duration / steps, X1 / duration
    temperatures, staying = np.empty(steps + 1), np.empty(steps + 1)
    temperatures[0], staying[0], work = temperature, 1.0, 0.0
    for n in range(steps):
        x1, mean_energy_d = X1 * (1 - n / steps), (energy_d[n] + energy_d[n + 1]) / 2
        _, warming, capacity, escape = _rates(x1, temperature, speed)
        released = -staying[n] * math.expm1(-escape * step) * mean_energy_d / step
        halfway = _relax(temperature, warming + released, capacity, Q, step / 2)

        power, warming, capacity, escape = _rates(x1 - speed * step / 2, halfway, speed)
        staying[n + 1] = staying[n] * math.exp(-escape * step)
        released = (staying[n] - staying[n + 1]) * mean_energy_d / step
        temperature = temperatures[n + 1] = _relax(
            temperature, warming + released, capacity, Q, step
        )
        work += power * step + (work_d[n + 1] - work_d[n]) * (staying[n] + staying[n + 1]) / 2
    return temperatures, staying, work
