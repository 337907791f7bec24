"""Means over shots and their standard errors, from sums that batches can add up.

Every figure is a ratio: an amount summed over shots, over a weight summed over shots (1 for a shot
that survives, say, or its number of surviving operations). Shots are independent, but the
operations of one shot are not, so the error is that of a ratio estimator with shots as clusters.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOMENTS = 6
"""With amounts a and weights n: the sums of a, n, a^2, a n, n^2, and the shots with n > 0."""


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def add_moments(moments: Floats, values: NDArray[np.floating], weights: Floats) -> None:
    """Add values[figure, shot], each its shot's own mean, to moments[figure].

    `weights` has one row per figure, or one row for them all.
    """
    for figure in range(values.shape[0]):
        row = min(figure, weights.shape[0] - 1)
        sum_a = sum_n = sum_aa = sum_an = sum_nn = shots = 0.0
        for shot in range(values.shape[1]):
            n = weights[row, shot]
            a = values[figure, shot] * n
            sum_a += a
            sum_n += n
            sum_aa += a * a
            sum_an += a * n
            sum_nn += n * n
            shots += 1.0 if n > 0 else 0.0
        for column, value in enumerate((sum_a, sum_n, sum_aa, sum_an, sum_nn, shots)):
            moments[figure, column] += value


@njit(cache=True, nogil=True)
def add_to_fold(
    folded: Floats, weights: Floats, binned: NDArray[np.float32], steps: Floats, alive: Floats
) -> None:
    """Add one operation's bins to each surviving shot's own folded sums."""
    for row in range(steps.size):
        for shot in range(alive.size):
            folded[row, shot] += binned[row, shot] * alive[shot]
            weights[row, shot] += steps[row] * alive[shot]


def mean_and_error(moments: Floats) -> tuple[Floats, Floats]:
    """The mean is NaN with no shot behind it, and the error with fewer than two."""
    a, n, aa, an, nn, shots = np.moveaxis(moments, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = a / n
        scatter = np.maximum(aa - 2 * mean * an + mean**2 * nn, 0)
        return mean, np.where(shots > 1, np.sqrt(scatter * shots / (shots - 1)) / n, np.nan)
