"""Tables, for a terminal or a spreadsheet."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.quantities import SINGLE_FIGURES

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


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    return value
