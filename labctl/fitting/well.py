"""The check of a calibration: an equilibrium histogram, inverted into the double well."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.values.arrays import Floats
from labctl.values.plots import Plot, Series

_BIN = 0.1
_REACH = 12.0
_LEAST_COUNTS = 20

EDGES = np.arange(-_REACH, _REACH + _BIN / 2, _BIN)
"""Of the histogram, in sigma0."""


@dataclass(frozen=True)
class Well:
    barrier_kT: float
    barrier_se: float
    expected_kT: float
    plot: Plot


def relative_error(Q: float, omega0: float, duration_s: float) -> float:
    """Of a variance measured over this time: the energy forgets itself in Q/omega0."""
    return math.sqrt(2 * (Q + 1 / Q) / (omega0 * duration_s))


def invert(counts: Floats, x1: float, error: float) -> Well:
    """Fit U = (|x| - centre)^2 / (2 width^2) to U = -ln P, by the histogram's likelihood.

    Few trajectories reach the top of the barrier, so reading it off there would take minutes.
    Hops are as rare, so each well counts for half whatever time the lever spent in it.
    """
    x = (EDGES[:-1] + EDGES[1:]) / 2
    distance = np.abs(x)

    def moments(weights: Floats) -> tuple[float, float]:
        mean = float(np.average(distance, weights=weights))
        return mean, float(np.average((distance - mean) ** 2, weights=weights))

    # In this family the likelihood is greatest where the first two moments agree.
    mean, variance = moments(counts)
    centre, spread = mean, max(variance, _BIN**2)
    for _ in range(30):
        model = np.exp(-((distance - centre) ** 2) / (2 * spread))
        model_mean, model_variance = moments(model)
        centre = max(centre + mean - model_mean, 0.0)
        spread = max(spread + variance - model_variance, _BIN**2)
    spread -= _BIN**2 / 12
    barrier_kT = centre**2 / (2 * spread)

    sides = np.where(x < 0, counts[x < 0].sum(), counts[x > 0].sum())
    seen = counts >= _LEAST_COUNTS
    energy = -np.log(counts[seen] / sides[seen] * model.sum() / 2)
    grid = np.linspace(-1, 1, 401) * (x1 + 4)
    series = (
        Series("−ln P(x)", x[seen], energy),
        Series("as set", grid, (np.abs(grid) - x1) ** 2 / 2, "line"),
    )
    expected_kT = x1**2 / 2
    title = f"Barrier set to {expected_kT:.2f} kT: {barrier_kT:.2f} ± {error * expected_kT:.2f} kT"
    plot = Plot("double-well", title, "x (σ0)", "U (kT)", series)
    return Well(barrier_kT, error * expected_kT, expected_kT, plot)
