"""A channel's sample rate and start, from all that its file says about time."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from labctl.errors import InputError
from labctl.importing import ticks
from labctl.importing.shot import Samples, attribute, plain
from protocols.cells import SECONDS, name_and_unit, plain_unit

LONGEST_STEP_S = 1e-4
"""No lever is recorded more slowly, so times with a smaller step and no unit may be in seconds."""

_NAMES = {
    "rate": "rate samplerate samplingrate samplefrequency samplingfrequency fs fsample facq "
    "oscrate",
    "step": "wfincrement dt deltat deltax sampleinterval samplinginterval sampleperiod "
    "samplingperiod ts tinterval tinc xinc xincrement",
    "start": "wfstartoffset t0 tstart starttime xorg xorigin",
    "lead": "pretrigger pretriggertime",
    "lead samples": "pretriggersamples",
}
_KIND_OF = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_HERTZ = {
    prefix + unit: size
    for prefix, size in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("hz", "s/s", "sa/s", "sps")
}
_QUANTITY = re.compile(r"\s*([-+]?(?=[.,]?\d)(\d*)[.,]?(\d*)(?:[eE]([-+]?\d{1,3}))?)\s*(\D*)")
_A_DATE_S = 1e5
_SAME, _SAME_AS_TIMES = 1e-6, 1e-4


class UnknownRateError(InputError):
    """The file does not say how fast it was sampled."""


@dataclass(frozen=True)
class TimeChannel:
    name: str
    unit: str
    values: Samples
    may_be_seconds: bool = False


@dataclass(frozen=True)
class TimeAxis:
    rate_hz: float
    start_s: float
    tick: float | None = None
    """The step of the time channel, in its own unit."""
    overruled: str = ""
    """What the file says of its rate, if the user gave another."""


@dataclass(frozen=True)
class _Statement:
    """A time in seconds, which may be off by `slack_s` for the digits that were printed."""

    source: str
    value_s: float
    slack_s: float

    def agrees(self, other: "_Statement", share: float = _SAME) -> bool:
        slack_s = self.slack_s + other.slack_s + share * abs(self.value_s)
        return abs(self.value_s - other.value_s) <= slack_s

    def as_rate(self) -> str:
        return f"{1 / self.value_s:.9g} Hz by {self.source}"


def find_axis(
    attributes: Mapping[str, Any],
    time: TimeChannel | None,
    given_hz: float | None,
    needs_start: bool,
) -> TimeAxis:
    """`given_hz` overrules the file. Without it, statements that disagree are refused."""
    said = list(_statements(attributes))
    steps = sorted((s for kind, s in said if kind == "step"), key=lambda s: s.slack_s)
    given = [_Statement("--rate-hz", 1 / given_hz, 0.0)] if given_hz else []
    tick, starts = None, []
    if time:
        tick, seconds = _read_times(time, given + steps)
        if tick and seconds:
            timed = _Statement(f"the times in {time.name or 'the first column'}", tick * seconds, 0)
            steps = [timed, *(s for s in steps if not s.agrees(timed, _SAME_AS_TIMES))]
        if seconds:
            first = ticks.first_time(time.values, tick) if tick else float(time.values[0])
            starts = [_Statement("the first time", first * seconds, 0.0)]
    if not given + steps:
        raise UnknownRateError("the file does not state its sample rate")
    step = (given + steps)[0]
    others = [each for each in steps if not each.agrees(step)]
    if others and not given:
        raise InputError(
            f"the file gives two sample rates: {others[0].as_rate()}, and {step.as_rate()}. If "
            "you know which is right, give it with --rate-hz"
        )
    for kind, each in said:
        if kind == "lead samples":
            each = _Statement(each.source, each.value_s * step.value_s, 0.0)
        # Programs write 0 when they were told no start. A date is no offset from a trigger, and
        # nor is a time beyond all that the time channel holds.
        latest_s = (
            starts[0].value_s + time.values.size * step.value_s if time and starts else _A_DATE_S
        )
        if kind != "step" and each.value_s and each.value_s < latest_s:
            starts.append(each)
    for each in starts[1:] if needs_start else ():
        if abs(each.value_s - starts[0].value_s) > each.slack_s + step.value_s:
            raise InputError(
                f"the file gives two starts: {each.value_s * 1e3:.9g} ms by {each.source}, and "
                f"{starts[0].value_s * 1e3:.9g} ms by {starts[0].source}. Say with --start-ms how "
                "long after the first sample the protocol starts"
            )
    return TimeAxis(
        rate_hz=given_hz or _rate_of(step, attributes),
        start_s=starts[0].value_s if starts else 0.0,
        tick=tick,
        overruled=others[0].as_rate() if others and len(others) == len(steps) else "",
    )


def _rate_of(step: _Statement, attributes: Mapping[str, Any]) -> float:
    """A stated rate comes back to its last bit, and a step of 4 us gives a round one."""
    stated = plain(attributes.get(step.source, ""))
    if isinstance(stated, int | float) and math.isclose(stated * step.value_s, 1):
        return float(stated)
    return float(f"{1 / step.value_s:.14g}")


def _read_times(time: TimeChannel, steps: list[_Statement]) -> tuple[float | None, float | None]:
    """The step of the times, and the seconds in their unit. None for what they do not tell."""
    seconds = SECONDS.get(time.unit)
    if steps and seconds:
        stated = steps[0].value_s / seconds
        if ticks.is_even(time.values, stated, is_stated=True):
            return stated, seconds
    tick = ticks.fitted_step(time.values)
    if seconds or not tick:
        return tick, seconds
    for step in steps:
        for seconds in SECONDS.values():
            if 0.5 < tick * seconds / step.value_s < 2:  # so that a rate that is off is named
                return (None, step.value_s) if tick == 1 else (tick, seconds)
    if tick == 1 and steps:  # they count samples, and negative ones come before the trigger
        return None, steps[0].value_s if time.values[0] < 0 else None
    if tick < LONGEST_STEP_S and (steps or time.may_be_seconds):
        return tick, 1.0
    if steps:
        raise InputError(
            f"the times in {time.name!r} are {tick:g} apart, which in no unit fits the rate of "
            f"{steps[0].as_rate()}"
        )
    return tick, None


def _statements(attributes: Mapping[str, Any]) -> Iterator[tuple[str, _Statement]]:
    for key in attributes:
        kind, unit = _kind_and_unit(str(key))
        if not kind or not (quantity := _quantity(plain(attributes[key]))):
            continue
        value, slack, unit = *quantity[:2], quantity[2] or unit
        if str(key).endswith("T0") and value > 1:  # the bath's temperature
            continue
        if str(key).startswith("wf_"):
            unit = plain_unit(str(attribute(attributes, "wf_xunit_string") or ""))
        if kind == "rate":
            if value > 0 and (size := _HERTZ.get(unit or "hz")):
                yield "step", _Statement(key, 1 / (value * size), slack / (value**2 * size))
        elif kind == "step":
            # LabVIEW writes an increment of 1 when it was told none. No true one is as long.
            if (size := SECONDS.get(unit or "s")) and 0 < value * size < 1:
                yield kind, _Statement(key, value * size, slack * size)
        elif (size := SECONDS.get(unit or "s")) and (unit or kind != "lead"):
            yield kind, _Statement(key, size * (value if kind == "start" else -value), slack * size)


@lru_cache(maxsize=4096)
def _kind_and_unit(key: str) -> tuple[str | None, str]:
    key = key.rpartition(".")[2]  # a field of a MATLAB struct
    name, unit = name_and_unit(key)
    if hertz := re.fullmatch(r"(.+?)([kmg]?hz)", name):
        name, unit = hertz.groups()
    return _KIND_OF.get(name), unit


def _quantity(value: Any) -> tuple[float, float, str] | None:
    """A number, how far its printing may have moved it, and any unit written after it."""
    if isinstance(value, int | float):
        return (float(value), 0.0, "") if math.isfinite(value) else None
    if not (isinstance(value, str) and (found := _QUANTITY.fullmatch(value))):
        return None
    number, whole, decimals, exponent, unit = found.groups("")
    # 4e-6 was typed, and is exact. 0.000004 and 3.333E-6 were printed.
    slack = 0.5 * float(f"1e{int(exponent or 0) - len(decimals)}")
    size = float(number.replace(",", "."))
    is_printed = len(whole + decimals) > 3
    return (size, slack * is_printed, plain_unit(unit)) if math.isfinite(size) else None
