"""Shots in an HDF5 file."""

from collections import ChainMap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.arrays import NamedArray, Node, shots_in
from labctl.importing.shot import Group, PassedOver, Trace, attribute, natural_key


def hdf5_groups(path: Path, choice: ChannelChoice) -> Iterator[Group | PassedOver]:
    with h5py.File(path, "r") as file:
        yield from shots_in(lambda: _nodes(path.name, file, [], set()), choice)


def _nodes(label: str, group: Any, above: list[dict[str, Any]], seen: set[int]) -> Iterator[Node]:
    """Each group once, however many links lead to it, in natural order."""
    own, arrays, children = dict(group.attrs), [], []
    for name in sorted(group, key=natural_key):
        member = group.get(name)
        if isinstance(member, h5py.Group):
            if not isinstance(group.get(name, getlink=True), h5py.SoftLink):
                children.append(name)
        elif isinstance(member, h5py.Dataset) and member.size == 1:
            own[name] = member[()]
        elif isinstance(member, h5py.Dataset) and member.shape and member.dtype.kind in "iuf":
            arrays.append(NamedArray(_trace(name, dict(member.attrs)), member))
    yield Node(label, arrays, ChainMap(own, *above))
    for name in children:
        if (identity := hash(group[name].id)) not in seen:
            seen.add(identity)
            yield from _nodes(f"{label}/{name}", group[name], [own, *above], seen)


def _trace(name: str, attributes: dict[str, Any]) -> Trace:
    scaling = None
    if (factor := attribute(attributes, "scale_factor")) is not None:  # the convention of netCDF
        scaling = [attribute(attributes, "add_offset") or 0, factor]
    return Trace(name, attributes, scaling)
