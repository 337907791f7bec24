"""Tables, for a terminal, a spreadsheet or a notebook."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.values.results import Results
from labctl.wording import format_estimate
from protocols import Protocol
from protocols.averages import Averages
from protocols.quantities import SINGLE_FIGURES
from protocols.success import describe_success

HEADLINES = {"success_rate": "Success rate"} | {
    key: f"{title} ({unit})" for key, (title, unit) in SINGLE_FIGURES.items()
}
"""The figures that both engines and a real run give, with their titles."""
COMPARED = ("success_rate", "work_sat_kT", "feedback_sat_kT", "heat_sat_kT", "kinetic_peak_kT")
"""Those that fit in one line of a table."""

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, columns: Mapping[str, ArrayLike]) -> "Table":
        """From columns of one length. A single value is repeated."""
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        return cls(list(columns), list(zip(*(array.tolist() for array in arrays), strict=True)))

    def with_constants(self, **constants: Any) -> "Table":
        rows = [(*row, *constants.values()) for row in self.rows]
        return Table([*self.columns, *constants], rows)

    def to_csv(self) -> bytes:
        """UTF-8, with an empty cell where there is no value."""
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell, row) for row in (self.columns, *self.rows))
        content = text.getvalue()
        # Excel reads UTF-8 only after a byte-order mark, which other readers can do without.
        return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")

    def to_text(self) -> str:
        lines = [[str(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def figure_of(figures: Mapping[str, Any], name: str) -> tuple[float, float]:
    """A figure and its error, from a sweep's point or `vars(results)`; of many, the last."""
    value, error = (np.array(figures.get(key), float).flat[-1] for key in (name, f"{name}_se"))
    return float(value), float(error)


def describe_figure(figures: Mapping[str, Any], name: str) -> str:
    if "error" in figures:
        return "failed"
    value, error = figure_of(figures, name)
    if name == "success_rate":
        return describe_success(value, figures["shots"])
    return format_estimate(value, error)


def headline_rows(results: Averages, protocol: Protocol) -> dict[str, list[str]]:
    """The title and text of each headline, by its name."""
    return {
        name: [title, describe_figure(vars(results), name)]
        for name, title in HEADLINES.items()
        if name != "success_rate" or is_judged(protocol)
    }


def is_judged(protocol: Protocol) -> bool:
    return any(operation.target is not None for operation in protocol.operations)


def marks(results: Results) -> str:
    """What every table and figure of this run must say."""
    count = f"INCOMPLETE: {results.shots} of {results.shots_requested} shots"
    return " · ".join(["SIMULATED"] * results.simulated + [count] * (not results.complete))


def card(title: str, table: Table, lines: Iterable[str] = ()) -> str:
    """HTML for Jupyter. The classes keep a user's $ from starting a formula."""

    def row(tag: str, cells: Iterable[object]) -> str:
        inner = (f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    head = row("th", table.columns) if table.columns else ""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table>{head}{''.join(row('td', cells) for cells in table.rows)}</table>"
        f"{''.join(f'<p>{escape(line)}</p>' for line in lines if line)}</div>"
    )


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    return value
