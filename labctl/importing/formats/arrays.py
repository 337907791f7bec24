"""Shots in named arrays: the part that TDMS, HDF5, MATLAB and NumPy files have in common."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import SIGNALS, ChannelChoice
from labctl.importing.shot import FEWEST_SAMPLES, Group, PassedOver, SampleRow, Samples, Trace

MOST_SHOTS = 1_000_000

_SLAB_BYTES = 64_000_000
_MOST_CHANNELS = 3
_CORNER = 128


@dataclass(frozen=True)
class NamedArray:
    """`values` has a shape and a dtype, and reads what a tuple of indices asks for."""

    trace: Trace
    values: Any

    @property
    def axes(self) -> list[int]:
        """Those that are longer than 1."""
        return [axis for axis, length in enumerate(self.values.shape) if length != 1]

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(self.values.shape[axis] for axis in self.axes)

    def take(self, where: Mapping[int, int | slice]) -> Samples:
        return np.asarray(
            self.values[tuple(where.get(n, 0) for n in range(len(self.values.shape)))]
        )


@dataclass(frozen=True)
class Node:
    """Arrays that are stored side by side: a group, or a struct."""

    label: str
    arrays: Sequence[NamedArray]
    attributes: ChainMap[str, Any] = field(default_factory=ChainMap)
    text: str = ""

    @property
    def records(self) -> list[NamedArray]:
        return [a for a in self.arrays if max(a.lengths, default=1) >= FEWEST_SAMPLES]


def shots_in(
    nodes: Callable[[], Iterator[Node]], choice: ChannelChoice
) -> Iterator[Group | PassedOver]:
    """Nodes with known channels are the shots. Failing that, each array holds all channels."""
    has_names = has_matrices = False
    shared_times: list[NamedArray] = []
    richest = Node("", [])
    for node in nodes():
        records = node.records
        if _channels(node, choice):
            has_names = True
            continue
        shared_times += [a for a in records if choice.role_of(a.trace.name) == "t"][:2]
        has_matrices |= bool(_matrices(node, choice))
        richest = max(richest, node, key=lambda each: len(each.records))
    if not has_names and not has_matrices:
        if records := richest.records:  # reading it says what is missing
            yield from _side_by_side(richest, records, choice)
        return
    for node in nodes():
        if channels := _channels(node, choice):
            lengths = {length for array in channels for length in array.lengths}
            times = [a for a in shared_times if len(a.lengths) == 1 and a.lengths[0] in lengths]
            has_time = "t" in choice.roles([array.trace for array in channels])
            if len(times) == 1 and not has_time and "t" not in choice.order:
                channels += times
            yield from _side_by_side(node, channels, choice)
            continue
        matrices = [] if has_names else _matrices(node, choice)
        for array in node.arrays:
            role = choice.role_of(array.trace.name)
            label = f"{node.label}/{array.trace.name.rpartition('/')[2]}".rstrip("/")
            samples = max(array.lengths, default=1)
            if any(array is matrix for matrix in matrices):
                yield from _stacked(replace(node, label=label), array, choice)
            elif role in ("I", "x") and samples < FEWEST_SAMPLES:
                yield PassedOver(label, f"it has only {samples} samples")
            elif role != "t":
                yield PassedOver(label, "its name is not that of a shot's channel", samples)


def _channels(node: Node, choice: ChannelChoice) -> list[NamedArray]:
    # Roles in order go to flat arrays, or else to the rows of one array.
    arrays = [a for a in node.records if not choice.order or len(a.axes) == 1]
    traces = [array.trace for array in arrays]
    if not choice.finds_signal(traces):
        return []
    if not choice.names:
        return arrays
    # A workspace may hold the times of another record than the one that was asked for.
    pairs = list(zip(arrays, choice.roles(traces), strict=True))
    others = {n for array, role in pairs if role is None for n in array.lengths}
    others -= {n for array, role in pairs if role in SIGNALS for n in array.lengths}
    return [array for array, role in pairs if role != "t" or max(array.lengths) not in others]


def _matrices(node: Node, choice: ChannelChoice) -> list[NamedArray]:
    arrays = [a for a in node.records if len(a.axes) > 1 or not a.trace.name]
    are_channels = len(arrays) > 1 and len(arrays[0].axes) == 2 and not choice.order
    if choice.names or (are_channels and min(arrays[0].lengths) > _MOST_CHANNELS):
        return []
    return [array for array in arrays if choice.role_of(array.trace.name) != "t"]


def _side_by_side(
    node: Node, arrays: Sequence[NamedArray], choice: ChannelChoice
) -> Iterator[Group]:
    """One array for each channel: a vector, or a matrix of shots and samples either way round."""
    roles = choice.roles([array.trace for array in arrays])
    signals = [a for a, role in zip(arrays, roles, strict=True) if role in SIGNALS]
    if {"I", "Q"} <= set(roles) and "x" not in choice.names:
        signals = [a for a, role in zip(arrays, roles, strict=True) if role in ("I", "Q")]
    model = signals[0] if signals else max(arrays, key=lambda array: math.prod(array.lengths))
    if len(model.axes) == 1:
        stacks, shots = [_Stack(array, array.axes[-1]) for array in arrays], 0
        signals = [array for array in signals if len(array.axes) > 1]
    else:
        if len(model.axes) > 2:
            raise InputError(
                f"{model.trace.name} has the shape {model.lengths}; it must be a matrix"
            )
        times = [a for a, role in zip(arrays, roles, strict=True) if role == "t"]
        along = _time_axis(signals or [model], times)
        stacks, shots = [_like(model, along, array) for array in arrays], model.lengths[1 - along]
        signals = [array for array in signals if array.lengths != model.lengths]
    if signals:
        raise InputError(
            f"the channels have different shapes: {model.lengths}, {signals[0].lengths}"
        )

    def read(shot: int, wanted: Sequence[int]) -> list[SampleRow]:
        return [stacks[place].row(shot) for place in wanted]

    yield from _groups(node, [array.trace for array in arrays], shots, read)


def _like(model: NamedArray, along: int, array: NamedArray) -> "_Stack":
    if array.lengths == model.lengths:
        return _Stack(array, array.axes[along], array.axes[1 - along])
    return _Stack(array, max(array.axes, key=lambda axis: array.values.shape[axis]))


def _stacked(node: Node, array: NamedArray, choice: ChannelChoice) -> Iterator[Group]:
    """One array for all channels, and perhaps for all shots."""
    shape, axes = array.values.shape, array.axes
    unnamed = replace(array, trace=replace(array.trace, name=""))
    if len(axes) > 3:
        raise InputError(f"an array of shape {shape} is not a record")
    if len(axes) == 1 or (len(axes) == 2 and choice.order == ("x",)):
        yield from _side_by_side(node, [unnamed], choice)
        return
    if len(axes) == 2 and not choice.order and min(array.lengths) > _MOST_CHANNELS:
        raise InputError(
            f"the shape {shape} is ambiguous. If it holds shots of the position, give --channels "
            "x_UNIT, with nm, m, V or sigma0 for UNIT. If it is one shot, give each channel its "
            "role, such as t_s,I,Q,drive"
        )
    # Channels are the fewest. Where that leaves a doubt, shots come first.
    fitting = [n for n in axes if shape[n] == len(choice.order)]
    fitting = fitting or [n for n in axes if shape[n] <= _MOST_CHANNELS]
    across = fitting[-1] if fitting else min(axes, key=lambda axis: shape[axis])
    rest = [axis for axis in axes if axis != across]
    along = rest.pop(_time_axis([array], [], rest) if len(rest) > 1 else 0)
    stack = _Stack(array, along, *rest)

    def read(shot: int, wanted: Sequence[int]) -> list[SampleRow]:
        return [stack.row(shot, {across: place}) for place in wanted]

    yield from _groups(node, [unnamed.trace] * shape[across], shape[rest[0]] if rest else 0, read)


def _groups(
    node: Node, traces: Sequence[Trace], shots: int, read: Callable[..., Sequence[SampleRow]]
) -> Iterator[Group]:
    """With no `shots` the arrays are one shot. A vector as long as `shots` has a value for each."""
    if shots > MOST_SHOTS:
        raise InputError(f"{node.label} holds {shots:,} shots; the limit is {MOST_SHOTS:,}")
    each = {
        array.trace.name.rpartition("/")[2]: array.take({array.axes[0]: slice(None)})
        for array in node.arrays
        if shots and array.lengths == (shots,)
    }
    for shot in range(shots or 1):
        above = [{name: values[shot] for name, values in each.items()}, *node.attributes.maps]
        yield Group(
            f"{node.label}[{shot}]" if shots else node.label,
            [replace(t, attributes=ChainMap(dict(t.attributes), *above)) for t in traces],
            partial(read, shot),
            node.attributes.maps[0],
            node.text,
        )


def _time_axis(
    arrays: Sequence[NamedArray], times: Sequence[NamedArray], axes: Sequence[int] = ()
) -> int:
    """Which of two axes is time. There may be more shots than samples, so length comes last."""
    lengths = [arrays[0].values.shape[axis] for axis in axes or arrays[0].axes]
    fitting = [n for n in (0, 1) if any(time.lengths == (lengths[n],) for time in times)]
    if len(fitting) == 1:
        return fitting[0]
    if min(lengths) >= FEWEST_SAMPLES:
        # A lever moves less from one sample to the next than from one shot to the next.
        corners = [a.take(dict.fromkeys(axes or a.axes, slice(_CORNER))) for a in arrays]
        corners = [np.abs(c).astype(float) if c.dtype.kind == "c" else c * 1.0 for c in corners]
        rough = [sum(np.mean(np.diff(c, axis=n) ** 2) for c in corners) for n in (0, 1)]
        if max(rough) > 1.5 * min(rough):
            return int(np.argmin(rough))
    return int(lengths[1] >= lengths[0])


class _Stack:
    """An array's shots. Where they are interleaved on disk, many are read in one go."""

    def __init__(self, array: NamedArray, time_axis: int, shot_axis: int | None = None) -> None:
        self._array, self._time_axis, self._shot_axis = array, time_axis, shot_axis
        self._per_slab, self._first, self._slab = 1, -1, array
        values = array.values
        if shot_axis is not None and not isinstance(values, np.ndarray):
            shots = values.shape[shot_axis]
            chunks = getattr(values, "chunks", None)
            together = chunks[shot_axis] if chunks else 1 if shot_axis == array.axes[0] else shots
            shot_bytes = math.prod(values.shape) // shots * values.dtype.itemsize
            self._per_slab = min(together, _SLAB_BYTES // shot_bytes)

    def row(self, shot: int, where: Mapping[int, int] = {}) -> SampleRow:
        if self._shot_axis is None:
            return _Slices(self._array, self._time_axis, where)
        if self._per_slab < 2:
            return _Slices(self._array, self._time_axis, {**where, self._shot_axis: shot})
        if (first := shot - shot % self._per_slab) != self._first:
            part = dict.fromkeys(range(len(self._array.values.shape)), slice(None))
            part[self._shot_axis] = slice(first, first + self._per_slab)
            self._slab = self._array  # frees the old one first
            self._first, self._slab = first, replace(self._array, values=self._array.take(part))
        return _Slices(self._slab, self._time_axis, {**where, self._shot_axis: shot - first})


@dataclass(frozen=True)
class _Slices:
    array: NamedArray
    time_axis: int
    where: Mapping[int, int]

    def __len__(self) -> int:
        return int(self.array.values.shape[self.time_axis])

    def __getitem__(self, part: slice) -> Samples:
        return np.array(self.array.take({**self.where, self.time_axis: part}))
