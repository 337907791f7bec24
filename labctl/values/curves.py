"""P(x,t), K(t) and the kinetic temperature of a run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labctl.values.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """Averages over shots against time. Each `_se` is a standard error; NaN means no shots."""

    shots: int
    t_ms: Floats
    x: Floats
    """Centres of the position bins, in sigma0."""
    counts: NDArray[np.uint32]
    """Shape (time, position): how many shots were in each bin."""
    kinetic_kT: Floats
    """The mean of v²/2 over all shots, less what detection noise adds."""
    kinetic_kT_se: Floats
    kinetic_surviving_kT: Floats
    """The same over the shots that survive the operation under way."""
    kinetic_surviving_kT_se: Floats
    temperature_T0: Floats
    """The variance of v over shots, in T0 (arXiv:2306.15573, section "Kinetic temperature")."""
    temperature_T0_se: Floats
    temperature_surviving_T0: Floats
    temperature_surviving_T0_se: Floats

    @property
    def density(self) -> NDArray[np.float32]:
        """P(x,t) in 1/sigma0, shaped (time, position)."""
        return self.counts.astype(np.float32) / np.float32(max(self.shots, 1) * self._bin_width)

    @property
    def density_se(self) -> NDArray[np.float32]:
        density = self.density
        variance = density * np.maximum(1 / self._bin_width - density, 0) / max(self.shots, 1)
        return np.sqrt(variance, dtype=np.float32)

    @property
    def _bin_width(self) -> float:
        return float(self.x[1] - self.x[0])
