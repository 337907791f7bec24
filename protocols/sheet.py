"""Columns of numbers in delimited text, as people, programs and spreadsheets save them.

`read_numbers` holds every line to the layout that `find_layout` settled, so a line is either read,
empty, a comment, or an error.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from protocols import cells
from protocols.errors import ProtocolError
from protocols.model import Floats

MOST_LINES_BEFORE_DATA = 2000
_LINES_PER_BATCH = 1000

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """A text and its layout. Columns and lines count from 0 here, and from 1 in messages."""

    where: str
    lines: list[str]
    delimiter: str
    first_row: int
    filled: tuple[int, ...]  # the columns that have a name or, with no header, a first value
    names: tuple[str, ...] | None = None
    header_row: int = 0
    units: Mapping[int, str] = field(default_factory=dict)  # by column, from a row of units
    units_row: int = 0

    @property
    def above(self) -> range:
        """The lines before the first row: titles, comments, the header and the units."""
        return range(max(0, self.first_row - MOST_LINES_BEFORE_DATA), self.first_row)

    def error(self, line: int, cause: str) -> ProtocolError:
        return ProtocolError(f"{self.where}, line {line + 1}: {cause}")

    def error_in_row(self, row: int, cause: str) -> ProtocolError:
        """An error about this row of what `read_numbers` returned."""
        numbers = range(self.first_row, len(self.lines))
        rows = (number for number in numbers if not cells.is_skipped(self.lines[number]))
        return self.error(next(islice(rows, row, None)), cause)

    def label(self, column: int) -> str:
        return repr(self.names[column]) if self.names else f"column {column + 1}"


def read_numbers(sheet: Sheet, columns: Sequence[int], ignore: Collection[int] = ()) -> Floats:
    """The finite numbers of these columns, shape (rows, columns).

    Other named columns, and those in `ignore`, may hold anything. The rest must be empty.
    """
    reader = _Reader(sheet, columns, {*sheet.filled, *ignore})
    batches = []
    for start in range(sheet.first_row, len(sheet.lines), _LINES_PER_BATCH):
        batch = sheet.lines[start : start + _LINES_PER_BATCH]
        if rows := [line for line in batch if not cells.is_skipped(line)]:
            values = reader.quickly(rows)
            batches.append(reader.carefully(batch, start) if values is None else values)
    if reader.doubt:
        line, cell = reader.doubt
        raise sheet.error(
            line,
            f"{cell!r} is ambiguous: it could be {cell.replace(',', '.')} or "
            f"{re.sub('[.,]', '', cell)}; save without thousands separators, or with 4 decimals",
        )
    return np.concatenate(batches)


class _Reader:
    """Reads batches of lines, and remembers what they showed of the file's decimal mark."""

    def __init__(self, sheet: Sheet, columns: Sequence[int], allowed: set[int]) -> None:
        self.sheet = sheet
        self.columns = columns
        self.allowed = allowed
        self.first_marked: tuple[str, int] | None = None  # the mark, and its first line
        self.settled = False  # seen where it cannot be a thousands separator
        self.doubt: tuple[int, str] | None = None

    def quickly(self, rows: list[str]) -> Floats | None:
        """NumPy's parser, for rows with nothing unusual. None leaves them to `carefully`."""
        delimiter = self.sheet.delimiter
        mark = self.first_marked[0] if self.first_marked and self.settled else None
        text = "\n".join(rows).replace("−", "-")
        if mark != ".":
            text = text.replace(".", "?")  # so that a number with a point fails here
        if mark == "," and delimiter != ",":
            text = text.replace(",", ".")
        width = max(len(cells.split(rows[0], delimiter)), self.sheet.filled[-1] + 1)
        fields = [(f"c{c}", "f8" if c in self.columns else "U1") for c in range(width)]
        try:
            table = np.loadtxt(
                text.split("\n"),
                dtype=fields,
                delimiter=None if delimiter == cells.BLANKS else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        values = np.column_stack([table[f"c{c}"] for c in self.columns])
        stray = any((table[f"c{c}"] != "").any() for c in range(width) if c not in self.allowed)
        return (
            None if stray or len(values) != len(rows) or not np.isfinite(values).all() else values
        )

    def carefully(self, batch: list[str], start: int) -> Floats:
        rows = [
            self._row(text, n) for n, text in enumerate(batch, start) if not cells.is_skipped(text)
        ]
        return np.array(rows)

    def _row(self, text: str, line: int) -> list[float]:
        sheet = self.sheet
        row = cells.split(text, sheet.delimiter)
        if sheet.delimiter == "\t" and len(row) != len(sheet.filled):
            spaced = cells.split(text, cells.BLANKS)  # tabs and spaces, mixed by hand
            if len(spaced) == len(sheet.filled) == sheet.filled[-1] + 1:
                row = spaced
        if sheet.delimiter == cells.BLANKS and len(row) < len(sheet.filled):
            raise sheet.error(line, f"{len(row)} values, where {len(sheet.filled)} are expected")
        for column, cell in enumerate(row):
            if cell and column not in self.allowed:
                hint = ""
                if sheet.delimiter == ",":
                    hint = "; decimal commas need ; or tabs between the values"
                raise sheet.error(
                    line, f"{_filled(row)} values, where {len(sheet.filled)} are expected{hint}"
                )
        row += [""] * (max(self.columns) + 1 - len(row))
        return [self._number(row[column], line, column) for column in self.columns]

    def _number(self, cell: str, line: int, column: int) -> float:
        sheet = self.sheet
        plain = cells.as_number(cell)
        if plain is None:
            cause = f"is {cell[:40]!r}, which is not a number" if cell else "has no value"
            raise sheet.error(line, f"{sheet.label(column)} {cause}")
        value = float(plain.replace(",", "."))
        if not math.isfinite(value):
            raise sheet.error(line, f"{sheet.label(column)} is {cell}; it must be a finite number")
        if mark := "." if "." in plain else "," if "," in plain else None:
            self._note_mark(mark, plain, line)
        return value

    def _note_mark(self, mark: str, cell: str, line: int) -> None:
        first_mark, first_line = self.first_marked = self.first_marked or (mark, line)
        if mark != first_mark:
            raise self.sheet.error(
                line,
                f"{cell!r} has {mark!r} where line {first_line + 1} has {first_mark!r}; "
                "use one decimal mark, and no thousands separators",
            )
        # Semicolons go with decimal commas and all else with points. Against that custom,
        # 1,500 or 1.500 may well mean 1500, until another number shows the mark to be decimal.
        customary = "," if self.sheet.delimiter == ";" else "."
        if mark == customary or not _GROUPED.fullmatch(cell):
            self.settled, self.doubt = True, None
        elif not self.settled:
            self.doubt = self.doubt or (line, cell)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))
