"""The zero of x during a calibration: a straight line through that of each record."""

import math

import numpy as np

from labctl.calibration.probe import Probe, Record
from labctl.errors import RunError
from labctl.fitting.motion import Lever, Taper, rest_position
from labctl.values.arrays import Floats

MAX_SCATTER = 0.2
"""In sigma0, about a steady drift."""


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
        errors = np.sqrt(variances * lever.force_density(sigma0_rad))
        design = np.column_stack([1 / errors, (times_s - time_s) / errors])
        inverse = np.linalg.inv(design.T @ design)
        line = inverse @ design.T @ (phases_rad / errors)
        freedom = errors.size - 2
        excess = float(np.sum((phases_rad / errors - design @ line) ** 2)) / freedom
        if excess < 1 + 4 * math.sqrt(2 / freedom):  # no more than chance
            excess = 1.0
        wander = math.sqrt(excess - 1) * float(np.median(errors)) / sigma0_rad
        if wander > MAX_SCATTER:
            raise RunError(
                f"the zero wanders by {wander:.2g} σ0 from second to second. The bias is "
                "unsteady, or the lever still creeps: raise setup.settle_s"
            )
        return float(line[0]), math.sqrt(excess * inverse[0, 0])
