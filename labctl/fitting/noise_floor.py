"""The detection noise of one record, read off the record itself."""

import numpy as np

from labctl.fitting.motion import Lever, fast_length, spectra, window
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration

_BAND = (4.0, 12.0)
"""In f0: above the lever's own motion, and up to where the velocity filter cuts off."""
_TOP_SHARE_OF_RATE = 0.34
_MODE2_REACH = 0.2
_TAPER_PERIODS = 1.5


def noise_density(x: Floats, step_s: float, calibration: Calibration) -> float | None:
    """The one-sided white density that would add as much to v^2, in (the unit of x)^2 / Hz.

    Rounding to few bits is far from white, so each frequency is weighted as the velocity weights
    it. x is in sigma0. None if the record is too short to tell.
    """
    lever, size = Lever(calibration.f0_hz, calibration.Q), fast_length(max(x.size, 1))
    top_hz = min(_BAND[1] * lever.f0_hz, _TOP_SHARE_OF_RATE / step_s)
    if size * step_s * top_hz < 8:
        return None
    x = x[(x.size - size) // 2 :][:size]
    taper = window(size, step_s, round(_TAPER_PERIODS / (lever.f0_hz * step_s)))
    motion = spectra(x, np.zeros(size), taper, top_hz)
    frequency_hz = motion.frequency_hz
    weights = np.where(frequency_hz > min(_BAND[0] * lever.f0_hz, top_hz / 2), frequency_hz**2, 0)
    if calibration.mode2_hz:
        weights[np.abs(frequency_hz / calibration.mode2_hz - 1) < _MODE2_REACH] = 0
    if not weights.any():
        return None
    beyond_thermal = np.abs(motion.own_force(lever)) ** 2 - lever.force_density(1.0)
    densities = beyond_thermal / np.abs(lever.stiffness(frequency_hz)) ** 2
    return float(np.average(densities, weights=weights))
