"""One bending mode: x'' + x'/Q + x = force + sqrt(2 T/Q) xi, with xi unit white noise.

Time is in 1/omega, x in the mode's thermal rms at T = 1, and a force is the x that it would hold.
The equation is linear, so a step of any length has an exact solution.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable


class Propagator(NamedTuple):
    """One step: x becomes xx x + xv v + noise_x xi, and v becomes vx x + vv v + noise_v xi."""

    xx: float
    xv: float
    vx: float
    vv: float
    noise_x: float
    noise_v: float


@register_jitable
def propagator(step: float, Q: float, temperature: float) -> Propagator:
    """The free decay over `step`, and the bath's push from a single normal number.

    Equilibrium has covariance T times the identity, so a step A must add T (1 - A A'). The noise
    terms are the first column of its Cholesky factor. The second column is worth step^2/12 of the
    variance (1e-6 by default): `jump` adds it, and short steps save a random number.
    """
    decay = 0.5 / Q
    frequency = math.sqrt(abs(1.0 - decay * decay))
    if frequency < 1e-6:
        even = math.exp(-decay * step)
        odd = step * even
    elif decay < 1.0:
        envelope = math.exp(-decay * step)
        even = envelope * math.cos(frequency * step)
        odd = envelope * math.sin(frequency * step) / frequency
    else:
        slow = math.exp((frequency - decay) * step)
        fast = math.exp(-(frequency + decay) * step)
        even = 0.5 * (slow + fast)
        odd = 0.5 * (slow - fast) / frequency
    xx, vv = even + decay * odd, even - decay * odd
    noise_v = math.sqrt(max(1.0 - odd * odd - vv * vv, 1e-300))
    noise_x = min(2.0 * decay * odd * odd / noise_v, 1.0)
    rms = math.sqrt(temperature)
    return Propagator(xx, odd, -odd, vv, rms * noise_x, rms * noise_v)


@register_jitable
def force_response(duration: float, Q: float) -> tuple[float, float]:
    """The x and v of a mode at rest after a unit force has acted for `duration`."""
    free = propagator(duration, Q, 1.0)
    return 1.0 - free.xx, free.xv


def jump(
    x: float, v: float, step: float, Q: float, temperature: float, normals: tuple[float, float]
) -> tuple[float, float]:
    """The state after a `step` of any length with no force, given two normal numbers."""
    p = propagator(step, Q, temperature)
    rest = math.sqrt(max(temperature * (1.0 - p.xx**2 - p.xv**2) - p.noise_x**2, 0.0))
    return (
        p.xx * x + p.xv * v + p.noise_x * normals[0] + rest * normals[1],
        p.vx * x + p.vv * v + p.noise_v * normals[0],
    )
