"""Paths as users give them."""

import os
from pathlib import Path

from labctl.errors import InputError


def user_path(given: str | os.PathLike[str], what: str = "a path") -> Path:
    """With ~ for the home folder, which no shell expands in a script, a file or `--out=~/x`."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what} must be a name or a path, not {type(given).__name__}")
    if not os.fspath(given):  # from an unset variable; Path would take it for the current folder
        raise InputError(f"the name of {what} is empty")
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path's own raises for "~backup"
