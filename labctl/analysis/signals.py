"""From a DAQ record to position and drive in sigma0."""

from dataclasses import dataclass

import numba
import numpy as np

from labctl.values.arrays import Counts, Floats
from labctl.values.calibration import Calibration


@dataclass(frozen=True)
class Signals:
    """One record, averaged over steps, in the calibration's sigma0."""

    x: Floats
    drive: Floats | None
    """The well centre that the board applied; None if no monitor was recorded."""
    noise_density: float | None = None
    """Of this record's own detection noise, in sigma0^2/Hz; None to take the calibration's."""


@numba.njit(cache=True, nogil=True)
def decimate(record: Counts, factor: int) -> Counts:
    """Each channel's mean over blocks of `factor` samples, rounded to whole counts.

    All analysis starts from this, so a run that keeps it gives the same figures as one kept raw.
    The rounding adds 0.3 counts to a detection noise that is still about 2 counts.
    """
    channels, steps = record.shape[0], record.shape[1] // factor
    means = np.empty((channels, steps), np.int16)
    for channel in range(channels):
        samples = record[channel]
        for step in range(steps):
            total = 0
            for k in range(factor):
                total += samples[np.uint64(step * factor + k)]  # unsigned, or it is not vectorised
            means[channel, step] = np.rint(total / factor)
    return means


def to_volts(record: Counts | Floats, scaling: Floats) -> Floats:
    """Apply each channel's polynomial, constant term first."""
    counts = np.asarray(record, float)
    volts = np.empty(record.shape)
    volts[:] = scaling[:, -1:]
    for terms in scaling.T[-2::-1]:
        volts *= counts
        volts += terms[:, None]
    return volts


def to_signals(volts: Floats, calibration: Calibration, zero_rad: float) -> Signals:
    """Correct the ellipse and unwrap the phase of rows I, Q and, if present, the monitor."""
    offset, per_i, per_q = calibration.ellipse.linear_form(zero_rad)
    phase = np.arctan2(
        offset.imag + per_i.imag * volts[0] + per_q.imag * volts[1],
        offset.real + per_i.real * volts[0] + per_q.real * volts[1],
    )
    if np.ptp(phase) > np.pi:  # rare, and unwrapping costs more than all the rest
        phase = np.unwrap(phase)
    drive = volts[2] * calibration.x1_per_volt if len(volts) > 2 else None
    return Signals(phase / calibration.rad_per_sigma0, drive)
