"""Table files: one operation, which may be repeated, as rows of time, x0, x1 and damping."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from protocols.cells import SECONDS, is_skipped, name_and_unit, split
from protocols.errors import ProtocolError
from protocols.keys import suggest
from protocols.layout import find_layout
from protocols.model import (
    MAX_OPERATIONS,
    MAX_ROWS,
    Floats,
    Operation,
    Protocol,
    check_size,
    without_idle_rows,
)
from protocols.parameters import Declaration, parameter_field, parameter_model
from protocols.recipe import Recipe
from protocols.schema import Judge
from protocols.sheet import Sheet, read_numbers
from protocols.skipped import check_skipped, named_in
from protocols.text import read_text

_ROLES = {"t": "t", "time": "t", "x0": "x0", "x1": "x1", "damping": "damping"}
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "label", "index"}
_WITHOUT_HEADER = {2: ("x0", "x1"), 3: ("t", "x0", "x1")}
_ADDED_ROWS = 4  # rest before the table, and the hold after it
# "x0 and x1 in nm" or "(units: nm)", but not "a lever of 1.2 nm".
_IN_LENGTHS = re.compile(
    r"(?i)(?:[(\[_/:=]|\bin\b|\bunits?\b)\s*([nµμup]m|(?:nano)?met(?:er|re)s)\b"
)

_DECLARED = {
    "duration_ms": Declaration(
        default="off",
        unit="ms",
        above=0,
        description="Stretch the table to this duration; off keeps the file's own times",
    ),
    "X1": Declaration(
        default=5, unit="σ0", min=0, description="Centre of the wells before and after the table"
    ),
    "hold_ms": Declaration(
        default=1.5, unit="ms", min=0, description="Time in the resting wells after the table"
    ),
    "target": Declaration(
        default=0, integer=True, min=0, max=1, description="State in which the bit must end"
    ),
    "erasures": Declaration(
        default=1,
        integer=True,
        min=1,
        max=MAX_OPERATIONS,
        description="Times the table is played in one shot: twice as it is, twice mirrored, ...",
    ),
    "hysteresis": Declaration(
        default=0, unit="σ0", description="How far past the threshold the well switches"
    ),
}
_JUDGE = Field(
    "throughout",
    description="Judge the bit throughout the hold, or at its end",
    json_schema_extra={"unit": ""},
)


@dataclass(frozen=True)
class _Table:
    name: str
    time: Floats  # in units of `unit_s`, or in no unit if that is None
    unit_s: float | None
    controls: Floats  # rows of x0, x1, damping

    @property
    def description(self) -> str:
        return f"A table of {len(self.time):,} rows"


def read_table(path: Path) -> Recipe:
    source = read_text(path)
    sheet = find_layout(source, str(path), lambda title: bool(_role_of(title)))
    if len(sheet.lines) > 2 * MAX_ROWS:  # twice, for files with an empty line after each row
        raise _too_long(sheet)
    columns = _named_columns(sheet) if sheet.names else _plain_columns(sheet)
    check_skipped(sheet, {column: role for role, column in columns.items()}, _role_of)
    units = {role: _unit(sheet, role, column) for role, column in columns.items()}
    if not (units["x0"] or units["x1"]):
        _refuse_lengths_in_titles(sheet)
    unit_s = SECONDS.get(units.get("t", ""))
    # pandas writes its row numbers as a first column with no name.
    values = read_numbers(sheet, list(columns.values()), ignore=[0] if sheet.names else [])
    if len(values) > MAX_ROWS - _ADDED_ROWS:
        raise _too_long(sheet)
    if len(values) < 2:
        raise sheet.error(sheet.first_row, "a table needs at least two rows")

    _refuse_total(sheet)
    by_role = dict(zip(columns, values.T, strict=True))
    time = by_role.get("t", np.arange(len(values), dtype=float))
    _check_times(sheet, time)
    damping = by_role.get("damping", np.zeros(len(values)))
    controls = np.c_[by_role["x0"], by_role["x1"], damping]
    return table_recipe(path.stem, time, unit_s, controls, source)


def table_recipe(
    name: str, time: Floats, unit_s: float | None, controls: Floats, source: str = ""
) -> Recipe:
    """Rows of x0, x1 and damping, with the keys of a table file."""
    table = _Table(name, time, unit_s, controls)
    fields = {key: parameter_field(key, declared) for key, declared in _DECLARED.items()}
    return Recipe(
        name=table.name,
        description=table.description,
        Parameters=parameter_model(fields | {"judge": (Judge, _JUDGE)}),
        source=source,
        make=partial(_build, table),
    )


def _role_of(title: str) -> str | None:
    return _ROLES.get(name_and_unit(title)[0])


def _too_long(sheet: Sheet) -> ProtocolError:
    return ProtocolError(f"{sheet.where} is too long; the limit is {MAX_ROWS:,} rows")


def _plain_columns(sheet: Sheet) -> dict[str, int]:
    if len(sheet.filled) not in _WITHOUT_HEADER:
        raise sheet.error(
            sheet.first_row,
            f"{len(sheet.filled)} values, but without a header a row is time, x0, x1 or else "
            "x0, x1; add a header such as t_ms, x0, x1, damping",
        )
    if len(sheet.filled) == 2 and len(split(sheet.lines[sheet.first_row], sheet.delimiter)) == 3:
        raise sheet.error(
            sheet.first_row,
            "one of three cells is empty; fill it, or add a header to say what the other two are",
        )
    return dict(zip(_WITHOUT_HEADER[len(sheet.filled)], sheet.filled, strict=True))


def _named_columns(sheet: Sheet) -> dict[str, int]:
    error = partial(sheet.error, sheet.header_row)
    columns: dict[str, int] = {}
    for column, title in enumerate(sheet.names or ()):
        name = name_and_unit(title)[0]
        if not title or name in _REMARKS:
            continue
        if name not in _ROLES:
            hint = suggest(title, ["t_ms", "t_us", "t_s", "x0", "x1", "damping"])
            raise error(f"unknown column {title!r}: {hint} (a title line should start with #)")
        role = _ROLES[name]
        if role in columns:
            raise error(f"{sheet.label(columns[role])} and {title!r} are the same column")
        columns[role] = column
    if missing := [role for role in ("x0", "x1") if role not in columns]:
        raise error(f"there is no column {' or '.join(missing)}")
    if "t" not in columns and sheet.filled[0] > 0:
        raise error("the first column has no name; call it t_ms, t_us, t_s or index")
    return columns


def _unit(sheet: Sheet, role: str, column: int) -> str:
    """The unit in the column's name or in the row of units, once it is known to fit the role."""
    title, line = sheet.label(column), sheet.header_row
    unit = name_and_unit(sheet.names[column])[1] if sheet.names else ""
    if below := sheet.units.get(column):
        if unit not in ("", below):
            raise sheet.error(sheet.units_row, f"the unit {below} contradicts the name {title}")
        unit, line = below, sheet.units_row
    if role == "t" and unit not in ("", *SECONDS):
        raise sheet.error(line, f"the unit of {title} must be one of {', '.join(SECONDS)}")
    if role == "damping" and unit not in ("", "1/q", "1"):
        raise sheet.error(line, f"{title}: damping is 1/Q, which has no unit")
    if role in ("x0", "x1") and unit not in ("", "sigma0"):
        raise sheet.error(line, f"{title} is in {unit}, but {role} must be in units of sigma0")
    return unit


def _refuse_lengths_in_titles(sheet: Sheet) -> None:
    for number in sheet.above:
        line = sheet.lines[number][:500]
        is_about_x = {"x0", "x1"} & named_in(line, _role_of).keys() or re.match(
            r"(?i)\W*unit", line
        )
        if is_about_x and not re.search("(?i)sigma|σ", line) and (unit := _IN_LENGTHS.search(line)):
            raise sheet.error(
                number,
                f"this line says {unit[1]}, but x0 and x1 must be in units of sigma0; "
                "if they are, name them x0 (sigma0) and x1 (sigma0) in a header",
            )


def _refuse_total(sheet: Sheet) -> None:
    """In a column of notes, the label of a spreadsheet's last row would pass for one."""
    last = next(n for n in reversed(range(len(sheet.lines))) if not is_skipped(sheet.lines[n]))
    if found := re.match(r"(?i)\W*((?:grand )?totals?|sum|average|mean)\W+\d", sheet.lines[last]):
        raise sheet.error(last, f"{found[1]!r} looks like a summary of the rows above; remove it")


def _check_times(sheet: Sheet, time: Floats) -> None:
    if len(negative := np.flatnonzero(time < 0)):
        raise sheet.error_in_row(negative[0], f"the time {time[negative[0]]:g} is negative")
    if len(back := np.flatnonzero(np.diff(time) < 0)):
        before, after = time[back[0] : back[0] + 2]
        raise sheet.error_in_row(back[0] + 1, f"time goes back from {before:.12g} to {after:.12g}")
    if time[-1] == time[0]:
        raise sheet.error_in_row(len(time) - 1, "every row has the same time")


def _times_s(table: _Table, duration_ms: float | None) -> Floats:
    if duration_ms is not None:
        check_size(duration_s=duration_ms / 1e3)
        time = table.time if table.unit_s else table.time - table.time[0]
        return time / time[-1] * (duration_ms / 1e3)
    if table.unit_s is None:
        raise ProtocolError(
            "the table gives no unit of time; set duration_ms, or add a column t_ms, t_us or t_s"
        )
    check_size(duration_s=table.time[-1] * table.unit_s)
    return table.time * table.unit_s


def _repeated(rows: Floats, first: Operation, count: int) -> tuple[Floats, tuple[Operation, ...]]:
    """Every second pair of repeats is mirrored in x, and so leads to the other state."""
    check_size(rows=count * len(rows), duration_s=count * first.end_s)
    mirrored = np.arange(count) // 2 % 2
    starts_s = np.arange(count)[:, None] * first.end_s
    repeats = np.tile(rows, (count, 1, 1))
    repeats[..., 0] = np.round(starts_s + rows[:, 0], 12)
    repeats[mirrored == 1, :, 1] = 0.0 - rows[:, 1]
    # Each repeat ends exactly where the next begins, however the sums were rounded.
    edges_s = np.append(repeats[:, 0, 0], repeats[-1, -1, 0])
    repeats[:, rows[:, 0] == first.end_s, 0] = edges_s[1:, None]
    judged_s = repeats[:, np.searchsorted(rows[:, 0], first.judge_from_s), 0]
    targets = mirrored ^ int(first.target or 0)
    columns = (
        each.tolist() for each in (edges_s[:-1], edges_s[1:], targets, judged_s, edges_s[1:])
    )
    return repeats.reshape(-1, 4), tuple(map(Operation, *columns))


def _build(table: _Table, parameters: dict[str, Any], f0_hz: float, Q: float) -> Protocol:
    # Whole picoseconds, so that a table gives the same protocol in any unit of time.
    t_s = np.round(_times_s(table, parameters["duration_ms"]), 12)
    hold_from_s = float(t_s[-1])
    end_s = round(hold_from_s + parameters["hold_ms"] / 1e3, 12)
    rest = [0.0, parameters["X1"], 0.0]
    rows = np.vstack(
        [
            [[0.0, *rest], [t_s[0], *rest]],
            np.c_[t_s, table.controls],
            [[hold_from_s, *rest], [end_s, *rest]],
        ]
    )
    judge_from_s = hold_from_s if parameters["judge"] == "throughout" else end_s
    first = Operation(0.0, end_s, parameters["target"], judge_from_s, end_s)
    rows, operations = _repeated(without_idle_rows(rows), first, parameters["erasures"])
    t_s, x0, x1, damping = without_idle_rows(rows).T
    return Protocol(
        name=table.name,
        description=table.description,
        parameters=parameters,
        t_s=t_s,
        x0=x0,
        x1=x1,
        damping=damping,
        operations=operations,
        rest_x0=0.0,
        rest_x1=parameters["X1"],
        hysteresis=parameters["hysteresis"],
    )
