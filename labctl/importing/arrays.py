"""Shots in NumPy and HDF5 files, read one slice at a time."""

import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import TIME_ROLES, Choice
from labctl.importing.shot import Group, PassedOver, Samples, Trace, attribute

_FEWEST_SAMPLES = 16  # a smaller dataset is a setting, such as a matrix of coefficients


def natural_key(name: object) -> list[str | int]:
    """Sorts shot2 before shot10."""
    parts = re.split(r"([0-9]+)", str(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def npy_groups(path: Path, choice: Choice) -> Iterator[Group]:
    # Mapped anew for each shot, so that pages already read do not stay in the process.
    def mapped() -> Samples:
        return np.lib.format.open_memmap(path, mode="r")

    array = mapped()
    if fields := array.dtype.names:
        sources = [(Trace(name), partial(_field, mapped, name)) for name in fields]
        yield from _side_by_side(path.name, sources, choice, {})
    else:
        yield from _stacked(path.name, mapped, Trace(), choice, {})


def _field(mapped: Callable[[], Samples], name: str) -> Samples:
    return mapped()[name]


def hdf5_groups(path: Path, choice: Choice) -> Iterator[Group | PassedOver]:
    with h5py.File(path, "r") as file:
        found = False
        others = []
        for group, datasets in _walk(file):
            named = datasets
            if choice.order:  # roles in order go to flat datasets, or else to an array's rows
                named = [d for d in datasets if len(_long_axes(d.shape)) == 1]
            if choice.finds_signal([_trace(d).name for d in named]):
                found = True
                sources = [(_trace(d), partial(_same, d)) for d in named]
                yield from _side_by_side(_label(path, group), sources, choice, group.attrs)
            else:
                others += _passed_over(path, datasets, choice)
        if found:
            yield from others
            return
        everything = []
        for group, datasets in _walk(file):
            for dataset in datasets:
                everything.append(dataset.name)
                if len(_long_axes(dataset.shape)) > 1 and not choice.names:
                    found = True
                    properties = ChainMap(dataset.attrs, group.attrs)
                    array = partial(_same, dataset)
                    yield from _stacked(
                        _label(path, dataset), array, _trace(dataset), choice, properties
                    )
                else:
                    yield from _passed_over(path, [dataset], choice)
        if not found and everything:
            choice.assign([name.rpartition("/")[2] for name in everything])  # says what is missing


def _passed_over(path: Path, datasets: Sequence[Any], choice: Choice) -> list[PassedOver]:
    return [
        PassedOver(_label(path, dataset), max(dataset.shape))
        for dataset in datasets
        if choice.role_of(dataset.name) not in TIME_ROLES  # often stored once, beside the shots
    ]


def _walk(file: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Each group in natural order, with its datasets of samples."""
    names: list[str] = []
    file.visit(names.append)
    for name in ["/", *sorted(names, key=natural_key)]:
        if isinstance(group := file[name], h5py.Group):
            members = (group.get(key) for key in sorted(group, key=natural_key))
            yield group, [member for member in members if _holds_samples(member)]


def _holds_samples(member: Any) -> bool:
    return (
        isinstance(member, h5py.Dataset)
        and member.dtype.kind in "iuf"
        and max(member.shape or (0,)) >= _FEWEST_SAMPLES
    )


def _same(dataset: Any) -> Any:
    return dataset


def _label(path: Path, member: Any) -> str:
    return f"{path.name}{member.name}".rstrip("/")


def _trace(dataset: Any) -> Trace:
    own = dataset.attrs
    scaling = None
    if (factor := attribute(own, "scale_factor")) is not None:  # the convention of netCDF
        scaling = [attribute(own, "add_offset") or 0, factor]
    attributes = ChainMap(own, dataset.parent.attrs, dataset.file.attrs)
    return Trace(dataset.name.rpartition("/")[2], attributes, scaling)


def _long_axes(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length != 1]


def _side_by_side(
    label: str,
    sources: Sequence[tuple[Trace, Callable[[], Any]]],
    choice: Choice,
    properties: Mapping[str, Any],
) -> Iterator[Group]:
    """One array for each channel, of shape (samples,) or (shots, samples)."""
    traces = [trace for trace, _ in sources]
    places = choice.assign([trace.name for trace in traces])
    shapes = {sources[p][1]().shape for role, p in places.items() if role not in TIME_ROLES}
    if len(shapes) > 1:
        raise InputError(f"the channels have different shapes: {sorted(shapes)}")
    shape = shapes.pop()
    is_stack = len(_long_axes(shape)) > 1
    if is_stack and (len(shape) > 2 or shape[0] > shape[1]):
        raise InputError(f"a channel has shape {shape}; it must be (samples) or (shots, samples)")

    def read(shot: int, wanted: Sequence[int]) -> list[Samples]:
        arrays = [sources[place][1]() for place in wanted]
        # A time axis is often stored once for all shots.
        return [np.array(a[shot] if is_stack and a.shape == shape else a).ravel() for a in arrays]

    for shot in range(shape[0] if is_stack else 1):
        name = f"{label}[{shot}]" if is_stack else label
        yield Group(name, traces, partial(read, shot), properties)


def _stacked(
    label: str,
    array: Callable[[], Any],
    trace: Trace,
    choice: Choice,
    properties: Mapping[str, Any],
) -> Iterator[Group]:
    """One array for all channels. The longer of its last two axes is time."""
    shape = array().shape
    if not 1 <= len(shape) <= 3 or math.prod(shape) == 0:
        raise InputError(f"an array of shape {shape} is not a record")
    traces = [Trace("", trace.attributes, trace.scaling)]
    if len(shape) == 1 or (len(shape) == 2 and choice.order == ("x",)):
        yield from _side_by_side(label, [(traces[0], array)], choice, properties)
        return
    if len(shape) == 2 and not choice.order and min(shape) > 3:
        raise InputError(
            f"the shape {shape} is ambiguous; set channels to x if each row is a shot, "
            "or to one role for each channel, such as t_s,I,Q,drive"
        )
    traces *= min(shape[-2:])

    def read(shot: int, wanted: Sequence[int]) -> list[Samples]:
        block = np.array(array()[shot] if len(shape) == 3 else array())
        return [(block if shape[-2] <= shape[-1] else block.T)[place] for place in wanted]

    for shot in range(shape[0] if len(shape) == 3 else 1):
        name = f"{label}[{shot}]" if len(shape) == 3 else label
        yield Group(name, traces, partial(read, shot), properties)
