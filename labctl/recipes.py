"""The protocol that a user names, and which of the settings are its parameters."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import protocols
from labctl.errors import translated_errors
from labctl.paths import PathLike, user_path


def load_recipe(protocol: PathLike) -> protocols.Recipe:
    with translated_errors():
        return protocols.load(protocol_file(protocol) or os.fspath(protocol))


def protocol_file(protocol: PathLike) -> Path | None:
    """None for a built-in. Its name as text always means that; as a Path, if no file has it."""
    path = user_path(protocol, "the protocol")
    named = os.fspath(protocol).lower() in protocols.builtin_names()
    return None if named and (isinstance(protocol, str) or not path.exists()) else path


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The protocol's parameters, and the rig's dotted keys."""
    dotted = {key: value for key, value in settings.items() if "." in key}
    return {key: value for key, value in settings.items() if key not in dotted}, dotted
