"""The detection noise of one record, read off the record itself."""

import numpy as np

from labctl.fitting.motion import Lever, fast_length, spectra, window
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration

_QUIET_FROM = 4.0
"""In f0. Above it, the lever's own motion is little more than the thermal force's known tail."""
_LOWEST_BAND = 1.8
"""The noise from there to this multiple of it stands for the noise that motion hides."""
_MODE2_REACH = 0.2
_TAPER_PERIODS = 0.5
_FEWEST_BINS = 3


def noise_density(
    x: Floats, step_s: float, calibration: Calibration, velocity_taps: Floats
) -> float | None:
    """The one-sided white density that would add as much to v^2, in sigma0^2/Hz, for x in sigma0.

    Rounding to few bits is far from white, so each frequency is weighted as the velocity's filter
    weights it. None if the record is too short to tell.
    """
    lever, size = Lever(calibration.f0_hz, calibration.Q), fast_length(max(x.size, 1))
    if size < 8 * _FEWEST_BINS:
        return None
    taper = window(size, step_s, round(_TAPER_PERIODS / (lever.f0_hz * step_s)))
    motion = spectra(x[(x.size - size) // 2 :][:size], np.zeros(size), taper, 0.48 / step_s)
    frequency_hz = motion.frequency_hz
    quiet_hz = min(_QUIET_FROM * lever.f0_hz, 0.2 / step_s)
    is_quiet = frequency_hz > quiet_hz
    if calibration.mode2_hz:
        is_quiet &= np.abs(frequency_hz / calibration.mode2_hz - 1) > _MODE2_REACH
    lowest = is_quiet & (frequency_hz < _LOWEST_BAND * quiet_hz)
    if lowest.sum() < _FEWEST_BINS:
        lowest = is_quiet
    if not lowest.any():
        return None
    beyond_thermal = np.abs(motion.own_force(lever)) ** 2 - lever.force_density(1.0)
    densities = beyond_thermal / np.abs(lever.stiffness(frequency_hz)) ** 2
    densities[~is_quiet] = np.average(densities[lowest], weights=frequency_hz[lowest] ** 2)
    points = 8 * velocity_taps.size
    passed = np.abs(np.fft.rfft(velocity_taps, points)) ** 2
    weights = np.interp(frequency_hz, np.fft.rfftfreq(points, step_s), passed)
    return float(np.average(densities, weights=weights))
