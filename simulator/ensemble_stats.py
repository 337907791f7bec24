"""The sums behind `protocols.averages`, in a form that batches can add up."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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
