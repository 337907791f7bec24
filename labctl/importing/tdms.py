"""Shots in LabVIEW's TDMS files: one group for each shot, one channel for each signal."""

import math
import os
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import ChannelObject, GroupObject, RootObject, TdmsFile, TdmsWriter

from labctl.errors import InputError, RunError
from labctl.importing.channels import TIME_ROLES, Choice
from labctl.importing.shot import Group, PassedOver, RecordedShot, Samples, Trace

EXPORT_VERSION = 1

_FROM_RAW_DATA = np.uint32(0xFFFFFFFF)  # as a scale's input source


def tdms_groups(path: Path, choice: Choice) -> Iterator[Group | PassedOver]:
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        _check_whole(file)
        names: list[str] = []
        found = False
        for group in file.groups():
            channels = [c for c in group.channels() if c.dtype.kind in "iuf"]
            names = max(names, [channel.name for channel in channels], key=len)
            if not choice.finds_signal([channel.name for channel in channels]):
                for channel in channels:
                    if choice.role_of(channel.name) not in TIME_ROLES:
                        yield PassedOver(f"{path.name}/{group.name}/{channel.name}", len(channel))
                continue
            found = True
            traces = [
                Trace(c.name, ChainMap(c.properties, group.properties, file.properties), _terms(c))
                for c in channels
            ]
            yield Group(
                f"{path.name}/{group.name}",
                traces,
                partial(_read, channels, traces),
                group.properties,
                file.properties.get("labctl_text", ""),
            )
        if names and not found:
            choice.assign(names)  # says what is missing


def _check_whole(file: Any) -> None:
    version = file.properties.get("labctl_version", 0)
    if version > EXPORT_VERSION:
        raise InputError(
            f"the export has version {version}, and this labctl reads up to version "
            f"{EXPORT_VERSION}; update labctl"
        )
    if file.file_status.incomplete_final_segment or (
        version and "labctl_shots" not in file.properties
    ):
        raise InputError("the file is cut short; it is still being written, or was copied in part")


def _terms(channel: Any) -> list[float] | None:
    """The polynomial of a channel of 16-bit counts that has just that one scale."""
    properties = channel.properties
    scales = [
        (found[1], kind)
        for key, kind in properties.items()
        if (found := re.fullmatch(r"(NI_Scale\[\d+\])_Scale_Type", key)) and kind != "AdvancedAPI"
    ]
    raw_types = list((channel.scaler_data_types or {0: channel.data_type}).values())
    is_int16 = len(raw_types) == 1 and getattr(raw_types[0], "nptype", None) == np.int16
    if len(scales) != 1 or not is_int16 or properties.get("NI_Scaling_Status") == "scaled":
        return None
    scale, kind = scales[0]
    if kind == "Linear":
        return [properties[f"{scale}_Linear_Y_Intercept"], properties[f"{scale}_Linear_Slope"]]
    if kind == "Polynomial":
        count = properties.get(f"{scale}_Polynomial_Coefficients_Size", 4)
        return [properties[f"{scale}_Polynomial_Coefficients[{n}]"] for n in range(count)]
    return None


def _read(channels: Sequence[Any], traces: Sequence[Trace], wanted: Sequence[int]) -> list[Samples]:
    # npTDMS applies any scale that is not kept as a polynomial.
    rows = [channels[place].read_data(scaled=traces[place].scaling is None) for place in wanted]
    # DAQmx's own logging keeps the counts under a scaler's number.
    return [next(iter(row.values())) if isinstance(row, dict) else row for row in rows]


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
