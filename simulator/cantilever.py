"""One bending mode: x'' + x'/Q + x = force + sqrt(2 T/Q) xi, with xi unit white noise.

Time is in 1/omega, x in the mode's thermal rms at T = 1, and a force is the x that it would hold.
The equation is linear, so a step of any length has an exact solution.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from simulator.world_jit import fma, part

Pair = tuple[float, float]


class Propagator(NamedTuple):
    """In one step, (x, v) becomes from_x x + from_v v + from_bath xi, with xi a normal number."""

    from_x: Pair
    from_v: Pair
    from_bath: Pair


@register_jitable
def propagator(step: float, Q: float, temperature: float) -> Propagator:
    """The free decay over `step`, and the bath's push from a single normal number.

    Equilibrium has covariance T times the identity, so a step A must add T (1 - A A'). The bath's
    push is the first column of its Cholesky factor. The second is worth (1 + 1/Q^2) step^2/12
    of the variance, 1e-6 by default: `jump` adds it, and short steps save a random number.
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
    return Propagator((xx, -odd), (odd, vv), (rms * noise_x, rms * noise_v))


@register_jitable
def force_response(duration: float, Q: float) -> Pair:
    """The x and v of a mode at rest after a unit force has acted for `duration`."""
    x, v = propagator(duration, Q, 1.0).from_x
    return 1.0 - x, -v


@part
def move(p: Propagator, motion: Pair, normal: float) -> Pair:
    """(x, v) one step later, with no force."""
    x, v = motion
    return fma(p.from_x, x, fma(p.from_v, v, fma(p.from_bath, normal, (0.0, 0.0))))


def jump(motion: Pair, step: float, Q: float, temperature: float, normals: Pair) -> Pair:
    """(x, v) after a `step` of any length with no force."""
    (xx, vx), (xv, vv), (bath_x, bath_v) = propagator(step, Q, temperature)
    rest = math.sqrt(max(temperature * (1.0 - xx**2 - xv**2) - bath_x**2, 0.0))
    x, v = motion
    return (
        xx * x + xv * v + bath_x * normals[0] + rest * normals[1],
        vx * x + vv * v + bath_v * normals[0],
    )
