"""Refuse a sheet whose titles or comments contradict the way in which it is about to be read."""

import re
from collections.abc import Callable, Mapping
from itertools import groupby

from protocols import cells
from protocols.sheet import Sheet

RoleOf = Callable[[str], str | None]

# These hold a column's name without listing it: x0(t), X1 = 5, x1 against time, don't.
_NOT_A_LISTING = re.compile(
    r"\(t\)|\b\w+\s*=\s*[-+−]?\.?\d|n['\u2019]t\b"
    r"|\b(?:vs\.?|versus|against|over|function of|each|in)\s+t(?:ime)?\b"
    r"|\btime[ -](?:series|trace|grid|step|domain)",
    re.I,
)
_MOST_WORDS_BETWEEN_NAMES = 2
_has_letter = re.compile(r"[^\W\d_eE]").search


def check_skipped(sheet: Sheet, roles: Mapping[int, str], role_of: RoleOf) -> None:
    """`roles` says what each column will be read as, and `role_of` what a name stands for."""
    assumed = [roles[column] for column in sorted(roles)]
    if not sheet.names:
        _check_titles(sheet, assumed, role_of)
    notes_first = 0 not in roles and (0 in sheet.filled or bool(_first_cell(sheet)))
    for number, comment in cells.comments(sheet.lines, sheet.header_row + 1):
        if number > sheet.first_row and _has_letter(comment):
            _check_second_header(sheet, number, comment, assumed, role_of)
        if notes_first and _may_be_a_row(sheet, sheet.lines[number], roles):
            raise sheet.error(
                number,
                f"{sheet.lines[number][:60]!r} is ambiguous: it could be a comment, or a row "
                "whose note starts like one; start the note with a letter or, to leave the row "
                "out, start the line with ##",
            )


def named_in(line: str, role_of: RoleOf) -> dict[str, int]:
    """The roles that a line mentions, in order, each with the place of its first word."""
    words = re.findall(r"\w+", _NOT_A_LISTING.sub(" ", line[:500]))
    places: dict[str, int] = {}
    for place, word in enumerate(words):
        if role := role_of(word):
            places.setdefault(role, place)
    return places


def _check_titles(sheet: Sheet, assumed: list[str], role_of: RoleOf) -> None:
    """With no header the order is assumed, so a header that was not recognised must agree."""
    mentions = [(number, named_in(sheet.lines[number], role_of)) for number in sheet.above]
    listings = []
    for number, places in mentions:
        span = max(places.values(), default=0) - min(places.values(), default=0)
        is_terse = span <= (len(places) - 1) * (_MOST_WORDS_BETWEEN_NAMES + 1)
        if is_terse or places.keys() >= set(assumed):
            listings.append((number, list(places)))
    for is_single, group in groupby(mentions, key=lambda each: len(each[1]) == 1):
        lines = list(group)
        if is_single and len(lines) == len(assumed):  # a line for each column
            listings.append((lines[0][0], list({r: 0 for _, places in lines for r in places})))

    for number, named in listings:
        shared = [role for role in named if role in assumed]
        if shared != [role for role in assumed if role in shared] or (
            len(named) == len(assumed) > 1 and named != assumed
        ):
            raise sheet.error(
                number,
                f"the columns are named {', '.join(named)} here, but with no header they are read "
                f"as {', '.join(assumed)}; put a line with their names alone above the first row",
            )


def _check_second_header(
    sheet: Sheet, number: int, comment: str, assumed: list[str], role_of: RoleOf
) -> None:
    """Tables that were joined into one file each bring their own commented header."""
    for delimiter in dict.fromkeys((sheet.delimiter, ",", cells.BLANKS)):
        names = [name for name in cells.split(comment, delimiter) if name]
        if len(names) != len(sheet.filled):
            continue
        named = [role for name in names if (role := role_of(name)) and role in assumed]
        if sorted(named) != sorted(assumed):
            continue
        first = [cells.name_and_unit(name)[1] for name in sheet.names or () if name]
        units = zip(first, (cells.name_and_unit(name)[1] for name in names), strict=False)
        if named != assumed or any(old and new and old != new for old, new in units):
            raise sheet.error(
                number,
                f"this comment names the columns {', '.join(names)}, unlike the rows above it; "
                "a file has one order of columns, and one unit for each",
            )


def _first_cell(sheet: Sheet) -> str:
    return cells.split(sheet.lines[sheet.first_row], sheet.delimiter)[0]


def _may_be_a_row(sheet: Sheet, line: str, roles: Mapping[int, str]) -> bool:
    """Whether a comment is also a whole row, with a first cell such as `#2` or `% done`."""
    row = cells.split(line.lstrip(), sheet.delimiter)
    if len(row) <= max(roles) or any(cells.as_number(row[column]) is None for column in roles):
        return False
    note = re.fullmatch(r"(?:#(?!\s+[^\d\s])|%)\s*([^#%\"\s].*)", row[0])
    if not note or any(row[sheet.filled[-1] + 1 :]):
        return False
    # Among rows that start with their number, #3 is row 3 commented out.
    return cells.as_number(note[1]) is None or cells.as_number(_first_cell(sheet)) is None
