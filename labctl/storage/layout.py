"""The files of a run directory, its format version, and how a file is replaced safely."""

import io
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from labctl.errors import InputError

T = TypeVar("T")

FORMAT = "labctl-run"
FORMAT_VERSION = 2

ENTRY = "run.h5"
EVENTS = "events.jsonl"
NOTES = "notes.jsonl"
STORE = "store"
RESULTS = f"{STORE}/results.h5"
STATE = f"{STORE}/state.json"
RUN_LOCK = f"{STORE}/run.lock"
WRITER_LOCK = f"{STORE}/writer.lock"

UNFINISHED = "unfinished"

# Windows refuses to replace a file while a reader has it open, and to open one while it is being
# replaced. Virus scanners and backup programs seize each file that is closed. All that soon passes.
BUSY_RETRY_S = 5.0 if os.name == "nt" else 0.0


@dataclass(frozen=True)
class StoreState:
    """The little that changes in a run's life. `shots` is the count when it was last closed."""

    session: int = 0
    status: str = UNFINISHED
    reason: str = ""
    shots: int = 0


def part_name(first_shot: int) -> str:
    """Path of a part within the run directory."""
    return f"{STORE}/shots-{first_shot:07d}.h5"


def part_starts(directory: Path) -> list[int]:
    """The first shot of each part, in order."""
    numbers = (path.stem.removeprefix("shots-") for path in (directory / STORE).glob("shots-*.h5"))
    return sorted(int(number) for number in numbers if number.isdecimal())


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has run format version {version}, but this labctl reads only up to version "
            f"{FORMAT_VERSION}. Update labctl to open it."
        )


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON that also takes NumPy values and paths."""
    return json.dumps(value, indent=indent, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"cannot store a {type(value).__name__} as JSON")


def read_state(directory: Path) -> StoreState:
    path = directory / STATE
    try:
        with open_to_read(path) as file:
            fields = json.load(file)
        version = int(fields["format_version"])
        check_version(version, path)
        return StoreState(fields["session"], fields["status"], fields["reason"], fields["shots"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). A run is its whole directory: "
            "was only a part of it copied?"
        ) from error


def write_state(directory: Path, state: StoreState) -> None:
    fields = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(state)}
    write_atomically(directory, STATE, to_json(fields, indent=2).encode("ascii"))


def open_to_read(path: Path) -> io.FileIO:
    return when_not_busy(lambda: path.open("rb", buffering=0))


def open_to_change(path: Path) -> io.FileIO:
    return when_not_busy(lambda: path.open("r+b", buffering=0))


def draft_path(directory: Path, name: str) -> Path:
    """Where `name` is prepared. What a crash left there is removed."""
    draft = directory / STORE / f"{Path(name).name}.tmp"
    when_not_busy(lambda: draft.unlink(missing_ok=True))
    return draft


def write_atomically(directory: Path, name: str, content: bytes | memoryview) -> None:
    """After a crash or a power cut the file has its old content or its new, never a mixture."""
    draft = draft_path(directory, name)
    try:
        with draft.open("xb") as file:
            file.write(content)
        publish(draft, directory / name)
    finally:
        with suppress(OSError):
            draft.unlink()


def publish(draft: Path, path: Path) -> None:
    """Give a finished file its real name, durably."""
    sync(draft)
    try:
        when_not_busy(lambda: draft.replace(path))
    except PermissionError as error:  # Windows says only "Access is denied"
        raise PermissionError(
            f"{path.name} is read-only, or is open in another program: close it there"
        ) from error
    with suppress(OSError):  # Windows and some network file systems cannot sync a directory
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def sync(path: Path) -> None:
    """Push a file from the operating system's cache to the disk."""
    with open_to_change(path) as file:  # Windows syncs only what is open for writing
        os.fsync(file.fileno())


def when_not_busy(action: Callable[[], T]) -> T:
    deadline = time.monotonic() + BUSY_RETRY_S
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)
