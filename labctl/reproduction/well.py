"""The potential that a histogram of x implies, by Boltzmann's law."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import curve_fit

from labctl.values.arrays import Floats
from labctl.values.curves import Curves

_FITTED_BELOW_KT = 7.0
"""Higher up the walls, too few excursions come for the logarithm to be fair."""


@dataclass(frozen=True, eq=False)
class ImpliedPotential:
    x: Floats
    potential_kT: Floats
    """NaN where the lever never came."""
    stiffness: float
    x1: float

    @property
    def barrier_kT(self) -> float:
        return self.stiffness * self.x1**2 / 2

    def fitted_kT(self, x: Floats) -> Floats:
        return _two_parabolas(x, self.stiffness, self.x1, 0.0)


def invert_histogram(curves: Curves) -> ImpliedPotential:
    """U = -ln P(x), and the fit of stiffness (|x| - x1)^2 / 2 to it, with both free."""
    counts = curves.counts.sum(axis=0, dtype=float)
    potential = -np.log(np.where(counts > 0, counts, np.nan) / counts.max())
    low = potential < _FITTED_BELOW_KT
    guess = 1.0, abs(curves.x[counts.argmax()]), 0.0
    (stiffness, x1, floor), _ = curve_fit(_two_parabolas, curves.x[low], potential[low], guess)
    return ImpliedPotential(curves.x, potential - floor, float(stiffness), float(x1))


def _two_parabolas(x: Floats, stiffness: float, x1: float, floor: float) -> Floats:
    return stiffness * (np.abs(x) - x1) ** 2 / 2 + floor
