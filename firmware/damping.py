"""Whether a damping gain is safe: it must be stable, and its noise must not fill the DAC."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from firmware.errors import SettingError
from firmware.loop import LoopSettings, filter_weights, output_limit_raw
from firmware.scales import Scales

NOISE_HEADROOM = 4.0
"""Standard deviations of the drive's noise that must fit between x1 and the output limit."""


class SecondMode(NamedTuple):
    """A second bending mode that the drive moves and the board sees."""

    frequency_hz: float
    response: float
    """How far a steady drive moves x through it, over the first mode."""


def check_damping(
    damping: float,
    settings: LoopSettings,
    scales: Scales,
    *,
    Q: float,
    delay_s: float,
    noise_sigma0_per_rthz: float,
    x1_peak: float = 0.0,
    second: SecondMode | None = None,
) -> None:
    """Refuse a damping (1 / cold_Q) that is unstable, or whose noise would saturate the DAC.

    `delay_s` is the loop delay without the filters, the noise density is one-sided, and
    `x1_peak` is the largest x1 that is played with the damping on.
    """
    if damping == 0:
        return
    scales.damping_raw(damping)
    asked = f"a damping of {_described(damping)}"

    rate_hz, lever = scales.sample_rate_hz, {"f0_hz": scales.f0_hz, "Q": Q, "delay_s": delay_s}

    def stable(gain: float) -> bool:
        return is_stable(gain, settings, rate_hz, **lever)

    def second_stable(gain: float) -> bool:
        return not second or second_mode_friction(second, gain, 0, settings, rate_hz, **lever) > 0

    if second and not second_stable(damping):
        limit = _edge(lambda gain: stable(gain) and second_stable(gain), damping)
        raise SettingError(
            f"{asked} would make the second mode at {second.frequency_hz:.0f} Hz unstable. The "
            f"limit is {_described(limit)}; a spot nearer to that mode's node raises it."
        )
    if not stable(damping):
        cause = (
            "it outweighs the lever's own damping"
            if damping < 0
            else "the loop's delay and filters turn it into a drive"
        )
        raise SettingError(
            f"{asked} is unstable: {cause}. The limit is {_described(_edge(stable, damping))}."
        )

    noise_raw = drive_noise_raw(damping, settings, scales, noise_sigma0_per_rthz)
    limit_raw = output_limit_raw(settings, scales.converters)
    room_raw = max(limit_raw - abs(x1_peak * scales.x1_raw_per_sigma0), 0)
    if NOISE_HEADROOM * noise_raw > room_raw:
        raw_per_v = scales.converters.output_raw_per_v
        largest = damping * room_raw / (NOISE_HEADROOM * noise_raw)
        raise SettingError(
            f"{asked} would saturate the DAC with noise: {noise_raw / raw_per_v:.3g} V rms, "
            f"with {room_raw / raw_per_v:.3g} V to spare above x1. The limit is "
            f"{_described(largest)}; a longer velocity filter raises it."
        )


def is_stable(
    damping: float,
    settings: LoopSettings,
    sample_rate_hz: float,
    *,
    f0_hz: float,
    Q: float,
    delay_s: float,
) -> bool:
    """Whether the first mode, in one well, is stable under this damping.

    By the argument principle, D(w) = 1 - w^2 + i w / Q + damping V(w) exp(-i w delay), with V
    the board's velocity estimate, has no unstable zero if its phase rises by pi as w goes from 0
    to where the w^2 term has taken over.
    """
    per_sample = 2 * math.pi * f0_hz / sample_rate_hz
    # |V| <= w, so beyond this D stays in the left half-plane.
    w = np.linspace(0, min(2 + 2 * abs(damping), math.pi / per_sample), 8192)
    _, velocity = _as_acted_on(w * f0_hz, settings, sample_rate_hz, f0_hz, delay_s)
    phase = np.unwrap(np.angle(1 - w**2 + 1j * w / Q + damping * velocity))
    return bool(phase[-1] > 0)


def second_mode_friction(
    second: SecondMode,
    damping: float,
    switch_stiffness: float,
    settings: LoopSettings,
    sample_rate_hz: float,
    *,
    f0_hz: float,
    Q: float,
    delay_s: float,
) -> float:
    """What is left of that mode's friction in the closed loop, which is 1/Q in the open one.

    Gas damps both modes at the same rate. To a small fast motion the switch is on average a spring,
    of stiffness `-switch_stiffness`, on the position that the comparator looks ahead to.
    """
    w = second.frequency_hz / f0_hz
    x, velocity = _as_acted_on(second.frequency_hz, settings, sample_rate_hz, f0_hz, delay_s)
    ahead = x + 2 * math.pi * f0_hz * settings.lead_s * velocity
    force = switch_stiffness * ahead - damping * velocity
    force /= 1 - force / (1 - w**2)  # the first mode answers that force, and is fed back too
    return float(1 / Q - second.response * w * force.imag)


def _as_acted_on(
    frequency_hz: Any, settings: LoopSettings, sample_rate_hz: float, f0_hz: float, delay_s: float
) -> tuple[Any, Any]:
    """The board's x and velocity for a unit motion, by the time its answer reaches the lever."""
    back = np.exp(-2j * math.pi * frequency_hz / sample_rate_hz)
    lowpass, average = (w / (1 - (1 - w) * back) for w in filter_weights(settings, sample_rate_hz))
    x = lowpass * np.exp(-2j * math.pi * frequency_hz * delay_s)
    return x, x * average * (1 - back) * sample_rate_hz / (2 * math.pi * f0_hz)


def drive_noise_raw(
    damping: float, settings: LoopSettings, scales: Scales, noise_sigma0_per_rthz: float
) -> float:
    """The rms DAC counts that white detection noise puts on the drive through the damping."""
    rate_hz = scales.sample_rate_hz
    a, b = filter_weights(settings, rate_hz)
    # The summed squares of the impulse response of a b (1 - 1/z) / ((1 - p/z) (1 - q/z)).
    p, q = 1 - a, 1 - b
    power = 2 * (a * b) ** 2 / ((1 + p) * (1 + q) * (1 - p * q))
    sample_noise = noise_sigma0_per_rthz * math.sqrt(rate_hz / 2)
    velocity_noise = sample_noise * math.sqrt(power) * rate_hz / (2 * math.pi * scales.f0_hz)
    return abs(damping * scales.x1_raw_per_sigma0) * velocity_noise


def _edge(stable: Callable[[float], bool], unstable: float) -> float:
    good, bad = 0.0, unstable
    for _ in range(24):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if stable(middle) else (good, middle)
    return good


def _described(damping: float) -> str:
    return f"{damping:.3g}" + (f" (cold_Q = {1 / damping:.3g})" if damping > 0 else "")
