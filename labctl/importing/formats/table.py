"""Shots in the columns of a text, once its header has been understood."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.shot import Group, Samples, Trace
from protocols.sheet import Sheet, read_numbers
from protocols.skipped import check_skipped

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_SETTING = re.compile(
    rf"(?:^|(?<=[,;\t]))[#%/\s\"]*([A-Za-z][\w ()\[\]/]*?)[\s\"]*[:=,;\t|][\s\":,;]*(?:\w+:\s*)?"
    rf"({_NUMBER}(?: ?[^\W\d][\w/]*)?)(?=[\s\"]*(?:$|[,;:\t|])|\s+\w+:)"
)
_PLAIN = str.maketrans("−\u00a0", "- ")
_GROUPED = re.compile(r"(?<=[\s,;:=\"])[1-9]\d{0,2}(?:[,' ]\d{3}|(?:\.\d{3}){2})+(?![\d.eE])")


@dataclass(frozen=True)
class TextTable:
    sheet: Sheet
    traces: Mapping[int, Trace]
    """By column."""
    has_free_titles: bool = False
    """A person may have written the lines above, and named the columns in them."""
    shot_samples: int | None = None
    """How many rows make a shot, if the file says."""
    scales: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """The offset and the factor of a column that only counts samples."""


def settings_in(lines: Iterable[str]) -> dict[str, str]:
    """Such as `rate = 250 kS/s` or `Sample Interval,4e-6`. The digits are kept as printed."""
    settings: dict[str, str] = {}
    for line in lines:
        line = _GROUPED.sub(lambda found: re.sub(r"\D", "", found[0]), line[:500].translate(_PLAIN))
        for key, value in _SETTING.findall(line):
            while settings.setdefault(key, value) != value:  # said twice, and not the same
                key += " "
    return settings


class Columns:
    """Parses each column once, and only if it is asked for: the others may hold anything."""

    def __init__(self, table: TextTable) -> None:
        self._table, self._columns = table, list(table.traces)
        self._parsed: dict[int, Samples] = {}

    def read(self, rows: slice, places: Sequence[int]) -> list[Samples]:
        sheet, wanted = self._table.sheet, [self._columns[place] for place in places]
        if missing := sorted(set(wanted) - self._parsed.keys()):
            parsed = read_numbers(sheet, missing, ignore=[0] if sheet.names else []).T
            for column, values in zip(missing, parsed, strict=True):
                offset, factor = self._table.scales.get(column, (0, 1))
                self._parsed[column] = offset + factor * values
        return [self._parsed[column][rows] for column in wanted]


def table_groups(label: str, table: TextTable, choice: ChannelChoice) -> Iterator[Group]:
    traces, columns = list(table.traces.values()), Columns(table)
    roles = {place: role for place, role in enumerate(choice.roles(traces)) if role == "t"}
    with suppress(InputError):  # reading the shot says what is missing
        found = choice.assign(traces)
        roles = {place: role for role, place in found.signals.items()}
        roles |= {} if found.axis_is_a_guess else dict.fromkeys(found.axes.values(), "t")
    if table.has_free_titles and set(roles.values()) - {"t"}:
        by_column = {table.sheet.filled[place]: role for place, role in roles.items()}
        # Roles that were given in order outrank whatever the file says.
        check_skipped(table.sheet, by_column, (lambda _: None) if choice.order else choice.role_of)

    size = table.shot_samples
    places = [0, 1] if len(traces) == 2 and len(roles) == 1 and "t" in roles.values() else [*roles]
    rows = dict(zip(places, columns.read(slice(None), places), strict=True))
    if times := [rows[place] for place, role in roles.items() if role == "t"]:
        size = size or _sweep_length(times[0])
    count = len(columns.read(slice(None), places[:1] or [0])[0]) if size else 0
    if not size or count <= size:
        yield Group(label, traces, partial(columns.read, slice(None)))
        return
    for shot, ends in enumerate(itertools.pairwise(range(0, count + size, size))):
        yield Group(f"{label}[{shot}]", traces, partial(columns.read, slice(*ends)))


def _sweep_length(times: Samples) -> int | None:
    """Segmented memory is saved one sweep under another, each with its time from the trigger."""
    back = np.flatnonzero(np.diff(times) < 0) + 1
    if not back.size or back[0] < 2:
        return None
    size = int(back[0])
    step = (times[size - 1] - times[0]) / (size - 1)
    is_regular = np.array_equal(back, np.arange(size, times.size, size))
    return size if is_regular and np.abs(times[back] - times[0]).max() < 2 * step else None
