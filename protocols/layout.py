"""Settle the header, the units and the delimiter of delimited text from its first lines."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from protocols import cells
from protocols.errors import ProtocolError
from protocols.sheet import MOST_LINES_BEFORE_DATA, Sheet

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 10_000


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
            if len(top) > MOST_LINES_BEFORE_DATA or _is_numbers(line, delimiters):
                break
    if not top:
        raise ProtocolError(f"{where} holds no rows of numbers")

    headers = {number: _as_header(lines[number], delimiters, is_known) for number in top}
    header_row = max(top, key=lambda number: sum(map(is_known, set(headers[number]))))
    if headers[header_row]:
        sheet = _under_header(where, lines, delimiters, header_row, headers[header_row])
    else:
        sheet = _without_known_header(where, lines, delimiters, top, is_known)
    return _with_units(sheet)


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
    units, units_row = [""] * len(names), 0
    if first_row is not None and (found := _as_units(lines[first_row], delimiters, names)):
        units, units_row, first_row = found, first_row, next(rows, None)
    if first_row is None:
        raise ProtocolError(f"{where} has a header on line {header_row + 1}, but no rows under it")
    filled = tuple(column for column, name in enumerate(names) if name)
    delimiter = _delimiter_of(lines[first_row], delimiters, len(filled))
    if delimiter == cells.BLANKS:  # which cannot mark an empty cell
        names, units = [names[c] for c in filled], [units[c] for c in filled]
        filled = tuple(range(len(filled)))
    stated = {column: unit for column, unit in enumerate(units) if unit}
    return Sheet(
        where, lines, delimiter, first_row, filled, tuple(names), header_row, stated, units_row
    )


def _as_units(line: str, delimiters: Sequence[str], names: list[str]) -> list[str]:
    """One unit for each name if this is a row of units, as instruments write under the header."""
    for delimiter in delimiters:
        written = cells.split(line, delimiter)
        row = [cells.plain_unit(cell) for cell in written]
        if any(written) and _are_units(row) and not any(row[len(names) :]):
            return (row + [""] * len(names))[: len(names)]
    return []


def _are_units(row: Iterable[str]) -> bool:
    """No cell is a number, and most are known units: a column that is not read may have any."""
    filled = [unit for unit in row if unit]
    others = [unit for unit in filled if unit not in cells.UNITS]
    return not others or (2 * len(others) < len(filled) and not any(map(cells.as_number, others)))


def _with_units(sheet: Sheet) -> Sheet:
    """Take up a row of units that is in a comment, or has no header right above it."""
    if sheet.units:
        return sheet
    for number in reversed(sheet.above):
        text = cells.comment_text(sheet.lines[number]) or sheet.lines[number]
        text = re.sub(r"(?i)^\s*units?\s*[:=]", "", text)
        for delimiter in cells.DELIMITERS:
            row = cells.split(text, delimiter)
            if len(written := [cell for cell in row if cell]) == len(sheet.filled):
                units = dict(zip(sheet.filled, map(cells.plain_unit, written), strict=True))
            elif len(row) > sheet.filled[-1]:  # empty cells keep the others in place
                units = dict(enumerate(map(cells.plain_unit, row)))
            else:
                continue
            units = {column: unit for column, unit in units.items() if unit}
            if units and _are_units(units.values()) and set(units) <= set(sheet.filled):
                return replace(sheet, units=units, units_row=number)
    return sheet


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
    for number in reversed(sheet.above):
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
