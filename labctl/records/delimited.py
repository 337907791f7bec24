"""A shot in a CSV or other delimited text file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from labctl.records.channels import Choice
from labctl.records.shot import Group, Samples, Trace
from protocols.layout import find_layout
from protocols.sheet import read_numbers
from protocols.text import read_text

_SETTING = re.compile(
    r"[#%/\s]*([A-Za-z][\w ()]*?)\s*[:=,;\t]\s*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)[\s,;]*"
)


def text_groups(path: Path, choice: Choice) -> Iterator[Group]:
    sheet = find_layout(read_text(path), str(path), lambda name: bool(choice.role_of(name)))
    above = (_SETTING.fullmatch(line[:200]) for line in sheet.lines[: sheet.first_row])
    settings = {found[1]: float(found[2]) for found in above if found}
    traces = [Trace(sheet.names[c] if sheet.names else "", settings) for c in sheet.filled]

    def read(wanted: Sequence[int]) -> list[Samples]:
        columns = [sheet.filled[place] for place in wanted]
        return list(read_numbers(sheet, columns, ignore=[0] if sheet.names else []).T)

    yield Group(path.name, traces, read, settings)
