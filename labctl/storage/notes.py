"""A run's name and notes.

The first ones are in its manifest. Later ones are appended to a file that no writer holds, so they
can be added at any time, also while the run is being taken.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labctl.errors import InputError, RunError, refuse_newer
from labctl.paths import PathLike
from labctl.storage import StoredRun, events, layout
from labctl.values.results import Note, Results

FORMAT_VERSION = 1
MAX_NAME = 200
MAX_NOTE = 100_000


def note(run: Results | PathLike, text: str = "", *, name: str | None = None) -> None:
    """Add a note to a stored run, give it a new name, or both. It may still be being taken.

    Notes are dated and never overwritten. `labctl.load`, `labctl.runs` and reports show them.
    """
    check_name_and_note(name or "", text)
    if name is None and not text.strip():
        raise InputError("give a note that is not empty, or a name")
    directory = run.directory if isinstance(run, Results) else run
    if directory is None:
        raise InputError("these results are not those of a stored run")
    directory = StoredRun(directory).directory
    entry: dict[str, Any] = {"format_version": FORMAT_VERSION}
    entry |= {"note": text} if text.strip() else {}
    entry |= {} if name is None else {"name": name}
    try:
        events.append(directory, events.encode(entry), layout.NOTES)
        layout.sync(directory / layout.NOTES)
    except OSError as error:
        raise RunError(f"Cannot add to the notes of {directory}: {error.strerror}.") from error


def check_name_and_note(name: object, text: object) -> None:
    if not (isinstance(name, str) and len(name) <= MAX_NAME and len(f"{name}.".splitlines()) == 1):
        raise InputError(f"a run's name must be one line of text, of up to {MAX_NAME} characters")
    if not (isinstance(text, str) and len(text) <= MAX_NOTE):
        raise InputError(f"a note must be text, of up to {MAX_NOTE:,} characters")


def name_and_notes(manifest: Mapping[str, Any], directory: Path) -> tuple[str, tuple[Note, ...]]:
    """The latest name, and the notes, oldest first."""
    entries = [{**manifest, "time": manifest.get("created")}]
    for entry in events.read(directory, layout.NOTES):
        if (version := entry.get("format_version")) != FORMAT_VERSION:
            refuse_newer(directory, "run with notes", version, FORMAT_VERSION)
        entries.append(entry)
    names = [str(entry["name"]) for entry in entries if "name" in entry]
    notes = (Note(str(each.get("time")), str(each["note"])) for each in entries if each.get("note"))
    return names[-1] if names else "", tuple(notes)
