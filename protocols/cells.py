"""The lines, cells and column names of delimited text."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice

BLANKS = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = (";", "\t", "|", ",", BLANKS)

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# A spreadsheet writes a failed cell as #N/A, #DIV/0! or ####: a damaged row, not a comment.
_FAILED_CELL = r"#(?:N/?[AVD]\b|[A-Z/0¡¿]+[!?]|#+\s*[;,\t|]\s*[-+.\d])"
_COMMENT = re.compile(rf"\s*\"?(?!{_FAILED_CELL})(?:#+|%+|//+|```)")
_EMPTY = re.compile(r"[\s;,|\"]*$")
is_skipped = re.compile(f"{_EMPTY.pattern}|{_COMMENT.pattern}").match

_END_COMMENT = re.compile(rf"\s(?!{_FAILED_CELL})(?:#|//|%\s+[^\W\d])[^\"]*$")
_WORD = re.compile(r"\"[^\"]*\"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+/\s+\S+)?|\S+")
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)", re.I
)
# Thousands separators count only where they cannot be decimal marks.
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}"
    r"(?:(?P<space>[ '\u2019\u00a0\u202f\u2009])\d{3}(?:(?P=space)\d{3})*(?:[.,]\d+)?"
    r"|(?P<mark>[.,])\d{3}(?:(?P=mark)\d{3})*(?!(?P=mark))[.,]\d+)"
)
_UNIT_SPELLINGS = {
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("usec", "microsecond", "microseconds"), "us"),
    **dict.fromkeys(("volt", "volts"), "v"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("nanometer", "nanometers", "nanometre", "nanometres"), "nm"),
    # A code page without Greek letters saves sigma as ? or s.
    **dict.fromkeys(("sigma", "σ", "σ0", "?0", "s0"), "sigma0"),
    "-": "",
}
LENGTHS = ("m", "um", "nm", "pm")
UNITS = {*SECONDS, *_UNIT_SPELLINGS, *LENGTHS, "sigma0", "v", "mv", "1/q"}


def comment_text(line: str) -> str | None:
    """What follows the marker of a comment line, or None for any other line."""
    marker = _COMMENT.match(line)
    return line[marker.end() :] if marker else None


def comments(lines: Sequence[str], start: int) -> Iterator[tuple[int, str]]:
    """The number and the text of each comment line from `start` on."""
    for number, line in enumerate(islice(lines, start, None), start):
        if ("#" in line or "%" in line or "/" in line) and (text := comment_text(line)):
            yield number, text


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding, quotes, or a comment at its end."""
    if "#" in line or "/" in line or "%" in line:
        line = _END_COMMENT.sub("", line)
    if delimiter == BLANKS:
        cells = _WORD.findall(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'\u200b\ufeff").strip() for cell in cells]


def as_number(cell: str) -> str | None:
    """The cell in plain characters if it is one number, with either decimal mark; else None."""
    cell = cell.replace("−", "-").replace("–", "-")
    if _NUMBER.fullmatch(cell):
        return cell
    if grouped := _THOUSANDS.fullmatch(cell):
        return cell.replace(grouped["space"] or grouped["mark"], "")
    return None


def name_and_unit(title: str) -> tuple[str, str]:
    """("t", "us") for `t_us`, `T (µs)`, `t [us]` or `t / µs`; the unit is "" if there is none."""
    title = title[:100]  # no real name is longer, and the patterns below are slow on long ones
    title = _fold(title).replace("(t)", "")
    name, unit = title, ""
    bracketed = re.fullmatch(r"(.+?)\s*[(\[]\s*([^(\[]*?)\s*[)\]]", title)
    suffixed = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/,-]+)([^\s_/,-]+)", title)
    if bracketed:
        name, unit = bracketed.groups()
    elif suffixed and suffixed[2] in UNITS:
        name, unit = suffixed.groups()
    return re.sub(r"[\s_-]+", "", name), plain_unit(unit)


def plain_unit(unit: str) -> str:
    """One spelling for each unit, such as "us" for `[µs]` and "v" for `Volts`."""
    unit = _fold(unit).strip("()[]")
    return _UNIT_SPELLINGS.get(unit, unit)


def _fold(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").strip()
    return re.sub(r"(?<=[xaσ])[_ ]([01])\b", r"\1", text)
