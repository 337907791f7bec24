"""How often a hot lever crosses the barrier, and what that does to the success rate."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from labctl.errors import InputError
from labctl.theory.erasure import JUDGED_MS, Erasure
from labctl.values.arrays import Floats


def escape_rate(barrier_over_kT: ArrayLike) -> Floats:
    """Gamma/omega0 in the double well: exp(-b) / (pi (1 + erf(sqrt b))).

    b is the barrier over the lever's own kT. Source: the integral in arXiv:2306.15573, section
    "Quantitative Model", in closed form.
    """
    b = np.asarray(barrier_over_kT, dtype=float)
    if not np.all(b >= 0):
        raise InputError("a barrier must be 0 or more")
    return np.exp(-b) / (np.pi * (1 + erf(np.sqrt(b))))


def success_rate(erasure: Erasure, temperatures: ArrayLike) -> Floats:
    """The chance that erasures 0 to i all succeed, from the temperature at the end of each.

    The product of 1 - Gamma t, with t the 1.5 ms that are judged (the paper takes the whole 2 ms
    hold). A factor below 0 is a certain failure. `temperatures` are in T0, the bath's.

    Source: arXiv:2306.15573, section "Quantitative Model".
    """
    rate = escape_rate(erasure.barrier_kT / np.asarray(temperatures, dtype=float))
    return np.cumprod(np.maximum(1 - rate * erasure.rad_per_ms * JUDGED_MS, 0), dtype=np.float64)
