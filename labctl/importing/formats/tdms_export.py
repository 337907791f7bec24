"""Write shots to a TDMS file: one group for each shot, one channel for each signal."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

from labctl.errors import InputError, RunError
from labctl.importing.shot import RecordedShot

EXPORT_VERSION = 2

_FROM_RAW_DATA = np.uint32(0xFFFFFFFF)  # as a scale's input source


def export_tdms(path: str | os.PathLike[str], shots: Iterable[RecordedShot], text: str = "") -> int:
    """Write shots to a new file, one at a time, and return how many there were.

    Counts stay counts, with NI's scaling properties for showing them in volts. `open_records`
    gives back the same shots and `text`. A failed export leaves no file.
    """
    path = Path(path)
    try:
        stream = path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} already exists; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from error
    count = 0
    try:
        with stream, TdmsWriter(stream) as writer:
            root = {"labctl_version": EXPORT_VERSION, "labctl_text": text}
            writer.write_segment([RootObject(root)])
            for count, shot in enumerate(shots, 1):
                writer.write_segment(_objects(f"shot {count:06}", shot))
            # Written last, so that a file cut between two shots shows as cut.
            writer.write_segment([RootObject({"labctl_shots": count})])
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise RunError(f"cannot write {path}: {error.strerror or error}") from error
        raise
    return count


def _objects(group: str, shot: RecordedShot) -> list[Any]:
    if shot.data.ndim != 2 or not len(shot.data) == len(shot.scaling) == len(shot.channels):
        raise InputError(f"{group}: data and scaling need one row for each of {shot.channels}")
    if not 0 < shot.rate_hz < math.inf:
        raise InputError(f"{group}: rate_hz = {shot.rate_hz}: must be greater than 0")
    objects = [GroupObject(group, {key: float(value) for key, value in shot.properties.items()})]
    is_counts = shot.data.dtype == np.int16
    rows = shot.data if is_counts else shot.scaled()
    for name, row, terms in zip(shot.channels, rows, shot.scaling, strict=True):
        properties = {
            "unit_string": "nm" if name == "x" else "V",
            "rate_hz": float(shot.rate_hz),  # 1 / wf_increment can differ in the last bit
            "wf_increment": 1 / float(shot.rate_hz),
            "wf_start_offset": 0.0,
            "wf_samples": len(row),
            "wf_xname": "Time",
            "wf_xunit_string": "s",
        }
        scale = _scale_properties(terms) if is_counts else {}
        objects.append(ChannelObject(group, name, np.ascontiguousarray(row), properties | scale))
    return objects


def _scale_properties(terms: Sequence[float]) -> dict[str, Any]:
    scale = "NI_Scale[0]"
    return {
        "NI_Scaling_Status": "unscaled",
        "NI_Number_Of_Scales": np.uint32(1),
        f"{scale}_Scale_Type": "Polynomial",
        f"{scale}_Polynomial_Input_Source": _FROM_RAW_DATA,
        f"{scale}_Polynomial_Coefficients_Size": np.uint32(len(terms)),
        **{f"{scale}_Polynomial_Coefficients[{n}]": float(term) for n, term in enumerate(terms)},
    }
