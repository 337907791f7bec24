"""Paths as users give them, and names for the folders that they leave to us."""

import itertools
import os
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from labctl.errors import InputError

PathLike = str | os.PathLike[str]

RUNS_FOLDER = Path("runs")


def user_path(given: str | os.PathLike[str], what: str = "a path") -> Path:
    """With ~ for the home folder, which no shell expands in a script, a file or `--out=~/x`."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what} must be a name or a path, not {type(given).__name__}")
    if not os.fspath(given):  # from an unset variable; Path would take it for the current folder
        raise InputError(f"the name of {what} is empty")
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path's own raises for "~backup"


def user_paths(given: PathLike | Iterable[PathLike], what: str) -> list[Path]:
    """One path, or several."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [user_path(each, what) for each in several]


def new_directory(title: str, folder: Path = RUNS_FOLDER) -> Path:
    """A name that is free, made of the time and `title`. Nothing is created."""
    name = re.sub(r"[^\w.-]+", "-", title)[:60].strip(".-")
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{name}"
    paths = (folder / (stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in paths if not path.exists())
