"""P(x,t), K(t) and the kinetic temperature, summed over shots in constant memory."""

import numba
import numpy as np
from numpy.typing import NDArray

from labctl.analysis.shot import Trajectory
from labctl.values.arrays import Floats
from labctl.values.curves import Curves
from protocols import Protocol

X_BINS = 150
# Running sums kept at each time: shots, v, v^2, v^3, v^4 and the excess variance.
_SUMS = 6


class CurveSums:
    def __init__(self, protocol: Protocol, t_s: Floats) -> None:
        self._t_s = t_s
        # Wide enough for a lever that was left in the wrong well and swings through the other.
        self._reach = 2 * max(float(np.abs(protocol.x1).max()), abs(protocol.rest_x1)) + 5
        # Unlike `zeros`, `full` claims its memory now, and not while the first shot is awaited.
        self.counts = np.full((t_s.size, X_BINS), 0, np.uint32)
        self.sums = np.full((2, t_s.size, _SUMS), 0.0)
        """Surviving shots first, then failed ones."""

    @property
    def shots(self) -> int:
        return round(self.sums[:, 0, 0].sum())

    def add(self, shot: Trajectory) -> None:
        _add(
            self.counts,
            self.sums,
            shot.x,
            shot.v,
            shot.excess_variance,
            shot.surviving_points,
            self._reach,
        )

    def curves(self, energy_error: float) -> Curves:
        """`energy_error` is the calibration's relative error on any energy."""
        every = _kinetics(self.sums[0] + self.sums[1], energy_error)
        surviving = _kinetics(self.sums[0], energy_error)
        return Curves(
            self.shots,
            self._t_s * 1e3,
            ((np.arange(X_BINS) + 0.5) * 2 / X_BINS - 1) * self._reach,
            self.counts.copy(),
            *every[:2],
            *surviving[:2],
            *every[2:],
            *surviving[2:],
        )


@numba.njit(cache=True, nogil=True)
def _add(
    counts: NDArray[np.uint32],
    sums: Floats,
    x: Floats,
    v: Floats,
    excess: float,
    surviving: int,
    reach: float,
) -> None:
    bins = counts.shape[1]
    for k in range(x.size):
        position = (x[k] + reach) * (bins / (2 * reach))
        if 0 <= position < bins:
            counts[k, int(position)] += 1
    # Every count is a cache miss, and in a short loop of their own many are fetched at once.
    for k in range(x.size):
        row, v1 = sums[0 if k < surviving else 1, k], v[k]
        v2 = v1 * v1
        for at, term in enumerate((1.0, v1, v2, v2 * v1, v2 * v1 * v1, excess)):
            row[at] += term


def _kinetics(sums: Floats, energy_error: float) -> tuple[Floats, Floats, Floats, Floats]:
    """K, its error, the kinetic temperature and its error."""
    shots = sums[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        m1, m2, m3, m4, excess = sums[:, 1:].T / shots
        freedom = np.where(shots > 1, shots - 1, np.nan)
    kinetic = (m2 - excess) / 2
    variance = m2 - m1 * m1
    temperature = variance * shots / freedom - excess
    central4 = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1))
    kinetic_variance = np.maximum(m4 - m2 * m2, 0) / (4 * freedom)
    temperature_variance = np.maximum(central4 - variance * variance, 0) / freedom
    return (
        kinetic,
        np.sqrt(kinetic_variance + (energy_error * kinetic) ** 2),
        temperature,
        np.sqrt(temperature_variance + (energy_error * temperature) ** 2),
    )
