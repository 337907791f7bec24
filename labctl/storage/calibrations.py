"""Calibrations on disk: one JSON object, with its format version."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labctl.errors import InputError, refuse_newer, translated_errors
from labctl.paths import user_path
from labctl.storage import StoredRun
from labctl.values.calibration import FORMAT_VERSION, Calibration
from protocols import validate
from protocols.text import read_text

FILE_NAME = "calibration.json"


def load_calibration(source: str | os.PathLike[str]) -> Calibration:
    """Read a calibration file, a folder that holds one, or the one that a stored run used."""
    path = user_path(source, "the calibration")
    if path.suffix == ".h5" or (path / "run.h5").exists():
        return parse_calibration(StoredRun(path).manifest["calibration"], str(path))
    if path.is_dir():
        path /= FILE_NAME
    with translated_errors():
        text = read_text(path)
    try:
        data = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a calibration: {error}") from None
    return parse_calibration(data, str(path))


def parse_calibration(data: Any, origin: str) -> Calibration:
    version = data.get("format_version") if isinstance(data, Mapping) else None
    if not isinstance(version, int):
        raise InputError(f"{origin} is not a calibration: it has no whole number as format_version")
    refuse_newer(origin, "calibration", version, FORMAT_VERSION)
    with translated_errors(f"{origin}: "):
        return validate(Calibration, data)


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write a new file. An existing one is never replaced."""
    try:
        with Path(path).open("x", encoding="utf-8") as file:
            file.write(calibration.model_dump_json(indent=2) + "\n")
    except OSError as error:
        raise InputError(f"cannot write the calibration to {path}: {error.strerror}") from error
