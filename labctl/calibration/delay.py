"""Measures the loop's delay, on a lever that swings fast through the threshold."""

import math

from labctl.calibration.driven import Excitation
from labctl.calibration.scan import tune
from labctl.calibration.timing import ClockFit, DelayFit, delay_pattern, fit_delay
from labctl.fitting.motion import Lever

DELAY_S = 0.4
_QUICK_S = 0.3


def measure_delay(excitation: Excitation, clock: ClockFit) -> DelayFit:
    """As far as the monitor."""
    probe, lever = excitation.probe, excitation.lever
    period = excitation.period(lever.f0_hz)
    # The pattern drives half the time. At low Q the swing follows it, and at high Q its mean.
    drive_raw = min(
        round(excitation.resonant_level(period) * (2 - math.exp(-10 / lever.Q)) * 0.8),
        probe.limit_raw,
    )
    # Small beside the drive, or the double well would detune the swing.
    listen_raw = min(max(drive_raw // 8, 50), max(drive_raw, 1))
    duration_s = max(DELAY_S, 100 / lever.f0_hz)
    record = excitation.play(delay_pattern(period, max(drive_raw, 1), listen_raw), duration_s)
    return fit_delay(probe, record, period, lever, clock)


def whole_delay_us(to_monitor: DelayFit, lever: Lever) -> float:
    return 1e6 * max(to_monitor.delay_s + lever.skew_s, 0.0)


def quick_delay_us(excitation: Excitation) -> float:
    """With no scan of the resonance, in under 2 s. It improves `excitation.lever` on the way."""
    fast, clock = excitation.above_resonance(_QUICK_S)
    tune(excitation, [excitation.below_resonance(_QUICK_S), fast])
    return whole_delay_us(measure_delay(excitation, clock), excitation.lever)
