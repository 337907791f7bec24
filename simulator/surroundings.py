"""What changes slowly around the lever: drifts, pressure, light and the electrode's voltage."""

import math
from typing import NamedTuple, Self

from numba.extending import register_jitable

from simulator.settings import SimSettings

# A gas stops adding damping once it is viscous; this also keeps a step short beside 1/damping.
_LOWEST_Q = 0.1


class Surroundings(NamedTuple):
    """Gives the conditions at any time, until the next change that is made from outside."""

    drift_period_s: float
    zero_nm_per_s: float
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
    def at_start(cls, settings: SimSettings) -> Self:
        warming_k_per_s = settings.temperature_drift_k_per_min / 60
        return cls(
            drift_period_s=60 * settings.drift_period_min,
            zero_nm_per_s=settings.zero_drift_nm_per_min / 60,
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
    return Conditions(
        around.zero_nm_per_s * drifted_s,
        pressure_mbar,
        max(around.q_times_mbar / pressure_mbar, _LOWEST_Q),
        _growth(around.log_temperature_per_s * drifted_s),
        min(max(around.bias_to_v, around.bias_from_v - reach_v), around.bias_from_v + reach_v),
    )


@register_jitable
def _growth(exponent: float) -> float:
    """exp(exponent), held within a factor of about 1000 however extreme the drift's settings."""
    return math.exp(min(max(exponent, -7.0), 7.0))
