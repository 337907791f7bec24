"""The conditions under which a shot counts: pressure, light and bias."""

import math
from dataclasses import dataclass

from drivers import DeviceError
from labctl.analysis.signals import decimate, to_volts
from labctl.rig.assembly import Rig
from labctl.values.arrays import Counts
from labctl.values.calibration import Calibration

RESUME_MARGIN = 0.7
"""To end a pause, a reading must come back to within this share of its allowed excursion."""
_PROBE_S = 0.002
_LIGHT_POINTS = 2000
_BIAS_TOLERANCE_V = 0.05


@dataclass(frozen=True)
class Readings:
    pressure_mbar: float
    """NaN with no gauge, or no good reading."""
    bias_v: float
    light: float
    """The fringe contrast furthest from calibration's, as a share of it."""
    problems: dict[str, str]
    """By interlock (pressure, light or bias), what is wrong. Empty when all is well."""

    @property
    def reason(self) -> str:
        return "; ".join(self.problems.values())


def read_interlocks(
    rig: Rig, calibration: Calibration, record: Counts | None = None, *, resuming: bool = False
) -> Readings:
    """Ask the instruments, and judge the light from `record` or else from a brief new one."""
    margin = RESUME_MARGIN if resuming else 1.0
    if record is None:
        record = rig.daq.record(round(_PROBE_S * rig.daq.rate_hz))
    pressure_mbar, pressure = _pressure(rig, calibration, margin)
    contrast, light = _light(rig, calibration, record, margin)
    bias_v, bias = _bias(rig, calibration)
    problems = {"pressure": pressure, "light": light, "bias": bias}
    return Readings(pressure_mbar, bias_v, contrast, {k: v for k, v in problems.items() if v})


def _pressure(rig: Rig, calibration: Calibration, margin: float) -> tuple[float, str]:
    if rig.gauge is None:
        return math.nan, ""
    try:
        reading = rig.gauge.read()
    except DeviceError as error:
        return math.nan, str(error)
    if not reading.good:
        return math.nan, f"the pressure gauge reports: {reading.status}"
    mbar, limits = reading.mbar, rig.config.interlocks
    if limits.pressure_max_mbar and mbar > limits.pressure_max_mbar * (0.9 + 0.1 * margin):
        return mbar, f"the pressure is {mbar:.3g} mbar; the limit is {limits.pressure_max_mbar:g}"
    factor, usual = limits.pressure_factor**margin, calibration.pressure_mbar
    if usual and not usual / factor <= mbar <= usual * factor:
        return mbar, f"the pressure is {mbar:.3g} mbar, and was {usual:.3g} mbar at calibration"
    return mbar, ""


def _light(rig: Rig, calibration: Calibration, record: Counts, margin: float) -> tuple[float, str]:
    means = decimate(record[:2], max(1, record.shape[1] // _LIGHT_POINTS))
    worst = calibration.ellipse.worst_contrast(*to_volts(means, rig.daq.scaling[:2]))
    if rig.daq.clips(record):
        return worst, "I or Q is clipping at the end of the DAQ's range"
    if abs(worst - 1) > rig.config.interlocks.light_change * margin:
        state = "light is lost" if worst < 1 else "light is too strong"
        return worst, f"the {state}: the fringe contrast is {worst:.0%} of calibration's"
    return worst, ""


def _bias(rig: Rig, calibration: Calibration) -> tuple[float, str]:
    if rig.bias is None:
        return calibration.bias_v, ""
    try:
        level_v = rig.bias.level_v
        if rig.bias.in_compliance():
            return level_v, "the bias source is in compliance: look for a leak or a short"
    except DeviceError as error:
        return math.nan, str(error)
    if abs(level_v - calibration.bias_v) > _BIAS_TOLERANCE_V:
        return level_v, f"the bias is at {level_v:g} V instead of {calibration.bias_v:g} V"
    return level_v, ""
