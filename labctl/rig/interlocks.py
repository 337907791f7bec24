"""Pressure, light and bias: while one is wrong, the bias does not rise and no shot counts."""

import math
from dataclasses import dataclass, replace

from drivers import DeviceError
from labctl.analysis.signals import decimate, to_volts
from labctl.errors import RunError
from labctl.rig.bench import Devices, OnWait
from labctl.rig.config import RigConfig
from labctl.values.arrays import Counts
from labctl.values.calibration import Calibration, Ellipse

RESUME_MARGIN = 0.7
"""To end a pause, a reading must come back to within this share of its allowed excursion."""
_PROBE_S = 0.002
_LIGHT_POINTS = 2000
_BIAS_TOLERANCE_V = 0.05
_SAME_LEVEL_V = 0.005
_DURING_A_RAMP_S = 0.5


@dataclass(frozen=True)
class Baseline:
    """What readings are held against. What is not known yet is None, and is not judged."""

    pressure_mbar: float | None = None
    ellipse: Ellipse | None = None
    bias_v: float | None = None

    @classmethod
    def of(cls, calibration: Calibration | None) -> "Baseline":
        if calibration is None:
            return cls()
        return cls(calibration.pressure_mbar, calibration.ellipse, calibration.bias_v)


@dataclass(frozen=True)
class Readings:
    pressure_mbar: float
    """NaN with no gauge, or no good reading."""
    bias_v: float
    light: float
    """The fringe contrast furthest from calibration's, as a share of it, or NaN."""
    problems: dict[str, str]
    """By interlock (pressure, light or bias), what is wrong. Empty when all is well."""

    @property
    def reason(self) -> str:
        return "; ".join(self.problems.values())

    def with_light(self, light: float, problem: str) -> "Readings":
        problems = self.problems | ({"light": problem} if problem else {})
        return replace(self, light=light, problems=problems)


class InterlockError(RunError):
    """The bias was to rise, and did not."""

    def __init__(self, readings: Readings, baseline: Baseline) -> None:
        super().__init__(readings, baseline)
        self.readings, self.baseline = readings, baseline

    def __str__(self) -> str:
        return f"an interlock keeps the bias from rising: {self.readings.reason}"


def read_interlocks(
    rig: Devices, baseline: Baseline, record: Counts | None = None, *, resuming: bool = False
) -> Readings:
    """Ask the instruments, and judge the light from `record` or else from a brief new one."""
    margin = RESUME_MARGIN if resuming else 1.0
    if record is None:
        record = rig.daq.record(round(_PROBE_S * rig.daq.rate_hz))
    light, problem = judge_light(rig, baseline, record, margin)
    return read_instruments(rig, baseline, margin).with_light(light, problem)


def read_instruments(rig: Devices, baseline: Baseline, margin: float = 1.0) -> Readings:
    """Pressure and bias. Board and DAQ are left alone, so a record may be under way."""
    pressure_mbar, pressure = read_pressure(rig, baseline, margin)
    bias_v, bias = read_bias(rig, baseline)
    problems = {"pressure": pressure, "bias": bias}
    return Readings(pressure_mbar, bias_v, math.nan, {k: v for k, v in problems.items() if v})


def ramp_bias(rig: Devices, volts: float, baseline: Baseline, on_wait: OnWait) -> None:
    """The one way to a level other than off. A rise stops at once if an interlock is tripped."""
    assert rig.bias is not None
    baseline, due_s = replace(baseline, bias_v=None), -math.inf

    def before_step(level_v: float) -> None:
        nonlocal due_s
        on_wait()
        will_rise = level_v * volts < 0 or abs(level_v) < abs(volts) - _SAME_LEVEL_V
        if will_rise and rig.clock.now() >= due_s:
            if (readings := read_interlocks(rig, baseline)).problems:
                raise InterlockError(readings, baseline)
            due_s = rig.clock.now() + _DURING_A_RAMP_S

    before_step(rig.bias.level_v)
    rig.bias.ramp_to(volts, before_step)


def pressure_has_moved(
    mbar: float, usual_mbar: float | None, config: RigConfig, margin: float = 1.0
) -> bool:
    factor = config.interlocks.pressure_factor**margin
    return usual_mbar is not None and (mbar < usual_mbar / factor or mbar > usual_mbar * factor)


def read_pressure(rig: Devices, baseline: Baseline, margin: float = 1.0) -> tuple[float, str]:
    """The reading and what is wrong with it, as in the two functions below."""
    if rig.gauge is None:
        return math.nan, ""
    try:
        reading = rig.gauge.read()
    except DeviceError as error:
        return math.nan, str(error)
    if not reading.good:
        return math.nan, f"the pressure gauge reports: {reading.status}"
    mbar, most = reading.mbar, rig.config.interlocks.pressure_max_mbar
    found = f"the pressure is {mbar:.3g} mbar"
    if most and mbar > most * (0.9 + 0.1 * margin):
        return mbar, f"{found}, and the limit in interlocks.pressure_max_mbar is {most:g}"
    if pressure_has_moved(mbar, baseline.pressure_mbar, rig.config, margin):
        return mbar, f"{found}, and was {baseline.pressure_mbar:.3g} mbar at calibration"
    return mbar, ""


def judge_light(
    rig: Devices,
    baseline: Baseline,
    record: Counts,
    margin: float = 1.0,
    points: int = _LIGHT_POINTS,
) -> tuple[float, str]:
    """By the means of `points` parts of the record. A wide swing within one passes for dimness."""
    worst = math.nan
    if baseline.ellipse:
        means = decimate(record[:2], max(1, record.shape[1] // points))
        worst = baseline.ellipse.worst_contrast(*to_volts(means, rig.daq.scaling[:2]))
    if rig.daq.clips(record):
        return worst, (
            "I or Q is clipping at the end of the DAQ's range: lower the light or the "
            f"detectors' gain, or {rig.config.daq.wider_range}"
        )
    if abs(worst - 1) > rig.config.interlocks.light_change * margin:
        state = "light is lost" if worst < 1 else "light is too strong"
        return worst, f"the {state}: the fringe contrast is {worst:.0%} of calibration's"
    return worst, ""


def read_bias(rig: Devices, baseline: Baseline) -> tuple[float, str]:
    wanted_v = baseline.bias_v
    if rig.bias is None:
        return math.nan if wanted_v is None else wanted_v, ""
    try:
        level_v = rig.bias.level_v
        if rig.bias.in_compliance():
            return level_v, (
                "the bias source is in compliance: look for a leak or a short, or raise "
                "bias.compliance_a"
            )
    except DeviceError as error:
        return math.nan, str(error)
    if wanted_v is not None and abs(level_v - wanted_v) > _BIAS_TOLERANCE_V:
        return level_v, f"the bias is at {level_v:g} V instead of {wanted_v:g} V"
    return level_v, ""
