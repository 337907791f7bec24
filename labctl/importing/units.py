"""Put a file's traces into volts or nm at a known sample rate, or say what is missing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import TIME_ROLES, Choice
from labctl.importing.shot import Group, RecordedShot, Samples, Trace, attribute
from protocols.cells import SECONDS, UNITS, name_and_unit, plain_unit

_VOLTS = {"v": 1.0, "mv": 1e-3}
_NANOMETRES = {"nm": 1.0, "pm": 1e-3, "um": 1e3, "m": 1e9}
_HERTZ = {"": 1.0, "hz": 1.0, "s/s": 1.0, "khz": 1e3, "mhz": 1e6}
_RATE_NAMES = ("rate", "samplerate", "samplingrate", "samplingfrequency", "fs")
_INTERVAL_NAMES = ("wfincrement", "dt", "sampleinterval")
_UNIT_NAMES = ("unit_string", "units", "unit")
_MOST_VOLTS = 100  # far beyond any DAQ's range, so larger values are counts


def read_shot(
    group: Group, choice: Choice, rate_hz: float | None, volts_per_count: float | None
) -> RecordedShot:
    places = choice.assign([trace.name for trace in group.traces])
    traces = {role: group.traces[place] for role, place in places.items()}
    rows = dict(zip(places, group.read(list(places.values())), strict=True))
    _check_samples(rows)
    channels = tuple(role for role in places if role not in TIME_ROLES)
    if not choice.order and not traces[channels[0]].name and _is_a_clock(rows[channels[0]]):
        raise InputError(
            "the first channel looks like time; set channels, such as t_s,I,Q or t_s,x"
        )

    terms = [_scaling(role, traces[role], rows[role], volts_per_count) for role in channels]
    width = max(map(len, terms))
    is_counts = all(rows[role].dtype.str[1:] == "i2" for role in channels)
    numbers = {key: _number(value) for key, value in group.properties.items()}
    return RecordedShot(
        data=np.array([rows[role] for role in channels], np.int16 if is_counts else np.float64),
        scaling=np.array([each + [0.0] * (width - len(each)) for each in terms]),
        rate_hz=_rate_hz(traces, rows, rate_hz),
        properties={key: value for key, value in numbers.items() if value is not None},
        channels=channels,
        label=group.label,
    )


def _check_samples(rows: Mapping[str, Samples]) -> None:
    lengths = {role: len(row) for role, row in rows.items()}
    if len(set(lengths.values())) > 1 or min(lengths.values()) < 2:
        found = ", ".join(f"{role} has {length}" for role, length in lengths.items())
        raise InputError(f"the channels need the same number of samples, at least 2, but {found}")
    for role, row in rows.items():
        if row.dtype.kind not in "iuf":
            raise InputError(f"{role} holds {row.dtype.name}, not real numbers")
        if row.dtype.kind == "f" and len(bad := np.flatnonzero(~np.isfinite(row))):
            raise InputError(f"{role} is {row[bad[0]]} at sample {bad[0]}")


def _is_a_clock(row: Samples) -> bool:
    return bool(row[-1] > row[0] and (row[1:] >= row[:-1]).all())


def _number(value: Any) -> float | None:
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" else None


def _unit(trace: Trace) -> str:
    """The unit in the trace's name or own attributes, else that of its group or file."""
    in_name = name_and_unit(trace.name)[1]
    if in_name not in UNITS:
        return _stated_unit(trace.attributes) or in_name
    own = _stated_unit(getattr(trace.attributes, "maps", [trace.attributes])[0])
    if own not in ("", in_name):
        raise InputError(
            f"the channel {trace.name!r} is also said to be in {own}; give it one unit"
        )
    return in_name


def _stated_unit(attributes: Mapping[str, Any]) -> str:
    unit = attribute(attributes, *_UNIT_NAMES)
    return "" if unit is None or isinstance(unit, int | float) else plain_unit(str(unit))


def _scaling(role: str, trace: Trace, row: Samples, volts_per_count: float | None) -> list[float]:
    factors = _NANOMETRES if role == "x" else _VOLTS
    unit = _unit(trace)
    if trace.scaling is None and role != "x" and unit in ("", "counts", "v"):
        if volts_per_count is not None and (unit != "v" or row.dtype.kind != "f"):
            return [0.0, volts_per_count]
        if unit == "counts" or row.dtype.kind != "f" or np.abs(row).max() > _MOST_VOLTS:
            raise InputError(f"{role} holds counts with no scaling to volts; set volts_per_count")
    if unit and unit not in factors:
        raise InputError(f"{role} is in {unit!r}; it must be in {' or '.join(factors)}")
    if not unit and trace.scaling is None and row.dtype.kind != "f":
        raise InputError(f"{role} holds whole numbers with no unit or scaling; save it in nm")
    terms = [float(term) * factors.get(unit, 1.0) for term in trace.scaling or (0, 1)]
    if not all(map(math.isfinite, terms)):
        raise InputError(f"the scaling of {role} is {terms}")
    return terms


def _rate_hz(
    traces: Mapping[str, Trace], rows: Mapping[str, Samples], given_hz: float | None
) -> float:
    """The caller's rate, else the one that the file states, else that of its time channel."""
    stated = [_stated_hz(t) for role, t in traces.items() if role not in TIME_ROLES]
    rates = [rate for rate in stated if rate]
    if rates and max(rates) > min(rates) * (1 + 1e-9):
        raise InputError(f"the channels have different sample rates: {rates} Hz")
    rate_hz = given_hz or (rates[0] if rates else None)
    advice = "set rate_hz"
    for role in TIME_ROLES:
        if role in rows:
            step = _time_step(rows[role].astype(float), needed=rate_hz is None)
            if rate_hz is None and (unit := role[2:] or _unit(traces[role])) in SECONDS:
                rate_hz = float(f"{1 / (step * SECONDS[unit]):.10g}")
            name = traces[role].name
            advice += f", or give the time channel a unit, such as t_s={name}" if name else ""
    if rate_hz is None:
        raise InputError(f"the file does not state its sample rate; {advice}")
    return rate_hz


def _stated_hz(trace: Trace) -> float | None:
    from_interval = None
    for key in trace.attributes:
        name, unit = name_and_unit(key)
        if name.endswith("hz"):
            name, unit = name[:-2], "hz"
        if name not in _RATE_NAMES + _INTERVAL_NAMES:
            continue
        value = _number(trace.attributes[key])
        if value is None or not 0 < value < math.inf:
            continue
        if name in _RATE_NAMES and unit in _HERTZ:
            return value * _HERTZ[unit]
        # LabVIEW writes an increment of 1 when it was told none.
        if name in _INTERVAL_NAMES and unit in (*SECONDS, "") and (unit or value != 1):
            from_interval = float(f"{1 / (value * SECONDS.get(unit, 1.0)):.14g}")
    return from_interval


def _time_step(time: Samples, *, needed: bool) -> float:
    """The mean step of a time channel, once it is known that no sample is missing."""
    steps = np.diff(time)
    step = float(steps.mean())
    if steps.min() == 0:  # printed with too few digits to show a gap
        if needed:
            raise InputError("times repeat, so they do not give the sample rate; set rate_hz")
        return step
    worst = int(np.abs(steps - step).argmax())
    if steps.min() < 0 or abs(steps[worst] - step) > 0.4 * step:
        raise InputError(
            f"the samples are not evenly spaced: time goes from {time[worst]:.10g} to "
            f"{time[worst + 1]:.10g} after sample {worst}"
        )
    return step
