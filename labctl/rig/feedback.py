"""What the loop does to a lever beyond what the protocol asks: it cools, or rings a mode up."""

from typing import NamedTuple

from firmware.damping import SecondMode, check_damping, second_mode_friction
from firmware.loop import LoopSettings, lowpass_delay_s
from firmware.scales import Scales
from labctl.errors import InputError
from labctl.recipes import load_recipe
from labctl.rig.config import RigConfig
from labctl.theory.cooling import delay_cooling, peak_switch_stiffness
from labctl.values.calibration import Calibration
from protocols import Protocol

COOLING_THAT_MATTERS = 0.1
"""As a share of the work."""


class DelayEffect(NamedTuple):
    """In words, which name the remedy if it `matters`."""

    text: str
    matters: bool = False


def delay_effect(
    config: RigConfig, delay_us: float, *, f0_hz: float, Q: float, protocol: Protocol | None = None
) -> DelayEffect:
    """What a delay does to this lever in `protocol`, or else in the paper's experiment."""
    filtered = LoopSettings(lowpass_hz=config.loop.lowpass_hz)
    filter_us = 1e6 * lowpass_delay_s(filtered, config.board.converters.sample_rate_hz)
    delay = f"The loop's delay of {delay_us + filter_us:.2g} µs" + (
        ", with its low-pass," if filter_us else ""
    )
    if config.loop.compensate_delay:
        return DelayEffect(f"{delay} is compensated.")
    where = "" if protocol else "in the paper's 6 ms erasure "
    protocol = protocol or load_recipe("repeated-erasure").build({}, f0_hz=f0_hz, Q=Q)
    share, of = delay_cooling(protocol, 1e-6 * (delay_us + filter_us), f0_hz=f0_hz, Q=Q)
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
    protocol: Protocol, calibration: Calibration, loop: LoopSettings, scales: Scales
) -> None:
    """Refuse a damping or a compensation of the delay that is not safe on this lever."""
    for gain in _dampings(protocol):
        check_damping(
            gain,
            loop,
            scales,
            Q=calibration.Q,
            delay_s=calibration.delay_us * 1e-6,
            noise_sigma0_per_rthz=calibration.noise_m_per_rthz / (calibration.sigma0_nm * 1e-9),
            x1_peak=float(abs(protocol.x1).max()),
            second=_second_mode(calibration),
        )
    if loop.lead_s and (
        ringing := ringing_warning(protocol, calibration, loop, scales.sample_rate_hz)
    ):
        raise InputError(f"{protocol.name}: loop.compensate_delay cannot be used. {ringing}")


def ringing_warning(
    protocol: Protocol, calibration: Calibration, loop: LoopSettings, board_hz: float
) -> str | None:
    """If switching feeds the second mode faster than it loses energy."""
    if not (second := _second_mode(calibration)):
        return None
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
