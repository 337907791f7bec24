"""Kalman filters for constants that drift at a pace nobody knows beforehand."""

import numpy as np
from numpy.typing import ArrayLike

from labctl.values.arrays import Floats

SWITCH_CHANCE = 1e-5
"""At each reading, that the rig has changed its pace."""


class FilterBank:
    """One filter for each pace, weighted by how well it has foretold the readings.

    These are interacting multiple models (Blom and Bar-Shalom, IEEE Trans. Autom. Control 33, 780,
    1988). On a steady rig the slowest takes over and averages for long; under drift a faster does.

    The state is `drifting` pairs of a value and its rate, then any constants. For each filter,
    `spreads` has the state's first standard errors, and `walks` how much each pair's value and
    rate wander in a second.
    """

    def __init__(self, chances: ArrayLike, spreads: ArrayLike, walks: ArrayLike) -> None:
        self._weights = np.asarray(chances, float) / np.sum(chances)
        self._prior = self._weights.copy()
        spreads = np.asarray(spreads, float)
        self._walk_variances = np.asarray(walks, float) ** 2
        self._values = np.arange(0, self._walk_variances.shape[1], 2)
        self._identity = np.eye(spreads.shape[1])
        self._states = np.zeros(spreads.shape)
        self._covariances = spreads[:, :, None] ** 2 * self._identity
        self._time_s: float | None = None

    def state(self, time_s: float) -> Floats:
        """The best estimate at a time."""
        state = self._weights @ self._states
        if self._time_s is not None:
            state[self._values] += state[self._values + 1] * (time_s - self._time_s)
        return state

    def advance(self, time_s: float) -> None:
        """Move on to the time of the next readings."""
        elapsed_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        self._mix()
        value, rate = self._values, self._values + 1
        step = self._identity.copy()
        step[value, rate] = elapsed_s
        self._states = self._states @ step.T
        covariances = step @ self._covariances @ step.T
        of_value, of_rate = self._walk_variances[:, ::2], self._walk_variances[:, 1::2]
        covariances[:, value, value] += of_value * elapsed_s + of_rate * elapsed_s**3 / 3
        covariances[:, value, rate] += of_rate * elapsed_s**2 / 2
        covariances[:, rate, value] += of_rate * elapsed_s**2 / 2
        covariances[:, rate, rate] += of_rate * elapsed_s
        self._covariances = covariances

    def update(self, row: ArrayLike, reading: float, variance: float) -> None:
        """Take in a reading of `row @ state`."""
        row = np.asarray(row, float)
        shared = self._covariances @ row
        spread = shared @ row + variance
        surprise = reading - self._states @ row
        gain = shared / spread[:, None]
        self._states += gain * surprise[:, None]
        self._covariances -= gain[:, :, None] * shared[:, None, :]
        fit = np.log(self._weights + 1e-300) - (surprise**2 / spread + np.log(spread)) / 2
        weights = np.exp(fit - fit.max())
        self._weights = weights / weights.sum()

    def loosen(self, index: int, spread: float) -> None:
        """Allow for an unseen change of this size in one element of the state."""
        self._covariances[:, index, index] += spread**2

    def _mix(self) -> None:
        """Start each filter from the chance that it, or any other, held until now."""
        joint = SWITCH_CHANCE * np.outer(self._prior, self._weights)
        joint += np.diag((1 - SWITCH_CHANCE) * self._weights)
        self._weights = joint.sum(axis=1)
        shares = joint / self._weights[:, None]
        states = shares @ self._states
        apart = self._states - states[:, None]
        self._covariances = np.einsum("ij,jkl->ikl", shares, self._covariances)
        self._covariances += np.einsum("ij,ijk,ijl->ikl", shares, apart, apart)
        self._states = states
