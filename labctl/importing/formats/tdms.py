"""Shots in LabVIEW's TDMS files: one group for each shot, one channel for each signal."""

import io
import logging
import re
import struct
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.arrays import NamedArray, Node, shots_in
from labctl.importing.formats.tdms_export import EXPORT_VERSION
from labctl.importing.shot import DamagedError, Group, PassedOver, Samples, Trace

_LEAD_IN_BYTES, _BIG_ENDIAN = 28, 0x40
_SCALES = "AdvancedAPI Linear Polynomial Table Add Subtract RTD Strain Thermistor Thermocouple"
_PREVIEW = re.compile(r"decimat|preview", re.I)
_CUT = "the file is cut short, as by a crash or by copying it while it was written"


def tdms_groups(
    path: Path, choice: ChannelChoice, salvage: bool = False
) -> Iterator[Group | PassedOver]:
    """With `salvage`, a file that was cut short gives the shots that are whole."""
    with _quiet(), _Segments(path) as stream, TdmsFile.open(stream) as file:
        version = file.properties.get("labctl_version", 0)
        if version > EXPORT_VERSION:
            raise InputError(
                f"the export has version {version}, and this labctl reads up to version "
                f"{EXPORT_VERSION}; update labctl"
            )
        is_cut = stream.is_cut or (version and "labctl_shots" not in file.properties)
        if is_cut and not salvage:
            raise DamagedError(_CUT)
        nodes = _without_previews([_node(path, file, group) for group in file.groups()])
        if is_cut:
            nodes, lost = _salvaged(path, nodes, choice)
            yield lost
        yield from shots_in(lambda: iter(nodes), choice)


@contextmanager
def _quiet() -> Iterator[None]:
    """npTDMS logs the damage that it meets. We look for it ourselves, and say what to do."""

    def never(_: logging.LogRecord) -> bool:
        return False

    loggers = list(log_manager.loggers.values())
    for logger in loggers:
        logger.addFilter(never)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(never)


class _Segments(io.BufferedReader):
    """The file as far as its segments go. A crash can leave part of one, or zeros, after them."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        size, self._end = path.stat().st_size, 0
        while self._end < size:
            self.seek(self._end)
            lead_in = super().read(_LEAD_IN_BYTES)
            if len(lead_in) < _LEAD_IN_BYTES or not lead_in.startswith(b"TDSm"):
                break
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            self._end += _LEAD_IN_BYTES + struct.unpack_from(f"{order}Q", lead_in, 12)[0]
        self.is_cut = self._end != size
        self._end = min(self._end, size)
        self.seek(0)

    def read(self, size: int | None = -1) -> bytes:
        return b"" if self.tell() >= self._end else super().read(size)


def _node(path: Path, file: Any, group: Any) -> Node:
    own, arrays = dict(group.properties), []
    longest = max(map(len, group.channels()), default=0)
    for channel in group.channels():
        is_time = len(channel) == longest and ChannelChoice().role_of(channel.name) == "t"
        if channel.dtype.kind in "iuf" and len(channel) == 1:
            own[channel.name] = channel[0]
        elif channel.dtype.kind in "iuf" or (channel.dtype.kind == "M" and is_time):
            properties = dict(channel.properties)
            if channel.dtype.kind == "M":
                properties["unit_string"] = "s"
            trace = Trace(channel.name, properties, _terms(channel))
            arrays.append(NamedArray(trace, _Channel(channel, trace, len(channel))))
    label, text = f"{path.name}/{group.name}", file.properties.get("labctl_text", "")
    return Node(label, arrays, ChainMap(own, file.properties), text)


def _without_previews(nodes: list[Node]) -> list[Node]:
    """NI's loggers add coarser copies of the data, for drawing it quickly."""

    def step(node: Node) -> float:
        return min((a.trace.attributes.get("wf_increment", 1) for a in node.arrays), default=np.inf)

    finest = min(map(step, nodes), default=0)
    return [
        n for n in nodes if not (step(n) > finest and _PREVIEW.search(n.label.split("/", 1)[1]))
    ]


def _salvaged(
    path: Path, nodes: list[Node], choice: ChannelChoice
) -> tuple[list[Node], PassedOver]:
    """The last shot is dropped if it holds less than the one before. An only shot is trimmed."""
    shots = [node for node in nodes if choice.finds_signal([a.trace for a in node.arrays])]
    sizes = [sum(array.values.shape[0] for array in node.arrays) for node in shots[-2:]]
    if len(shots) > 1 and sizes[1] < sizes[0]:
        return [node for node in nodes if node is not shots[-1]], PassedOver(shots[-1].label, _CUT)
    if shots and (records := shots[-1].records):
        length = min(array.values.shape[0] for array in records)
        arrays = [replace(a, values=replace(a.values, length=length)) for a in records]
        nodes = [replace(node, arrays=arrays) if node is shots[-1] else node for node in nodes]
    return nodes, PassedOver(f"the end of {path.name}", _CUT)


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


@dataclass(frozen=True)
class _Channel:
    channel: Any
    trace: Trace
    length: int

    @property
    def shape(self) -> tuple[int]:
        return (self.length,)

    def __getitem__(self, where: tuple[slice]) -> Samples:
        properties = self.trace.attributes
        for key, kind in (
            properties.items() if properties.get("NI_Scaling_Status") != "scaled" else ()
        ):
            if key.endswith("]_Scale_Type") and kind not in _SCALES.split():
                raise InputError(
                    f"{self.trace.name} has a scale of type {kind!r}, which is unknown"
                )
        first, last, _ = where[0].indices(self.length)
        # npTDMS applies any scale that is not kept as a polynomial.
        values = self.channel.read_data(first, last - first, scaled=self.trace.scaling is None)
        if isinstance(values, dict):  # DAQmx's own logging keeps the counts under a scaler's number
            return next(iter(values.values()))
        if values.dtype.kind == "M":
            return (values - self.channel[0]) / np.timedelta64(1, "s")
        return values
