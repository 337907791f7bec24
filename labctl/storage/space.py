"""Is this a place for a run, and is there room for it?"""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from labctl.errors import InputError
from labctl.storage import layout
from labctl.storage.columns import Column, row_bytes

# Shots stop this far short of a full disk, so that the results, the log and run.h5 still fit.
FLOOR_BYTES = 100 * 10**6
# Plans leave more, or the run's own results could push its last shots below the floor.
RESERVE_BYTES = 2 * FLOOR_BYTES


def bytes_needed(columns: Iterable[Column], shots: int) -> int:
    """Disk space for that many shots. `check_target` adds the reserve for all the rest."""
    return row_bytes(columns) * shots


def free_bytes(directory: Path) -> int:
    return shutil.disk_usage(directory).free


def format_bytes(count: int) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def check_target(directory: str | os.PathLike[str], needed_bytes: int) -> None:
    """Raise InputError unless a new run of that size can go in `directory`. Changes nothing."""
    directory = Path(directory).absolute()
    try:
        existing = check_vacant(directory)
        free = free_bytes(existing)
    except OSError as error:
        raise InputError(f"Cannot keep a run in {directory}: {error.strerror}.") from error
    if free < needed_bytes + RESERVE_BYTES:
        raise InputError(
            f"Too little disk space for {directory}: the run needs {format_bytes(needed_bytes)} "
            f"and a reserve of {format_bytes(RESERVE_BYTES)}, but {format_bytes(free)} is free."
        )


def check_vacant(directory: Path) -> Path:
    """Refuse a place that is taken or unwritable; return the nearest directory that exists."""
    existing = next((path for path in (directory, *directory.parents) if path.exists()), None)
    if existing is None:
        raise InputError(f"Cannot keep a run in {directory}: there is no such drive.")
    if not existing.is_dir():
        raise InputError(f"Cannot keep a run in {directory}: {existing} is a file.")
    if (directory / layout.ENTRY).exists() or layout.part_starts(directory):
        raise InputError(
            f"{directory} already holds a run. Choose another directory, or resume that run."
        )
    for folder in (directory, *directory.parents):
        if folder.name == layout.STORE and (folder.parent / layout.ENTRY).exists():
            raise InputError(f"Cannot keep a run in {directory}: that is inside another run.")
    for name in (layout.EVENTS, layout.RESULTS):
        if (directory / name).exists():
            raise InputError(f"Cannot keep a run in {directory}: it would overwrite {name}.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot keep a run in {directory}: {existing} is not writable.")
    return existing
