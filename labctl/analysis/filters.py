"""Band-limited position and velocity.

A plain difference of noisy samples overstates K many times over, and the second bending mode
doubles it. One zero-phase low-pass deals with both; what it lets through of the noise, and what it
takes from the thermal motion, are known and are put right in the variance.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np

from labctl.errors import InputError
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration

# Pass and stop edges, in f0. Switching puts harmonics of f0 into v, so the band is kept wide.
WIDE_BAND = (8.0, 16.0)
# The same, as shares of the second mode's frequency.
MODE_BAND = (0.5, 0.9)
MIN_STEPS_PER_PERIOD = 12
ATTENUATION_DB = 80.0


@dataclass(frozen=True)
class Filters:
    position_taps: Floats
    velocity_taps: Floats
    noise_density: float
    """The calibration's detection noise, in sigma0^2/Hz."""
    noise_band_hz: float
    """Times a white density, the noise that is left in v, in (sigma0 omega0)^2."""
    lost_variance_q: float
    """Thermal variance of v above the band, times Q."""

    def apply(self, x: Floats) -> tuple[Floats, Floats]:
        """x in sigma0 and v in sigma0 omega0, at the centre of each step."""
        padded = np.pad(x, len(self.position_taps) // 2, mode="reflect", reflect_type="odd")
        return _convolve(padded, self.position_taps), _convolve(padded, self.velocity_taps)

    def excess_variance(self, Q: float, noise_density: float | None = None) -> float:
        """How much the mean of the filtered v^2 overstates the true one."""
        density = self.noise_density if noise_density is None else noise_density
        return density * self.noise_band_hz - self.lost_variance_q / Q


def design_filters(
    calibration: Calibration, step_s: float, samples_per_step: int, mode_filter: bool
) -> Filters:
    """Kaiser-windowed filters that also undo the droop of averaging over a step."""
    steps_per_period = 1 / (calibration.f0_hz * step_s)
    if steps_per_period < MIN_STEPS_PER_PERIOD:
        raise InputError(
            f"an analysis step of {step_s * 1e6:.3g} us gives {steps_per_period:.1f} points per "
            f"period of the lever; at least {MIN_STEPS_PER_PERIOD} are needed. "
            "Lower analysis.step_us, or record faster"
        )
    band = np.array(WIDE_BAND) * min(1.0, 0.45 * steps_per_period / WIDE_BAND[1])
    if mode_filter and calibration.mode2_hz is not None:
        band = np.minimum(band, np.array(MODE_BAND) * calibration.mode2_hz / calibration.f0_hz)

    step = calibration.omega0 * step_s  # from here on, time is in 1/omega0
    half = math.ceil((ATTENUATION_DB - 8) / (2.285 * np.ptp(band) * step) / 2)
    lags = np.arange(-half, half + 1) * step
    window = np.kaiser(lags.size, 0.1102 * (ATTENUATION_DB - 8.7))

    def droop(omega: Floats) -> Floats:
        cycles = omega * step / (2 * np.pi)
        return np.sinc(cycles) / np.sinc(cycles / samples_per_step)

    omega, d_omega = _midpoints(0, band.mean())
    wanted = d_omega * step / np.pi / droop(omega)
    position = window * (np.cos(np.outer(lags, omega)) @ wanted)
    velocity = -window * (np.sin(np.outer(lags, omega)) @ (omega * wanted))

    def velocity_gain(omega: Floats) -> Floats:
        return -(np.sin(np.outer(omega, lags)) @ velocity) * droop(omega) / omega

    position /= position.sum()
    velocity /= velocity_gain(np.ones(1))

    noise = calibration.noise_m_per_rthz / (calibration.sigma0_nm * 1e-9)
    # Well above resonance the spectrum of v is (2 / pi Q) omega^2 / (omega^2 - 1)^2.
    nyquist = np.pi / step
    omega, d_omega = _midpoints(band[0], nyquist)
    lost = np.sum((1 - velocity_gain(omega) ** 2) * (omega / (omega**2 - 1)) ** 2) * d_omega
    return Filters(
        position,
        velocity,
        noise_density=noise**2,
        noise_band_hz=float(np.sum(velocity**2) / (2 * step_s)),
        lost_variance_q=float(2 / np.pi * (lost + 1 / nyquist)),
    )


@numba.njit(cache=True, nogil=True)
def _convolve(signal: Floats, taps: Floats) -> Floats:
    """`numpy.convolve` in its "valid" mode, but vectorised along the signal: five times as fast."""
    result = np.zeros(signal.size - taps.size + 1)
    for start in range(0, result.size, 1024):
        block = result[start : start + 1024]
        for lag in range(taps.size):
            tap, shifted = taps[-1 - lag], signal[start + lag :]
            for k in range(block.size):
                block[k] += tap * shifted[k]
    return result


def _midpoints(low: float, high: float, count: int = 1024) -> tuple[Floats, float]:
    width = (high - low) / count
    return low + (np.arange(count) + 0.5) * width, width
