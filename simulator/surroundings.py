"""What changes slowly around the lever: drifts, pressure, light and the electrode's voltage."""

import math
from typing import NamedTuple, Self

from numba.extending import register_jitable

from firmware.jit import kernel
from simulator.noise import hashed
from simulator.settings import SimSettings

# A gas stops adding damping once it is viscous; this also keeps a step short beside 1/damping.
_LOWEST_Q = 0.1

# The random walk is resolved from a span of 2^30 s down to 2^-7 s.
_LONGEST_S, _HALVINGS = 2.0**30, 37


class Surroundings(NamedTuple):
    """Gives the conditions at any time, until the next change that is made from outside."""

    drift_period_s: float
    zero_nm_per_s: float
    walk_nm_per_rts: float
    walk_key: int
    log_pressure_per_s: float
    log_temperature_per_s: float
    q_times_mbar: float
    slew_v_per_s: float
    undrifted_mbar: float
    light: float = 1.0
    bias_from_v: float = 0.0
    bias_to_v: float = 0.0
    bias_changed_s: float = 0.0

    @classmethod
    def at_start(cls, settings: SimSettings, walk_key: int) -> Self:
        warming_k_per_s = settings.temperature_drift_k_per_min / 60
        return cls(
            drift_period_s=60 * settings.drift_period_min,
            zero_nm_per_s=settings.zero_drift_nm_per_min / 60,
            walk_nm_per_rts=1e-3 * settings.zero_walk_pm_per_rts,
            walk_key=walk_key,
            log_pressure_per_s=settings.pressure_drift_pct_per_min / 6000,
            log_temperature_per_s=warming_k_per_s / settings.temperature_k,
            q_times_mbar=settings.Q * settings.pressure_mbar,
            slew_v_per_s=settings.bias_slew_v_per_s,
            undrifted_mbar=settings.pressure_mbar,
        )


class Conditions(NamedTuple):
    zero_nm: float
    pressure_mbar: float
    Q: float
    relative_temperature: float
    electrode_v: float


@register_jitable
def conditions(around: Surroundings, time_s: float) -> Conditions:
    """The conditions at `time_s`. The temperature is relative to that at the start."""
    # Equal to the time at first, so that a drift's setting is its initial rate.
    radian_s = around.drift_period_s / (2 * math.pi)
    drifted_s = radian_s * math.sin(time_s / radian_s)
    pressure_mbar = around.undrifted_mbar * _growth(around.log_pressure_per_s * drifted_s)
    reach_v = around.slew_v_per_s * max(time_s - around.bias_changed_s, 0.0)
    walked = _walk(around.walk_key, time_s) if around.walk_nm_per_rts else 0.0
    return Conditions(
        around.zero_nm_per_s * drifted_s + around.walk_nm_per_rts * walked,
        pressure_mbar,
        max(around.q_times_mbar / pressure_mbar, _LOWEST_Q),
        _growth(around.log_temperature_per_s * drifted_s),
        min(max(around.bias_to_v, around.bias_from_v - reach_v), around.bias_from_v + reach_v),
    )


@kernel
def _walk(key: int, time_s: float) -> float:
    """A random walk from 0 whose variance is the time, built by halving (Lévy's construction).

    It is a function of the time alone, so it does not matter who asks for it, or when.
    """
    position, rms = time_s / _LONGEST_S, math.sqrt(_LONGEST_S)
    walked = rms * position * hashed(key, 0)
    for level in range(1, _HALVINGS + 1):
        span = int(position)
        tent = 0.5 - abs(position - span - 0.5)
        walked += rms * tent * hashed(key + level * 0x61C88647, span)
        position, rms = 2 * position, rms * math.sqrt(0.5)
    return walked


@register_jitable
def _growth(exponent: float) -> float:
    """exp(exponent), held within a factor of about 1000 however extreme the drift's settings."""
    return math.exp(min(max(exponent, -7.0), 7.0))
