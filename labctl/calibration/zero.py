"""The zero of x during a calibration: a steady drift, and a random walk if the records show one."""

import math
from typing import NamedTuple

import numpy as np

from labctl.calibration.probe import Probe, Record
from labctl.errors import RunError
from labctl.fitting.motion import Lever, Taper, rest_position
from labctl.values.arrays import Floats

MAX_SCATTER = 0.2
"""In sigma0, about a steady drift."""

_WALKS = np.geomspace(3e-4, 1.0, 25)
"""Those that are tried, in sigma0 after a second."""
_EVIDENCE = 3.0
"""How much likelier, as a logarithm, a walk must make the records. Chance does so 1 time in 140."""


class ZeroLine:
    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._rows: list[tuple[float, float, float]] = []

    def add(self, record: Record, x: Floats, drive: Floats, taper: Taper, lever: Lever) -> None:
        """`x` is in nm from the probe's present zero, and `drive` in DAC volts."""
        rest_nm, _ = rest_position(x, drive, taper, lever)
        phase_rad = self._probe.zero_rad + rest_nm / self._probe.nm_per_rad
        self._rows.append((record.middle_s, phase_rad, taper.mean_variance(1.0)))

    def at(self, time_s: float, lever: Lever, sigma0_nm: float) -> tuple[float, float]:
        """The phase of x = 0 at a time on the rig's clock, and its standard error."""
        times_s, phases_rad, variances = np.array(self._rows).T
        sigma0_rad = sigma0_nm / self._probe.nm_per_rad
        thermal = np.diag(variances * lever.force_density(sigma0_rad))
        since_s = times_s - time_s
        # Two readings share the walk from the time asked for to the nearer of them.
        away_s = np.abs(since_s)
        shared_s = (away_s + away_s[:, None] - np.abs(since_s - since_s[:, None])) / 2
        steady = _fit_line(since_s, phases_rad, thermal)
        wander = steady.scatter / sigma0_rad
        fits = (
            _fit_line(since_s, phases_rad, thermal + (walk * sigma0_rad) ** 2 * shared_s)
            for walk in _WALKS
        )
        best = min(fits, key=lambda fit: fit.cost)
        if best.cost > steady.cost - _EVIDENCE:
            return steady.value, steady.error
        if wander > MAX_SCATTER:
            raise RunError(
                f"the zero wanders by {wander:.2g} σ0 from second to second. The bias is "
                "unsteady, or the lever still creeps: raise setup.settle_s"
            )
        return best.value, best.error


class _Line(NamedTuple):
    value: float
    error: float
    scatter: float
    cost: float
    """Minus the logarithm of the likelihood of what the line leaves over."""


def _fit_line(times_s: Floats, values: Floats, covariance: Floats) -> _Line:
    """Generalised least squares. The value is that at time 0."""
    root = np.linalg.cholesky(covariance)
    design = np.column_stack([np.ones(times_s.size), times_s])
    whitened = np.linalg.solve(root, design)
    inverse = np.linalg.inv(whitened.T @ whitened)
    line = inverse @ whitened.T @ np.linalg.solve(root, values)
    left = values - design @ line
    misfit = np.sum(np.linalg.solve(root, left) ** 2) - np.linalg.slogdet(inverse)[1]
    cost = misfit / 2 + np.log(np.diag(root)).sum()
    return _Line(float(line[0]), math.sqrt(inverse[0, 0]), float(left.std(ddof=2)), float(cost))
