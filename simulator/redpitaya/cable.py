"""The cable of the loop-back test."""

import numpy as np
from numpy.typing import NDArray

from firmware.redpitaya.layout import SAMPLE_RATE_HZ
from simulator.settings import SimSettings


class Cable:
    """What the inputs see with OUT1 wired to IN1: the drive, late, with offsets and noise."""

    def __init__(self, settings: SimSettings) -> None:
        self._settings = settings
        self._random = np.random.default_rng(0)
        self._lag = settings.delay_us * 1e-6 * SAMPLE_RATE_HZ
        self._earlier = np.zeros(int(self._lag) + 1)

    def carry(self, samples: NDArray[np.int16]) -> None:
        """Replace I and Q."""
        settings, converters = self._settings, self._settings.converters
        drive = np.concatenate([self._earlier, samples[2]])
        times = np.arange(drive.size)
        late = np.interp(times[self._earlier.size :] - self._lag, times, drive)
        self._earlier = drive[-self._earlier.size :]
        volts = self._random.normal(0, 1e-6 * settings.converter_noise_uv, (2, late.size))
        volts += [[settings.i_offset_v + settings.output_offset_v], [settings.q_offset_v]]
        volts[0] += late / converters.output_raw_per_v
        samples[:2] = np.clip(np.rint(volts * converters.input_raw_per_v), -32768, 32764)
