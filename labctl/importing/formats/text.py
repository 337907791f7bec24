"""Shots in a CSV or other delimited text file."""

import re
from collections.abc import Iterator
from pathlib import Path

from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.lvm import is_lvm, lvm_groups
from labctl.importing.formats.scopes import scope_table
from labctl.importing.formats.table import TextTable, settings_in, table_groups
from labctl.importing.shot import Group, Trace
from protocols.cells import name_and_unit, plain_unit
from protocols.layout import find_layout
from protocols.text import read_text

# Under the name Time, this is when the file was saved, and no header.
_TIME_OF_DAY = re.compile(r"^(?=\W*(?:time|zeit)\W+\d\d?:\d\d)", re.I | re.M)
_HEAD = 20_000


def text_groups(path: Path, choice: ChannelChoice) -> Iterator[Group]:
    text = read_text(path)
    if is_lvm(text):
        return lvm_groups(path, text, choice)
    return table_groups(path.name, scope_table(path, text) or _plain(path, text, choice), choice)


def _plain(path: Path, text: str, choice: ChannelChoice) -> TextTable:
    text = _TIME_OF_DAY.sub("# saved ", text[:_HEAD]) + text[_HEAD:]
    sheet = find_layout(text, str(path), lambda name: bool(choice.role_of(name)))
    settings = settings_in(sheet.lines[n] for n in sheet.above)
    traces = {}
    for column in sheet.filled:
        name = sheet.names[column] if sheet.names else ""
        in_seconds = name_and_unit(name) in (("xvalue", ""), ("second", ""), ("seconds", ""))
        unit = "s" if in_seconds else plain_unit(name) if name[:1] in ("(", "[") else ""
        traces[column] = Trace(name, {"unit": sheet.units.get(column, unit), **settings})
    return TextTable(sheet, traces, has_free_titles=True)
