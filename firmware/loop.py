"""From the loop's settings in physical units to range-checked register values."""

import math
from dataclasses import dataclass

from firmware.errors import SettingError
from firmware.registers import (
    FULL_SCALE,
    GAIN_FRACTION,
    LEAD_FRACTION,
    LOWPASS_FRACTION,
    REGISTERS,
)
from firmware.scales import Converters, Scales, positive


@dataclass(frozen=True)
class LoopSettings:
    """What stays the same through a run, whatever the protocol."""

    lowpass_hz: float | None = None
    """Corner of the first-order filter on x, or None for no filter."""
    lead_s: float = 0.0
    """How far ahead the comparator looks. The loop's whole delay here cancels its cooling."""
    holdoff_s: float = 0.0
    velocity_filter_s: float = 4e-6
    """Time constant of the velocity estimate; the board takes the nearest 2^n samples."""
    output_limit_v: float | None = None
    """None for the DAC's whole range."""
    trip_level: float = 0.96
    """As a share of full scale, which is sin(phase): 0.96 is 65 nm at 633 nm. 1 never trips."""
    watchdog_s: float = 2.0


def projection_registers(
    converters: Converters, i_per_v: float, q_per_v: float, offset: float
) -> dict[str, int]:
    """Registers for x = sin(phase - working phase) = i_per_v I + q_per_v Q + offset."""
    per_gain = FULL_SCALE / converters.input_raw_per_v * 2**GAIN_FRACTION
    return {
        "gain_i": _quantise("gain_i", "the projection's i_per_v", i_per_v, per_gain),
        "gain_q": _quantise("gain_q", "the projection's q_per_v", q_per_v, per_gain),
        "offset": _quantise("offset", "the projection's offset", offset, FULL_SCALE),
    }


def potential_registers(
    scales: Scales,
    *,
    rest_x0: float,
    rest_x1: float,
    hysteresis: float = 0.0,
    rest_damping: float = 0.0,
) -> dict[str, int]:
    """Registers for the resting potential and the hysteresis, all given in sigma0."""
    return {
        "rest_x0": scales.x0_raw(rest_x0),
        "rest_x1": scales.x1_raw(rest_x1),
        "rest_damping": scales.damping_raw(rest_damping),
        "damping_shift": scales.damping_shift,
        "hysteresis": scales.hysteresis_raw(hysteresis),
    }


def loop_registers(settings: LoopSettings, converters: Converters) -> dict[str, int]:
    """Registers for the filters, the lead, the hold-off and the safety limits."""
    rate = converters.sample_rate_hz
    return {
        "lowpass_alpha": _lowpass_alpha(settings.lowpass_hz, rate),
        "velocity_shift": _velocity_shift(settings.velocity_filter_s, rate),
        "lead": _quantise("lead", "lead_s", settings.lead_s, rate * 2**LEAD_FRACTION),
        "holdoff_samples": _quantise("holdoff_samples", "holdoff_s", settings.holdoff_s, rate),
        "output_limit": output_limit_raw(settings, converters),
        "trip_level": _quantise("trip_level", "trip_level", settings.trip_level, FULL_SCALE, 1),
        "watchdog_samples": _quantise(
            "watchdog_samples", "watchdog_s", settings.watchdog_s, rate, 1
        ),
    }


def output_limit_raw(settings: LoopSettings, converters: Converters) -> int:
    """The most DAC counts that the board will put out."""
    limit_v, raw_per_v = settings.output_limit_v, converters.output_raw_per_v
    # The DAC's last count lies one step below its nominal range.
    if limit_v is None or FULL_SCALE / raw_per_v < limit_v <= converters.output_range_v:
        return FULL_SCALE
    return _quantise("output_limit", "output_limit_v", limit_v, raw_per_v)


def filter_weights(settings: LoopSettings, sample_rate_hz: float) -> tuple[float, float]:
    """The weight of a new sample in the low-pass and in the velocity's average."""
    return (
        _lowpass_alpha(settings.lowpass_hz, sample_rate_hz) / 2**LOWPASS_FRACTION,
        2.0 ** -_velocity_shift(settings.velocity_filter_s, sample_rate_hz),
    )


def lowpass_delay_s(settings: LoopSettings, sample_rate_hz: float) -> float:
    """What the low-pass adds to the loop delay, for motion well below its corner."""
    weight, _ = filter_weights(settings, sample_rate_hz)
    return (1 / weight - 1) / sample_rate_hz


def _lowpass_alpha(corner_hz: float | None, rate_hz: float) -> int:
    if corner_hz is None:
        return 1 << LOWPASS_FRACTION
    weight = -math.expm1(-2 * math.pi * positive("lowpass_hz", corner_hz) / rate_hz)
    if weight * 2**LOWPASS_FRACTION < 1:
        lowest_hz = rate_hz / (2 * math.pi * 2**LOWPASS_FRACTION)
        raise SettingError(f"lowpass_hz must be at least {lowest_hz:.3g}, not {corner_hz:g}")
    return round(weight * 2**LOWPASS_FRACTION)


def _velocity_shift(time_constant_s: float, rate_hz: float) -> int:
    samples = positive("velocity_filter_s", time_constant_s) * rate_hz
    longest = 2 ** REGISTERS["velocity_shift"].maximum
    if samples > longest:
        raise SettingError(
            f"velocity_filter_s must be at most {longest / rate_hz:.3g}, not {time_constant_s:g}"
        )
    return max(round(math.log2(samples)), 0)


def _quantise(
    register: str, setting: str, value: float, raw_per_unit: float, lowest: int | None = None
) -> int:
    low = REGISTERS[register].minimum if lowest is None else lowest
    high = REGISTERS[register].maximum
    raw = value * raw_per_unit
    if not low <= raw < high + 0.5:
        raise SettingError(
            f"{setting} must be from {low / raw_per_unit:.4g} to {high / raw_per_unit:.4g}, "
            f"not {value:g}"
        )
    return round(raw)
