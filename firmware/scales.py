"""How the protocol's units (sigma0, omega0) map to the board's counts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware.errors import SettingError
from firmware.registers import FULL_SCALE, REGISTERS, VELOCITY_FRACTION

Floats = NDArray[np.float64]

# The damping column is scaled to hold at least this much: critical damping.
_DAMPING_RANGE = 2.0

# A value right on a limit must not be refused for a rounding error.
_SLACK = 1e-6


def sine_curve(rad_per_sigma0: float) -> Callable[[Floats], Floats]:
    """The interferometer's x0_to_raw: a sine about the working point, flat beyond its peaks."""

    def x0_to_raw(x0: Floats) -> Floats:
        return FULL_SCALE * np.sin(np.clip(rad_per_sigma0 * x0, -np.pi / 2, np.pi / 2))

    return x0_to_raw


@dataclass(frozen=True)
class Converters:
    """What a kind of board puts around the logic. Each range is ± so many volts, over 16 bits."""

    sample_rate_hz: float
    input_range_v: float
    output_range_v: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive(name, value)

    @property
    def input_raw_per_v(self) -> float:
        return (FULL_SCALE + 1) / self.input_range_v

    @property
    def output_raw_per_v(self) -> float:
        return (FULL_SCALE + 1) / self.output_range_v


@dataclass(frozen=True)
class Scales:
    """`x0_to_raw` takes an array in sigma0 to unrounded x counts, and must not decrease.

    `x1_raw_per_sigma0` is negative on a rig where positive volts move the well to -x.
    """

    converters: Converters
    x0_to_raw: Callable[[Floats], Floats]
    x1_raw_per_sigma0: float
    f0_hz: float
    output_limit_raw: int = FULL_SCALE

    def __post_init__(self) -> None:
        for name, value in (
            ("f0_hz", self.f0_hz),
            ("the size of x1_raw_per_sigma0", abs(self.x1_raw_per_sigma0)),
            ("the slope of x0_to_raw", self.x_raw_per_sigma0),
        ):
            positive(name, value)
        REGISTERS["output_limit"].check(self.output_limit_raw)

    @property
    def sample_rate_hz(self) -> float:
        return self.converters.sample_rate_hz

    @cached_property
    def x_raw_per_sigma0(self) -> float:
        """The slope of `x0_to_raw` at x = 0."""
        below, above = self.x0_to_raw(np.array([-0.05, 0.05]))
        return float(above - below) / 0.1

    @property
    def velocity_raw_per_unit(self) -> float:
        """x counts per sample at a velocity of sigma0 omega0."""
        return self.x_raw_per_sigma0 * 2 * math.pi * self.f0_hz / self.sample_rate_hz

    @cached_property
    def damping_shift(self) -> int:
        """The shift that gives the damping column its finest steps while keeping its range."""
        largest = _DAMPING_RANGE * abs(self.x1_raw_per_sigma0) / self.velocity_raw_per_unit
        shift = VELOCITY_FRACTION + math.floor(math.log2(FULL_SCALE / largest))
        return min(max(shift, 0), REGISTERS["damping_shift"].maximum)

    @property
    def damping_raw_per_unit(self) -> float:
        """Counts of the damping column for a damping of 1, which is a cold_Q of 1."""
        scale = 2.0 ** (self.damping_shift - VELOCITY_FRACTION)
        return scale * self.x1_raw_per_sigma0 / self.velocity_raw_per_unit

    def x0_raw(self, x0: float) -> int:
        raw = float(self.x0_to_raw(np.array([_finite("x0", x0)]))[0])
        if not abs(raw) <= FULL_SCALE + _SLACK:
            raise SettingError(
                f"x0 = {x0:g} σ0 is beyond the board's range: it needs {raw:.0f} counts, "
                f"and the limit is ±{FULL_SCALE}"
            )
        return round(raw)

    def x1_raw(self, x1: float) -> int:
        raw = _finite("x1", x1) * self.x1_raw_per_sigma0
        if not abs(raw) <= self.output_limit_raw + _SLACK:
            raise SettingError(
                f"x1 = {x1:g} σ0 is beyond the DAC's range: it needs "
                f"{abs(raw) / self.converters.output_raw_per_v:.4g} V, and the limit is "
                f"±{self.output_limit_raw / self.converters.output_raw_per_v:.4g} V, which is "
                f"±{self.output_limit_raw / abs(self.x1_raw_per_sigma0):.4g} σ0 at this bias"
            )
        return round(raw)

    def damping_raw(self, damping: float) -> int:
        return _linear("damping", damping, self.damping_raw_per_unit)

    def hysteresis_raw(self, hysteresis: float) -> int:
        return _linear("hysteresis", hysteresis, self.x_raw_per_sigma0)

    def raw_to_x0(self, raw: ArrayLike) -> Floats:
        """Invert `x0_to_raw` by bisection. Where the curve is flat, give the end nearer to 0."""
        target = np.asarray(raw, float)
        reach = 2 * FULL_SCALE / self.x_raw_per_sigma0
        low, high = np.full(target.shape, -reach), np.full(target.shape, reach)
        for _ in range(40):
            middle = (low + high) / 2
            value = self.x0_to_raw(middle)
            short = np.where(middle < 0, value <= target, value < target)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2


def positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise SettingError(f"{name} must be positive and finite, not {value:g}")
    return value


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise SettingError(f"{name} must be a finite number, not {value}")
    return float(value)


def _linear(name: str, value: float, raw_per_unit: float) -> int:
    raw = _finite(name, value) * raw_per_unit
    if not abs(raw) <= FULL_SCALE + _SLACK:
        raise SettingError(
            f"{name} = {value:g} is beyond the board's range: "
            f"the limit is ±{FULL_SCALE / abs(raw_per_unit):.4g}"
        )
    return round(raw)
