"""Notices, from the preludes of a run, that the rig is no longer the one that was calibrated.

Drift tracking follows the zero, sigma0 and Q. It takes f0 and the drive's gain on trust.
"""

import math

import numpy as np

from labctl.fitting.motion import Complexes, Motion

GAIN_TOLERANCE = 0.05
F0_TOLERANCE = 0.02

_SIGMAS = 5.0
_MEMORY = 0.9
"""The weight that earlier readings keep at each new one, so that a late change shows too."""
_LEAST_DRIVE_STEP = 1.0
"""In sigma0. Across a smaller one, drift of the zero could pass for an error of gain."""
_BAND = 0.6
"""From this share of f0 to its inverse, the thermal force is uncorrelated with x."""
_REMEDY = "Figures from this run will be wrong: calibrate again."


class _Slope:
    """A least-squares slope through the origin, which forgets old readings."""

    def __init__(self) -> None:
        self._products = self._squares = self._variance = 0.0

    def add(self, products: float, squares: float, noise_variance: float) -> None:
        self._products = _MEMORY * self._products + products
        self._squares = _MEMORY * self._squares + squares
        self._variance = _MEMORY**2 * self._variance + squares * noise_variance

    def beyond(self, tolerance: float) -> float | None:
        """The slope, if it is surely not 0 and is further from 0 than `tolerance`."""
        least = max(tolerance * self._squares, _SIGMAS * math.sqrt(self._variance))
        return self._products / self._squares if abs(self._products) > least else None


class MisfitWatch:
    def __init__(self, f0_hz: float) -> None:
        self._f0_hz = f0_hz
        self._gain, self._stiffness = _Slope(), _Slope()
        self._last_rest: tuple[float, float, float] | None = None
        self._told: set[str] = set()

    def see_rest(self, rest: float, drive: float, variance: float, *, afresh: bool = False) -> None:
        """Where the lever would rest must not depend on the drive. `afresh` follows a break."""
        if self._last_rest and not afresh:
            last_rest, last_drive, last_variance = self._last_rest
            if abs(step := drive - last_drive) > _LEAST_DRIVE_STEP:
                self._gain.add(step * (rest - last_rest), step**2, variance + last_variance)
        self._last_rest = rest, drive, variance

    def see_motion(self, motion: Motion, residual: Complexes, force_density: float) -> None:
        """With the right f0, the force that the equation leaves over is not in phase with x."""
        ratio = motion.frequency_hz / self._f0_hz
        band = (ratio > _BAND) & (ratio < 1 / _BAND)
        x = motion.x[band]
        in_phase = float(np.vdot(x, residual[band]).real)
        self._stiffness.add(in_phase, float(np.vdot(x, x).real), force_density)

    def new_warnings(self) -> list[str]:
        """Each is given once."""
        found = {}
        if (error := self._gain.beyond(GAIN_TOLERANCE)) is not None:
            found["gain"] = (
                f"The drive moves the lever {1 + error:.2f} times as far as the calibration says. "
                f"Check the drive's wiring and the bias. {_REMEDY}"
            )
        elif (error := self._stiffness.beyond(2 * F0_TOLERANCE)) is not None:
            found["f0"] = (
                f"The lever rings near {self._f0_hz * math.sqrt(max(1 - error, 0)):.0f} Hz, and "
                f"the calibration has {self._f0_hz:.0f} Hz. {_REMEDY}"
            )
        new = [message for kind, message in found.items() if kind not in self._told]
        self._told |= found.keys()
        return new
