"""How well a count of successes pins down a success rate."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from protocols.model import Floats

CONFIDENCE = 0.95
RARE = 0.01
"""Failures rarer than this are shown as an error rate."""


def success_interval(rate: ArrayLike, shots: int) -> tuple[Floats, Floats]:
    """The ends of the exact 95% interval of a success rate. It has a width even if no shot failed.

    Source: Clopper and Pearson, Biometrika 26, 404 (1934).
    """
    # Of thousands of operations, many share their count.
    counts, where = np.unique(np.rint(np.multiply(rate, shots)), return_inverse=True)
    tail = (1 - CONFIDENCE) / 2
    low = np.where(counts == 0, 0.0, betaincinv(counts, shots - counts + 1, tail))
    high = np.where(counts == shots, 1.0, betaincinv(counts + 1, shots - counts, 1 - tail))
    return low[where], high[where]


def describe_success(rate: float, shots: int, title: str = "") -> str:
    """Such as "96.6% (95.7 to 97.4)", or "error rate 0.0015 (0.00031 to 0.0044)".

    `title` goes before all but an error rate, which brings its own.
    """
    if not math.isfinite(rate):
        return f"{title}none"
    low, high = map(float, success_interval(rate, shots))
    if rate == 1 and 1 - low < RARE:
        return f"error rate below {1 - low:.2g}"
    if 0 < 1 - rate < RARE:
        return f"error rate {1 - rate:.2g} ({1 - high:.2g} to {1 - low:.2g})"
    digits = min(max(1 - math.floor(math.log10(100 * (high - low))), 0), 6)
    return f"{title}{100 * rate:.{digits}f}% ({100 * low:.{digits}f} to {100 * high:.{digits}f})"
