"""Shots in LabVIEW's measurement files (.lvm).

A file header is followed by segments, one for each time that LabVIEW wrote. Either each segment
has a header of its own, or only the first. There is a time column for each channel, one for all,
or an empty one. Segments that follow one another without a break are one record.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.table import Columns, TextTable
from labctl.importing.shot import DamagedError, Group, Samples, Trace
from protocols import cells
from protocols.sheet import Sheet

is_lvm = re.compile(r"\W*LabVIEW Measurement").match

_SEPARATOR = re.compile(r"^\W*(?:Separator|Writer_Version)\"?([\t,;])", re.M)
_is_row = re.compile(r"[\s,;\"]*(?:[-+−.\d]|NaN|Inf)").match


@dataclass(frozen=True)
class _Segment:
    traces: list[Trace]
    columns: Columns
    rows: slice
    has_times: bool

    def read(self, places: Sequence[int]) -> list[Samples]:
        return self.columns.read(self.rows, places)

    def span_s(self) -> tuple[float, float, float]:
        """Its first time, the time that would come next, and its step. NaN for what is unknown."""
        said = self.traces[self.has_times].attributes
        step = _number(said.get("Delta_X", ""))
        values = self.read([0])[0]
        if self.has_times and len(values) > 1:
            step = (values[-1] - values[0]) / (len(values) - 1)
            return values[0], values[-1] + step, step
        start = _number(said.get("wf_start_offset", ""))
        return start, start + len(values) * step, step

    def continues(self, earlier: "_Segment") -> bool:
        """LabVIEW carries either X0 or the time stamp on from one segment to the next."""
        if [t.name for t in self.traces] != [t.name for t in earlier.traces]:
            return False
        (start, _, step), (earlier_start, end, _) = self.span_s(), earlier.span_s()
        stamps = [s.traces[s.has_times].attributes.get("wf_start_time") for s in (earlier, self)]
        if start == earlier_start and stamps[0] is not None and stamps[1] is not None:
            start += (stamps[1] - stamps[0]) / np.timedelta64(1, "s")
        return bool(abs(start - end) < max(step / 2, 1.5e-6))  # times have six decimals


def lvm_groups(path: Path, text: str, choice: ChannelChoice) -> Iterator[Group]:
    runs: list[list[_Segment]] = []
    for segment in _segments(path, text):
        if runs and segment.continues(runs[-1][-1]):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    for number, run in enumerate(runs):
        label = f"{path.name}[{number}]" if len(runs) > 1 else path.name
        yield Group(label, run[0].traces, partial(_joined, run))


def _joined(run: Sequence[_Segment], places: Sequence[int]) -> list[Samples]:
    parts = [segment.read(places) for segment in run]
    for segment, rows in zip(run[1:-1], parts[1:-1], strict=True):
        declared = segment.traces[segment.has_times].attributes.get("declared samples", 0)
        if len(rows[0]) < declared:
            raise DamagedError(f"a segment declares {declared} samples, but has {len(rows[0])}")
    joined = []
    for place, pieces in zip(places, zip(*parts, strict=True), strict=True):
        if run[0].traces[place].name == "X_Value" and len(run) > 1 and pieces[1][0] == pieces[0][0]:
            step = run[0].span_s()[2]  # the stamps went on, and the times began again
            pieces = (pieces[0][0] + step * np.arange(sum(map(len, pieces))),)
        joined.append(np.concatenate(pieces))
    return joined


def _segments(path: Path, text: str) -> Iterator[_Segment]:
    found = _SEPARATOR.search(text[:2000])
    delimiter = found[1] if found else "\t"
    lines = text.split("\n")
    header: dict[str, list[str]] = {}
    first_row, is_special = None, False
    for number, line in enumerate([*lines, "Channels"]):
        if is_special or "***" in line[:5]:  # a block of some toolkit's own
            is_special = "Start_Special" in line or (is_special and "End_Special" not in line)
            if first_row is not None:
                lines[number] = ""
        elif _is_row(line):
            first_row = number if first_row is None else first_row
        elif not cells.is_skipped(line):
            tag, *_ = row = cells.split(line, delimiter)
            if first_row is not None:
                if not re.fullmatch(r"[A-Z][\w /]*", tag) or cells.as_number(tag):
                    continue  # a damaged row, which reading it will name
                sheet = Sheet(str(path), _Window(lines, number), delimiter, first_row, ())
                yield from _split(sheet, header)
                first_row = None
                header = {key: header[key] for key in header.keys() & {"X_Columns", "X_Value"}}
            header[tag] = row


class _Window(list[str]):
    """The lines up to a segment's end, with their numbers, and without a copy for each segment."""

    def __init__(self, lines: list[str], end: int) -> None:
        self._lines, self._end = lines, end

    def __len__(self) -> int:
        return self._end

    def __getitem__(self, where: Any) -> Any:
        is_slice = isinstance(where, slice)
        return self._lines[slice(*where.indices(self._end)) if is_slice else where]


def _split(sheet: Sheet, header: dict[str, list[str]]) -> Iterator[_Segment]:
    """The segments under one header. With no times, nothing shows where they break."""
    first = cells.split(sheet.lines[sheet.first_row], sheet.delimiter)
    names = header.get("X_Value") or ["X_Value", *("" for _ in first[1:])]
    traces: dict[int, Trace] = {}
    for column, name in enumerate(names[: len(first)]):
        if name == "X_Value" and first[column]:
            traces[column] = Trace(name, {"unit": "s"})
        elif name != "Comment" and first[column]:
            traces[column] = Trace(name, _attributes(header, names, column))
    if all(trace.name == "X_Value" for trace in traces.values()):
        raise InputError(f"line {sheet.first_row + 1} holds no samples")
    width = max(len(names), len(first))
    sheet = replace(sheet, filled=tuple(range(width)), names=(*names, *[""] * (width - len(names))))
    whole = _Segment(
        [*traces.values()], Columns(TextTable(sheet, traces)), slice(None), 0 in traces
    )
    size = whole.traces[whole.has_times].attributes.get("declared samples", 0)
    if not whole.has_times or size < 2:
        yield whole
        return
    for start in range(0, len(whole.read([0])[0]), size):
        yield replace(whole, rows=slice(start, start + size))


def _attributes(header: dict[str, list[str]], names: list[str], column: int) -> dict[str, Any]:
    """With a time column for each channel, the header's values stand above the channel."""

    def value(tag: str) -> str:
        return "".join(header.get(tag, [])[column : column + 1])

    if (dimension := value("X_Dimension")).casefold() not in ("", "time"):
        raise InputError(f"{names[column]} is given against {dimension}, and not against time")
    attributes: dict[str, Any] = {
        "unit": value("Y_Unit_Label"),
        "Delta_X": value("Delta_X"),
        "wf_start_offset": value("X0"),
    }
    with suppress(ValueError):
        attributes["declared samples"] = int(value("Samples"))
    with suppress(ValueError):
        whole, _, fraction = value("Time").replace(",", ".").partition(".")
        stamp = np.datetime64(datetime.strptime(f"{value('Date')} {whole}", "%Y/%m/%d %H:%M:%S"))
        attributes["wf_start_time"] = stamp + np.timedelta64(
            round(float(f"0.{fraction}") * 1e9), "ns"
        )
    return attributes


def _number(cell: str) -> float:
    return float((cells.as_number(cell) or "nan").replace(",", "."))
