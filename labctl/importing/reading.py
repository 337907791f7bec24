"""Read one shot: its channels, in known units, on one time axis."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from labctl.errors import InputError
from labctl.importing import ticks
from labctl.importing.channels import Assignment, ChannelChoice, UnknownChannelsError
from labctl.importing.shot import (
    FEWEST_SAMPLES,
    DamagedError,
    Group,
    RecordedShot,
    SampleRow,
    Samples,
    attribute,
    is_a_clock,
)
from labctl.importing.timing import TimeAxis, TimeChannel, find_axis
from labctl.importing.units import find_scaling

BLOCK_SAMPLES = 2**20
"""A longer shot is read in blocks."""

_NEGLIGIBLE = 0.01  # of a sample


@dataclass(frozen=True)
class Reading:
    """What the user says of the files, and where doubts about them go."""

    choice: ChannelChoice
    rate_hz: float | None
    volts_per_count: float | None
    needs_start: bool
    doubt: Callable[[str], object]


def read_shot(group: Group, how: Reading) -> RecordedShot:
    found = how.choice.assign(group.traces)
    places = sorted({*found.signals.values(), *found.axes.values()})
    by_place = dict(zip(places, group.read(places), strict=True))
    rows = {role: by_place[place] for role, place in found.signals.items()}
    times = {role: by_place[place] for role, place in found.axes.items()}
    if found.axis_is_a_guess and not is_a_clock(by_place[0][:BLOCK_SAMPLES]):
        times = {}
    for role, row in rows.items():
        _check_count(role, len(row), times.get(role), group.traces[found.signals[role]].attributes)
    axes = _axes(group, found, times, how)
    rate_hz, start_s, skips = _align(group, found, axes, how)
    lengths = {role: len(row) - round(skips[role]) for role, row in rows.items()}
    samples = min(lengths.values())
    if samples < 2 or (len(set(lengths.values())) > 1 and not any(skips.values())):
        counts = ", ".join(f"{role} has {max(length, 0)}" for role, length in lengths.items())
        raise DamagedError(f"the channels need the same samples, at least 2, but {counts}")

    def block(first: int) -> list[Samples]:
        last = min(first + BLOCK_SAMPLES, samples)
        for role, time in times.items() if first else ():
            if tick := axes[role].tick:
                ticks.check_even(_numbers("time", time, first - 1, last), tick, first - 1)
        parts = []
        for role, row in rows.items():
            whole = round(skips[role])
            part = _numbers(role, row, first + whole, last + whole)
            parts.append(advanced(part, skips[role] - whole))
        return parts

    def further() -> Iterator[Samples]:
        return (_stack(block(first)) for first in range(BLOCK_SAMPLES, samples, BLOCK_SAMPLES))

    head = dict(zip(rows, block(0), strict=True))
    terms, x_unit = [], ""
    for role, values in head.items():
        trace = group.traces[found.signals[role]]
        if role != "drive" and len(values) >= FEWEST_SAMPLES and is_a_clock(values):
            name = repr(trace.name) if trace.name else f"channel {found.signals[role] + 1}"
            raise UnknownChannelsError(f"{name} looks like time, so it cannot be {role}")
        given_unit = how.choice.units.get(role, "")
        polynomial, unit = find_scaling(role, trace, values, given_unit, how.volts_per_count)
        terms.append(polynomial)
        x_unit = unit if role == "x" else ""
    width = max(map(len, terms))
    return RecordedShot(
        data=_stack(list(head.values())),
        scaling=np.array([each + [0.0] * (width - len(each)) for each in terms]),
        rate_hz=rate_hz,
        properties=_numeric(group.properties),
        channels=tuple(rows),
        label=group.label,
        start_s=start_s,
        x_unit=x_unit,
        further_samples=max(samples - BLOCK_SAMPLES, 0),
        further=further,
    )


def advanced(values: Samples, fraction: float) -> Samples:
    """The signal as it stood this fraction of a sample later."""
    if abs(fraction) < _NEGLIGIBLE:
        return values
    return ndimage.shift(values.astype(float), -fraction, order=5, mode="nearest")


def _check_count(
    role: str, count: int, time: SampleRow | None, attributes: Mapping[str, Any]
) -> None:
    if count < 2:
        raise DamagedError(f"{role} has {count} samples")
    if time is not None and len(time) != count:
        raise DamagedError(f"{role} has {count} samples, but there are {len(time)} times")
    if count < (declared := attribute(attributes, "declared samples") or 0):
        raise DamagedError(f"the header declares {declared} samples, but {role} has {count}")


def _axes(
    group: Group, found: Assignment, times: Mapping[str, SampleRow], how: Reading
) -> dict[str, TimeAxis]:
    axes = {}
    for role, place in found.signals.items():
        channel = None
        if role in times:
            trace = group.traces[found.axes[role]]
            if not (unit := how.choice.units.get("t", "")):
                trace.check_unit()
            values = _numbers("time", times[role], 0, BLOCK_SAMPLES)
            is_usual = bool(attribute(trace.attributes, "times are usually seconds"))
            channel = TimeChannel(trace.name, unit or trace.unit, values, is_usual)
        axes[role] = find_axis(
            group.traces[place].attributes, channel, how.rate_hz, how.needs_start
        )
        if axes[role].overruled:
            how.doubt(f"--rate-hz overrules the file, which says {axes[role].overruled}")
    return axes


def _align(
    group: Group, found: Assignment, axes: Mapping[str, TimeAxis], how: Reading
) -> tuple[float, float, dict[str, float]]:
    """The rate, the start of what all channels share, and each one's samples before that."""
    rates = [axis.rate_hz for axis in axes.values()]
    if not math.isclose(min(rates), max(rates), rel_tol=1e-7):
        listed = ", ".join(f"{role} {axis.rate_hz:.9g} Hz" for role, axis in axes.items())
        raise InputError(f"the channels have different sample rates: {listed}")
    starts = np.array([axis.start_s for axis in axes.values()])
    stamps = [group.traces[p].attributes.get("wf_start_time") for p in found.signals.values()]
    if all(isinstance(stamp, np.datetime64) for stamp in stamps):
        dates = np.array(stamps)
        later = (dates - dates.min()) / np.timedelta64(1, "s")
        starts += later
        if later.max() * rates[0] >= 1:
            how.doubt(
                f"the channels' time stamps differ by {later.max() * 1e3:.4g} ms, and they were "
                "lined up accordingly. If they were in fact sampled together, the figures are wrong"
            )
    skips = (starts.max() - starts) * rates[0]
    return rates[0], float(starts.max()), dict(zip(axes, skips.tolist(), strict=True))


def _numbers(role: str, row: SampleRow, first: int, last: int) -> Samples:
    values = np.asarray(row[first:last])
    if values.dtype.kind not in "iuf":
        raise InputError(f"{role} holds {values.dtype.name}, not real numbers")
    if values.dtype.kind == "f" and len(bad := np.flatnonzero(~np.isfinite(values))):
        raise DamagedError(f"{role} is {values[bad[0]]} at sample {first + bad[0]}")
    return values


def _stack(rows: list[Samples]) -> Samples:
    is_counts = all(row.dtype.str[1:] == "i2" for row in rows)
    return np.array(rows, np.int16 if is_counts else np.float64)


def _numeric(properties: Mapping[str, Any]) -> dict[str, float]:
    arrays = ((key, np.asarray(value)) for key, value in properties.items())
    return {key: float(a.item()) for key, a in arrays if a.size == 1 and a.dtype.kind in "iuf"}
