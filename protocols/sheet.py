"""Columns of numbers in delimited text, as people, programs and spreadsheets save them.

`find_layout` settles the header and the delimiter from the first lines. `read_numbers` then holds
every later line to that layout, so a line is either read, empty, a comment, or an error.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from protocols import cells
from protocols.errors import ProtocolError
from protocols.model import Floats

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 10_000
_MOST_LINES_BEFORE_DATA = 2000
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

    def error(self, line: int, cause: str) -> ProtocolError:
        return ProtocolError(f"{self.where}, line {line + 1}: {cause}")

    def error_in_row(self, row: int, cause: str) -> ProtocolError:
        """An error about this row of what `read_numbers` returned."""
        numbers = range(self.first_row, len(self.lines))
        rows = (number for number in numbers if not cells.is_skipped(self.lines[number]))
        return self.error(next(islice(rows, row, None)), cause)

    def label(self, column: int) -> str:
        return repr(self.names[column]) if self.names else f"column {column + 1}"


def find_layout(text: str, where: str, is_known: Callable[[str], bool]) -> Sheet:
    """Find the header and the first row. `is_known` says which cells look like column names."""
    if text.count("\n") > MAX_LINES:
        raise ProtocolError(f"{where} has over {MAX_LINES:,} lines, which is the limit")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        raise ProtocolError(
            f"{where}, line {lines.index(longest) + 1}: over {MAX_LINE_LENGTH:,} characters long; "
            "each row needs its own line"
        )
    delimiters: Sequence[str] = cells.DELIMITERS
    if declared := re.fullmatch(r"\"?sep=([^\"])\"?[;,\s]*", lines[0], re.I):
        delimiters, lines[0] = [declared[1]], ""

    top: list[int] = []  # the lines that are not skipped, down to the first one of numbers only
    for number, line in enumerate(lines):
        if not cells.is_skipped(line):
            top.append(number)
            if len(top) > _MOST_LINES_BEFORE_DATA or _is_numbers(line, delimiters):
                break
    if not top:
        raise ProtocolError(f"{where} holds no rows of numbers")

    headers = {number: _as_header(lines[number], delimiters, is_known) for number in top}
    header_row = max(top, key=lambda number: sum(map(is_known, set(headers[number]))))
    if headers[header_row]:
        return _under_header(where, lines, delimiters, header_row, headers[header_row])
    return _without_known_header(where, lines, delimiters, top, is_known)


def _numbers_in(line: str, delimiter: str) -> tuple[int, int]:
    """How many cells are numbers, and how many hold anything."""
    filled = [cell for cell in cells.split(line, delimiter) if cell]
    return sum(cells.as_number(cell) is not None for cell in filled), len(filled)


def _is_numbers(line: str, delimiters: Sequence[str]) -> bool:
    counts = (_numbers_in(line, delimiter) for delimiter in delimiters)
    return any(0 < numbers == filled for numbers, filled in counts)


def _delimiter_of(line: str, delimiters: Sequence[str], width: int | None = None) -> str:
    """The delimiter that makes most sense of a row, which should have `width` values."""

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        numbers, filled = _numbers_in(line, delimiter)
        return filled == width, numbers == filled, numbers

    best = max(delimiters, key=merit)
    if best == "\t" and re.search(r"\S *\t\t+ *\S", line) and _numbers_in(line, best)[1] == width:
        return cells.BLANKS  # tabs that line columns up, rather than mark empty cells
    return best


def _as_header(line: str, delimiters: Sequence[str], is_known: Callable[[str], bool]) -> list[str]:
    """The line's cells if they name columns, else nothing."""
    best: list[str] = []
    for delimiter in delimiters:
        names = cells.split(line, delimiter)
        known = sum(map(is_known, names))
        is_prose = delimiter == cells.BLANKS and known < len(names) / 2
        if (
            known > sum(map(is_known, best))
            and not is_prose
            and not _numbers_in(line, delimiter)[0]
        ):
            best = names
    return best


def _under_header(
    where: str, lines: list[str], delimiters: Sequence[str], header_row: int, names: list[str]
) -> Sheet:
    rows = (n for n in range(header_row + 1, len(lines)) if not cells.is_skipped(lines[n]))
    first_row = next(rows, None)
    if first_row is not None and (units := _as_units(lines[first_row], delimiters, names)):
        names = [
            f"{name} ({unit})" if unit and unit != cells.name_and_unit(name)[1] else name
            for name, unit in zip(names, units, strict=True)
        ]
        first_row = next(rows, None)
    if first_row is None:
        raise ProtocolError(f"{where} has a header on line {header_row + 1}, but no rows under it")
    filled = tuple(column for column, name in enumerate(names) if name)
    delimiter = _delimiter_of(lines[first_row], delimiters, len(filled))
    if delimiter == cells.BLANKS:  # which cannot mark an empty cell
        names, filled = [name for name in names if name], tuple(range(len(filled)))
    return Sheet(where, lines, delimiter, first_row, filled, tuple(names), header_row)


def _as_units(line: str, delimiters: Sequence[str], names: list[str]) -> list[str]:
    """One unit for each name if this is a row of units, as instruments write under the header."""
    for delimiter in delimiters:
        written = cells.split(line, delimiter)
        row = [cells.plain_unit(cell) for cell in written]
        if any(written) and set(row) <= {*cells.UNITS, ""} and not any(row[len(names) :]):
            return (row + [""] * len(names))[: len(names)]
    return []


def _without_known_header(
    where: str,
    lines: list[str],
    delimiters: Sequence[str],
    top: list[int],
    is_known: Callable[[str], bool],
) -> Sheet:
    *titles, first_row = top
    if not _is_numbers(lines[first_row], delimiters):
        raise ProtocolError(
            f"{where}, line {top[0] + 1}: {lines[top[0]][:60]!r} is not a header that labctl "
            "knows, and no row of numbers follows"
        )
    delimiter = _delimiter_of(lines[first_row], delimiters)
    filled = tuple(c for c, cell in enumerate(cells.split(lines[first_row], delimiter)) if cell)
    if delimiter == "\t" and len(filled) <= filled[-1]:
        delimiter, filled = cells.BLANKS, tuple(range(len(filled)))
    sheet = Sheet(where, lines, delimiter, first_row, filled)

    for number in reversed(titles):
        row = [cell for cell in cells.split(lines[number], delimiter) if cell]
        if _may_be_a_damaged_row(row, len(filled)):
            raise sheet.error(
                number,
                f"{lines[number][:60]!r} is not a row of {len(filled)} numbers; "
                "mend it or, if it is a title, start it with #",
            )
        # One word for each column: a header with names of its own, for the caller to judge.
        if len(row) == len(filled) and not _as_units(lines[number], [delimiter], row):
            return _under_header(
                where, lines, [delimiter], number, cells.split(lines[number], delimiter)
            )

    # numpy.savetxt and gnuplot put the header in a comment.
    for number in reversed(range(max(0, first_row - _MOST_LINES_BEFORE_DATA), first_row)):
        comment = (cells.comment_text(lines[number]) or "").rpartition(":")[2]
        names = [name for name in _as_header(comment, cells.DELIMITERS, is_known) if name]
        if len(names) == len(filled):
            placed = dict(zip(filled, names, strict=True))
            row = [placed.get(column, "") for column in range(filled[-1] + 1)]
            return Sheet(where, lines, delimiter, first_row, filled, tuple(row), number)
        if len(names) > 1 and all(map(is_known, names)):
            raise sheet.error(
                number, f"this comment names {len(names)} columns, but the rows have {len(filled)}"
            )
    return sheet


def _may_be_a_damaged_row(row: list[str], width: int) -> bool:
    """Titles start with a word, and are not one cell short of being a row."""
    if not row:
        return False
    numbers = sum(cells.as_number(cell) is not None for cell in row)
    has_word = re.search(r"[^\W\d_]{3}", re.sub(r"(?i)nan|inf|^#.*", "", row[0]))
    has_digit = any(re.match(r"\W*\d", cell) or cell.startswith("#") for cell in row)
    return (not has_word and (numbers > 0 or has_digit)) or numbers >= max(width - 1, 1)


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
