"""From a DAQ record to position and drive in sigma0."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from labctl.calibration.record import Calibration

Floats = NDArray[np.float64]
Counts = NDArray[np.int16]


@dataclass(frozen=True)
class Signals:
    """One record, averaged over steps, in the calibration's sigma0."""

    x: Floats
    drive: Floats | None
    """The well centre that the board applied; None if no monitor was recorded."""


@numba.njit(cache=True, nogil=True)
def decimate(record: Counts, factor: int) -> Counts:
    """Each channel's mean over blocks of `factor` samples, rounded to whole counts.

    All analysis starts from this, so a run that keeps it gives the same figures as one kept raw.
    The rounding adds 0.3 counts to a detection noise that is still about 2 counts.
    """
    channels, steps = record.shape[0], record.shape[1] // factor
    means = np.empty((channels, steps), np.int16)
    for channel in range(channels):
        for step in range(steps):
            block = record[channel, step * factor : (step + 1) * factor]
            total = 0
            for k in range(factor):
                total += block[k]
            means[channel, step] = np.rint(total / factor)
    return means


def clips(record: Counts) -> bool:
    """Whether I or Q reaches the end of the converter's range."""
    return bool(record[:2].max() == 32767 or record[:2].min() == -32768)


def to_volts(record: Counts, scaling: Floats) -> Floats:
    """Apply each channel's polynomial, constant term first."""
    volts = np.zeros(record.shape)
    for terms in scaling.T[::-1]:
        volts *= record
        volts += terms[:, None]
    return volts


def to_signals(volts: Floats, calibration: Calibration, zero_rad: float) -> Signals:
    """Correct the ellipse and unwrap the phase of rows I, Q and, if present, the monitor."""
    phase = np.angle(calibration.ellipse.phasor(volts[0], volts[1]) * np.exp(-1j * zero_rad))
    if np.ptp(phase) > np.pi:  # rare, and unwrapping costs more than all the rest
        phase = np.unwrap(phase)
    drive = volts[2] * calibration.x1_per_volt if len(volts) > 2 else None
    return Signals(phase / calibration.rad_per_sigma0, drive)
