"""The loop-back test: with the output wired to the input of I, a board can test itself."""

from typing import NamedTuple

import numpy as np

from labctl.calibration.probe import LEAD_IN_S, Probe, square_wave
from labctl.errors import RunError

# The first would hardly move a lever that is still plugged in. The second does not clip even
# when an unloaded output gives twice as much.
_FIRST_V, _LEVEL_V = 0.02, 0.4
_WAVE_HZ, _DURATION_S = 200.0, 0.06
_MAX_OFFSET = 0.1
"""Of the input's range: the vendor allows each converter half of that."""
_MAX_DELAY_S = 3e-6
# Volts in for a volt out: the least, the most, and what is wrong.
_BAD_GAINS = (
    (0.035, 0.12, "the jumpers are at HV, and board.jumpers says LV"),
    (14.0, 50.0, "the jumpers are at LV, and board.jumpers says HV"),
)


class Echo(NamedTuple):
    """The input, as a function of the output."""

    gain: float
    offset_v: float
    noise_v: float
    delay_s: float


def loop_back(probe: Probe) -> tuple[bool, str]:
    """Whether the output is as strong as it should be, and what was measured."""
    _echo(probe, _FIRST_V)
    gain, offset_v, noise_v, delay_s = _echo(probe, _LEVEL_V)
    for low, high, mistake in _BAD_GAINS:
        if low < gain < high:
            raise RunError(f"IN1 shows {gain:.2g} times the output: {mistake}")
    text = (
        f"gain {gain:.3f}, offset {1e3 * offset_v:+.0f} mV, noise {1e3 * noise_v:.2g} mV rms, "
        f"delay {1e6 * delay_s:.2f} µs"
    )
    if not 0.8 < gain < 2.4:
        raise RunError(f"{text}: the gain should be 1. Use a plain cable, with no attenuator")
    if abs(offset_v) > _MAX_OFFSET * probe.rig.daq.ranges_v[0] or abs(delay_s) > _MAX_DELAY_S:
        raise RunError(f"{text}: a sound board has less offset and delay. Try another cable")
    return gain < 1.3, text


def _echo(probe: Probe, level_v: float) -> Echo:
    level_raw = min(round(level_v * probe.raw_per_v), probe.limit_raw)
    wave = square_wave(round(probe.board_hz / _WAVE_HZ), level_raw)
    record = probe.play(wave, _DURATION_S, step_s=0)
    seen, _, drive = record.volts[:, round(2 * LEAD_IN_S / record.step_s) :]
    # An input shows an edge late, by less than these four samples.
    edge = np.sign(np.roll(drive, -1) - np.roll(drive, 4))
    gain, offset_v = np.polyfit(drive[edge == 0], seen[edge == 0], 1)
    error_v = seen - gain * drive - offset_v
    noise_v = error_v[edge == 0].std()
    if not gain * level_raw / probe.raw_per_v > 2 * noise_v:
        raise RunError(
            "IN1 does not follow OUT1: unplug the lever, and join the two with one cable"
        )
    # Each leaves a sliver of error, whose area is the delay times the step.
    area = -(error_v[4:-1] @ edge[4:-1]) * record.step_s
    return Echo(gain, offset_v, noise_v, area / (gain * np.abs(np.diff(drive)).sum()))
