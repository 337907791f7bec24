"""The loop-back test: with the output wired to the input of I, a board can test itself."""

import numpy as np

from labctl.calibration.probe import LEAD_IN_S, Probe, square_wave
from labctl.errors import RunError

# Small enough not to clip when an unloaded output gives twice as much.
_LEVEL_V, _WAVE_HZ, _DURATION_S = 0.4, 200.0, 0.06
_MAX_OFFSET = 0.1
"""Of the input's range: the vendor allows each converter half of that."""
_MAX_DELAY_S = 3e-6
_NO_CABLE = "IN1 does not follow OUT1: join the two with one cable"
# Volts in for a volt out: the least, the most, and what is wrong.
_BAD_GAINS = (
    (0.035, 0.12, "the jumpers are at HV, and board.jumpers says LV"),
    (14.0, 50.0, "the jumpers are at LV, and board.jumpers says HV"),
)


def loop_back(probe: Probe) -> tuple[bool, str]:
    """Whether the output is as strong as it should be, and what was measured."""
    level_raw = min(round(_LEVEL_V * probe.raw_per_v), probe.limit_raw)
    period = round(probe.board_hz / _WAVE_HZ)
    record = probe.play(square_wave(period, level_raw), _DURATION_S, 0)
    seen, _, drive = record.volts[:, round(2 * LEAD_IN_S / record.step_s) :]
    # Away from the edges, which an input shows late.
    steady = (drive == np.roll(drive, 1)) & (drive == np.roll(drive, 4))
    gain, offset_v = np.polyfit(drive[steady], seen[steady], 1)
    error_v = seen - gain * drive - offset_v
    noise_v = float(error_v[steady].std())
    for low, high, mistake in _BAD_GAINS:
        if low < gain < high:
            raise RunError(f"IN1 shows {gain:.2g} times the output: {mistake}")
    if gain < 0.01:
        raise RunError(_NO_CABLE)

    # A late edge leaves a sliver of error, whose area is the delay times the step.
    rising = np.sign(np.roll(drive, -1) - np.roll(drive, 4))
    edges = np.abs(np.diff(drive)).sum()
    delay_s = -float(error_v[4:-1] @ rising[4:-1]) * record.step_s / (gain * edges)
    text = (
        f"gain {gain:.3f}, offset {1e3 * offset_v:+.0f} mV, noise {1e3 * noise_v:.2g} mV rms, "
        f"delay {1e6 * delay_s:.2f} µs"
    )
    if not 0.8 < gain < 2.4:
        raise RunError(f"{text}: the gain should be 1. Use a plain cable, with no attenuator")
    if abs(offset_v) > _MAX_OFFSET * probe.rig.daq.ranges_v[0] or abs(delay_s) > _MAX_DELAY_S:
        raise RunError(f"{text}: a sound board has less offset and delay. Try another cable")
    return gain < 1.3, text
