"""The headers that oscilloscopes put on their CSV files.

Most write settings, then a row of names, then perhaps a row of units. Those that write no more
than the last two, as PicoScope and Red Pitaya do, are read as any other table.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.importing.formats.table import TextTable, settings_in
from labctl.importing.shot import Trace
from protocols import cells
from protocols.sheet import Sheet
from protocols.text import read_text

CHANNEL_IN_NAME = r"(?<![a-z])(?:channel|chan|ch|c|in|ai)[ _]?[1-8](?!\d)|(?<![a-z])ai0(?!\d)"

_SIGNS = re.compile(
    r"^\W*(?:LECROY|Record Length|Revision:|x-axis|Sequence\W+Volt|Seconds?\W+(?:Volt|Value))"
    r"|\bt0 ?=.*\btInc ?=",
    re.I | re.M,
)
_HEAD = 5000
_LINES_BESIDE = 30
_UNNAMED = ("", "ampl", "volt", "value")


def settings_file(path: Path) -> Path | None:
    """Rohde & Schwarz's RTO saves its samples in NAME.Wfm.csv, and its settings in NAME.csv."""
    stem = Path(path.stem)
    return path.with_name(stem.stem + path.suffix) if stem.suffix.lower() == ".wfm" else None


def scope_table(path: Path, text: str) -> TextTable | None:
    """None if this is no oscilloscope's file, or one that needs no special care."""
    beside = settings_file(path)
    if not (_SIGNS.search(text[:_HEAD]) or (beside and beside.is_file())):
        return None
    lines = text.split("\n")
    if table := _settings_beside(path, lines):
        return table
    if not (sheet := _rows(path, lines)):
        return None
    if beside and beside.is_file():
        return _settings_apart(sheet, beside)
    written = (line for line in lines[: sheet.first_row] if not cells.is_skipped(line))
    above = [cells.split(line, sheet.delimiter) for line in written]
    for number, row in enumerate(above):
        if row[0].startswith("Revision"):
            return _infiniium(path, sheet, above[max(number - 1, 0) :])
    return _settings_above(path, sheet, above) if above else None


def _rows(path: Path, lines: list[str]) -> Sheet | None:
    """Keysight starts and ends some files with rows that have a time and no samples."""
    starts = re.compile(r"[\s\"]*[-+−]?[.,]?\d").match
    first = next((n for n, line in enumerate(lines) if starts(line)), None)
    if first is None:
        return None
    sample = "\n".join(lines[first : first + 5])
    delimiter = next((each for each in ";\t|," if each in sample), cells.BLANKS)

    def filled(line: str) -> tuple[int, ...]:
        return tuple(n for n, cell in enumerate(cells.split(line, delimiter)) if cell)

    columns = max(map(filled, lines[first : first + 100]), key=len)
    while len(columns) > 1 and filled(lines[first]) == (0,):
        lines[first], first = "", first + 1
    while len(columns) > 1 and filled(lines[-1]) in ((), (0,)):
        lines.pop()
    return Sheet(str(path), lines, delimiter, first, columns)


def _settings_above(path: Path, sheet: Sheet, above: list[list[str]]) -> TextTable | None:
    """Tektronix, Keysight's InfiniiVision, LeCroy, Rigol and Siglent."""
    lines, width = sheet.lines[: sheet.first_row], sheet.filled[-1] + 1
    names, units = above[-1], []
    if cells.plain_unit(names[0]) in (*cells.SECONDS, "sequence"):
        names, units = ["Time", *[""] * width], above[-1]
        if len(above) > 1 and cells.name_and_unit(above[-2][0])[0] in ("", "x", "xaxis", "source"):
            names = above[-2]
            names[0] = "Time" if names[0].lower() in ("", "source") else names[0]
    if len(names) < width or cells.as_number(names[0]) or (not units and _is_setting(names)):
        return None
    settings: dict[str, Any] = settings_in(lines)
    scales = {}
    if units and units[0].lower() == "sequence":  # Rigol counts the samples, and says the rest once
        said = {name.lower(): cells.as_number(u) for name, u in zip(names, units, strict=False)}
        if not (said.get("start") and said.get("increment")):
            raise InputError("its first column counts samples, but Start and Increment are missing")
        start, step = (float(str(said[key]).replace(",", ".")) for key in ("start", "increment"))
        scales, units = {0: (start, step)}, ["s", *units[1:]]
    vertical = _values_of("vertical unit", above)
    traces, signals = {}, 0
    for column in sheet.filled:
        name = re.sub(r"^(CH\d)V$", r"\1 (V)", names[column])
        unit = "".join(units[column : column + 1])
        if cells.name_and_unit(name)[0] == "time" or cells.plain_unit(unit) in cells.SECONDS:
            usual = "s"
        else:
            usual = "".join(vertical[signals : signals + 1])
            signals += 1
            if units or name.startswith("Ampl") or name.lower() in _UNNAMED:
                usual = usual or "V"
            if name.lower() in _UNNAMED:
                name = _channel_name(path, above)
        if unit.lower() in ("", "value"):
            unit = "" if cells.name_and_unit(name)[1] else usual
        traces[column] = Trace(name, {**settings, "unit": unit})
    size = _count(settings, "SegmentSize")
    if size or signals == len(traces):  # otherwise the times show what is missing
        traces = _declaring(traces, size or _count(settings, "Record Length"))
    return TextTable(replace(sheet, names=tuple(names)), traces, shot_samples=size, scales=scales)


def _settings_beside(path: Path, lines: list[str]) -> TextTable | None:
    """Tektronix's five columns for each channel: a setting, its value and unit, time, volts."""
    start = next((n for n, line in enumerate(lines[:_LINES_BESIDE]) if "Record Length" in line), 0)
    for delimiter in ",;\t":
        first = cells.split(lines[start], delimiter)
        blocks = [n for n, cell in enumerate(first) if cell == "Record Length"]
        if blocks and all(len(first) > n + 4 and cells.as_number(first[n + 3]) for n in blocks):
            break
    else:
        return None
    top = [cells.split(line, delimiter) for line in lines[start:][:_LINES_BESIDE]]
    traces = {}
    for block in blocks:
        rows = [row[block : block + 2] for row in top if row[block + 1 :]]
        name = (
            _channel_name(path, rows) if len(blocks) == 1 else "".join(_values_of("source", rows))
        )
        unit = "".join(_values_of("vertical unit", rows)) or "V"
        step = "".join(_values_of("sample interval", rows))
        traces[block + 3] = Trace("Time", {"unit": "s"})
        traces[block + 4] = Trace(
            name or f"CH{blocks.index(block) + 1}", {"unit": unit, "Sample Interval": step}
        )
    return TextTable(Sheet(str(path), lines, delimiter, start, tuple(range(len(first)))), traces)


def _infiniium(path: Path, sheet: Sheet, above: list[list[str]]) -> TextTable:
    """Keysight's settings have a column for each channel. The rows may have times, or not."""
    names = [cell for cell in above[0][1:] if cell] if not above[0][0] else []
    names = names or [_channel_name(path, above)]
    columns = list(sheet.filled)
    if len(columns) not in (len(names), len(names) + 1, 2 * len(names)):
        raise InputError(f"its header names {len(names)} channels, over {len(columns)} columns")
    times = columns[::2] if len(columns) == 2 * len(names) else columns[: len(columns) - len(names)]
    traces = {column: Trace("Time", {"unit": "s"}) for column in times}
    for index, column in enumerate(c for c in columns if c not in times):
        said = {row[0].rstrip(": "): row[index + 1] for row in above if row[index + 1 :]}
        attributes = {key: said.get(key, "") for key in ("XInc", "XOrg")}
        traces[column] = Trace(names[index], {"unit": said.get("YUnits", "V"), **attributes})
        if not times:
            traces |= _declaring({column: traces[column]}, _count(said, "Points"))
    return TextTable(sheet, dict(sorted(traces.items())))


def _settings_apart(sheet: Sheet, beside: Path) -> TextTable:
    """The RTO saves a few samples more than it shows, unless it is told not to."""
    pairs = (line.split(":") for line in read_text(beside).split("\n"))
    said = {pair[0].strip(): pair[1].strip() for pair in pairs if len(pair) > 1}
    rows = sum(not cells.is_skipped(line) for line in sheet.lines)
    for length, start in (
        ("SignalHardwareRecordLength", "HardwareXStart"),
        ("RecordLength", "XStart"),
    ):
        if (size := _count(said, length)) and rows % size == 0 and start in said:
            break
    else:
        raise InputError(f"it has {rows} rows, which fits no record length in {beside.name}")
    step = said.get("SignalResolution") or said.get("Resolution", "")
    attributes = {"unit": "V", "XInc": step, "XOrg": said[start]}
    first = float(
        (
            cells.as_number(cells.split(sheet.lines[sheet.first_row], sheet.delimiter)[0]) or "nan"
        ).replace(",", ".")
    )
    has_times = len(sheet.filled) > 1 and abs(first - float(said[start])) < 2 * float(step or 0)
    traces = {sheet.filled[0]: Trace("Time", {"unit": "s"})} if has_times else {}
    for number, column in enumerate(sheet.filled[has_times:], 1):
        traces[column] = Trace(f"column {number}", attributes)
    return TextTable(sheet, _declaring(traces, size), shot_samples=size)


def _channel_name(path: Path, rows: list[list[str]]) -> str:
    """Of a file's only channel: the source in its settings, or the channel in the file's name."""
    found = _values_of("source", rows) or re.findall(CHANNEL_IN_NAME, path.stem, re.I)
    return found[-1] if found else "Volt"


def _values_of(key: str, rows: list[list[str]]) -> list[str]:
    """One for each channel, from `Units,V,V`, `Units,V,,Units,V` or `Units,CH1:V CH2:V`."""
    for row in rows:
        if row[0].lower().startswith(key):
            values = " ".join(cell for cell in row if not cell.lower().startswith(key))
            return re.sub(r"\w+:\s*", "", values).split()
    return []


def _is_setting(row: list[str]) -> bool:
    return any(cells.as_number(cell) for cell in row[1:])


def _count(settings: dict[str, Any], key: str) -> int | None:
    number = cells.as_number(settings.get(key, ""))
    value = float(number.replace(",", ".")) if number else 0
    return int(value) if 1 <= value < 1e12 else None


def _declaring(traces: dict[int, Trace], samples: int | None) -> dict[int, Trace]:
    declared = {"declared samples": samples or 0}
    return {n: replace(t, attributes={**t.attributes, **declared}) for n, t in traces.items()}
