"""A shot in a CSV or other delimited text file."""

import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from labctl.importing.channels import Choice
from labctl.importing.shot import Group, Samples, Trace
from protocols.layout import find_layout
from protocols.sheet import read_numbers
from protocols.skipped import check_skipped
from protocols.text import read_text

_SETTING = re.compile(
    r"[#%/\s]*([A-Za-z][\w ()]*?)\s*[:=,;\t]\s*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)[\s,;]*"
)


def text_groups(path: Path, choice: Choice) -> Iterator[Group]:
    sheet = find_layout(read_text(path), str(path), lambda name: bool(choice.role_of(name)))
    above = (_SETTING.fullmatch(line[:200]) for line in sheet.lines[: sheet.first_row])
    settings = {found[1]: float(found[2]) for found in above if found}
    names = [sheet.names[column] if sheet.names else "" for column in sheet.filled]
    traces = [
        Trace(name, ChainMap[str, Any]({"unit": sheet.units.get(column, "")}, dict(settings)))
        for name, column in zip(names, sheet.filled, strict=True)
    ]

    def read(wanted: Sequence[int]) -> list[Samples]:
        roles = {sheet.filled[place]: role for role, place in choice.assign(names).items()}
        # Roles that were given in order outrank whatever the file says.
        check_skipped(sheet, roles, (lambda _: None) if choice.order else choice.role_of)
        columns = [sheet.filled[place] for place in wanted]
        return list(read_numbers(sheet, columns, ignore=[0] if sheet.names else []).T)

    yield Group(path.name, traces, read, settings)
