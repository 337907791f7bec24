"""The event log and the notes: one JSON object a line, only ever appended to."""

import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labctl.storage import layout


def encode(event: dict[str, Any]) -> bytes:
    """One line, stamped with the time. A field that JSON cannot hold is kept as its text."""
    fields: dict[str, Any] = {"time": datetime.now(UTC).isoformat(timespec="milliseconds")}
    for key, value in event.items():
        try:
            fields[key] = json.loads(layout.to_json(value))
        except (TypeError, ValueError):
            fields[key] = str(value)
    return json.dumps(fields, ensure_ascii=False).encode("utf-8", "backslashreplace") + b"\n"


def append(directory: Path, lines: bytes, name: str = layout.EVENTS) -> None:
    with (directory / name).open("a+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # torn by a crash or a full disk: keep it from the next one
                lines = b"\n" + lines
        file.write(lines)


def read(directory: Path, name: str = layout.EVENTS) -> list[dict[str, Any]]:
    """Every whole event, oldest first."""
    events = []
    with suppress(FileNotFoundError), (directory / name).open("rb") as file:
        for line in file:
            with suppress(ValueError):
                if isinstance(event := json.loads(line), dict):
                    events.append(event)
    return events
