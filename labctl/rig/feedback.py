"""The loop's settings for a lever, and what it then does unasked: it cools, or rings a mode up."""

import math
from dataclasses import replace
from typing import NamedTuple

from firmware.damping import SecondMode, check_damping, second_mode_friction
from firmware.loop import LoopSettings, filter_weights, lowpass_delay_s
from firmware.scales import Scales
from labctl.errors import InputError
from labctl.recipes import load_recipe
from labctl.rig.config import RigConfig
from labctl.theory.cooling import delay_cooling, peak_switch_stiffness
from labctl.values.calibration import Calibration
from protocols import Protocol

COOLING_THAT_MATTERS = 0.1
"""As a share of the work."""

# At the threshold, the lever's deceleration times its mean speed, over its mean squared speed. That
# deceleration is x1, and switching matters most at x1 = 0.84.
_SLOWING = 0.84 * math.sqrt(2 / math.pi)


class DelayEffect(NamedTuple):
    """In words, which name the remedy if it `matters`."""

    text: str
    matters: bool = False


def loop_settings(config: RigConfig, calibration: Calibration) -> LoopSettings:
    return replace(
        _filters(config),
        lead_s=_lead_s(config, calibration) if config.loop.compensate_delay else 0.0,
        holdoff_s=config.loop.holdoff_us * 1e-6,
        output_limit_v=config.drive_limit_v,
        trip_level=math.sin(4 * math.pi * config.limits.excursion_nm / config.setup.wavelength_nm),
        watchdog_s=config.limits.watchdog_s,
    )


def filtered_delay_s(config: RigConfig, delay_us: float) -> float:
    """A measured delay, with what the board's low-pass adds to it."""
    board_hz = config.board.converters.sample_rate_hz
    return 1e-6 * delay_us + lowpass_delay_s(_filters(config), board_hz)


def _filters(config: RigConfig) -> LoopSettings:
    velocity_filter_s = config.loop.velocity_filter_us * 1e-6
    return LoopSettings(lowpass_hz=config.loop.lowpass_hz, velocity_filter_s=velocity_filter_s)


def _lead_s(config: RigConfig, calibration: Calibration) -> float:
    """A little less than the delay, so that switching neither heats nor cools.

    The lever slows as it climbs the barrier, and the board looks ahead with an older velocity. A
    lead of the whole delay would switch early: at 4 us, that heats by 1% of an erasure's work.
    """
    board_hz = config.board.converters.sample_rate_hz
    delay_s = filtered_delay_s(config, calibration.delay_us)
    velocity_age_s = (1 / filter_weights(_filters(config), board_hz)[1] - 0.5) / board_hz
    return delay_s / (1 + _SLOWING * calibration.omega0 * (velocity_age_s + delay_s / 2))


def delay_effect(
    config: RigConfig, delay_us: float, *, f0_hz: float, Q: float, protocol: Protocol | None = None
) -> DelayEffect:
    """What a delay does to this lever in `protocol`, or else in the paper's experiment."""
    delay_s = filtered_delay_s(config, delay_us)
    low_pass = ", with its low-pass," if config.loop.lowpass_hz else ""
    delay = f"The loop's delay of {1e6 * delay_s:.1f} µs{low_pass}"
    if config.loop.compensate_delay:
        return DelayEffect(f"{delay} is compensated.")
    where = "" if protocol else "in the paper's 6 ms erasure "
    protocol = protocol or load_recipe("repeated-erasure").build({}, f0_hz=f0_hz, Q=Q)
    share, of = delay_cooling(protocol, delay_s, f0_hz=f0_hz, Q=Q)
    amount = "more than" if share > 1 else f"about {max(share, 0):.0%} of"
    text = f"{delay} cools the lever: {where}it takes out {amount} {of}."
    if share < COOLING_THAT_MATTERS:
        return DelayEffect(text)
    return DelayEffect(
        f"{text} Heat, work and success will not be those of a true double well. Set "
        "loop.compensate_delay=true to cancel it.",
        matters=True,
    )


def check_feedback(
    protocol: Protocol, calibration: Calibration, config: RigConfig, scales: Scales
) -> None:
    """Refuse a damping or a compensation of the delay that is not safe on this lever."""
    for gain in _dampings(protocol):
        check_damping(
            gain,
            loop_settings(config, calibration),
            scales,
            Q=calibration.Q,
            delay_s=calibration.delay_us * 1e-6,
            noise_sigma0_per_rthz=calibration.noise_m_per_rthz / (calibration.sigma0_nm * 1e-9),
            x1_peak=float(abs(protocol.x1).max()),
            second=_second_mode(calibration),
        )
    if config.loop.compensate_delay and (ringing := ringing_warning(protocol, calibration, config)):
        raise InputError(f"{protocol.name}: loop.compensate_delay cannot be used. {ringing}")


def ringing_warning(protocol: Protocol, calibration: Calibration, config: RigConfig) -> str | None:
    """If switching feeds the second mode faster than it loses energy."""
    if not (second := _second_mode(calibration)):
        return None
    loop, board_hz = loop_settings(config, calibration), config.board.converters.sample_rate_hz
    stiffness = peak_switch_stiffness(protocol)
    lever = {"f0_hz": calibration.f0_hz, "Q": calibration.Q, "delay_s": 1e-6 * calibration.delay_us}
    if all(
        second_mode_friction(second, gain, stiffness, loop, board_hz, **lever) > 0
        for gain in _dampings(protocol)
    ):
        return None
    return (
        f"The loop's switching makes the second mode at {second.frequency_hz:.0f} Hz unstable "
        f"while the barrier is low. Move the spot towards that mode's node."
    )


def _second_mode(calibration: Calibration) -> SecondMode | None:
    """If the drive moves one that the interferometer sees."""
    if calibration.mode2_hz and calibration.mode2_response:
        return SecondMode(calibration.mode2_hz, calibration.mode2_response)
    return None


def _dampings(protocol: Protocol) -> set[float]:
    return {float(protocol.damping.min()), float(protocol.damping.max())}
