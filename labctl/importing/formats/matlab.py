"""Shots in MATLAB files: matrices, structs, arrays of structs, and cells.

SciPy reads versions 4 to 7. Version 7.3 is HDF5, and is read with h5py a slice at a time, because
the libraries made for it load every variable whole.
"""

import struct
import warnings
import zlib
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import matlab

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.arrays import NamedArray, Node, shots_in
from labctl.importing.shot import Group, PassedOver, Trace, natural_key

MOST_BYTES_BEFORE_V73 = 1_000_000_000

_HEADER_BYTES, _COMPRESSED = 128, 15
_DEEPEST, _MOST_CELL_COLUMNS, _LONGEST_TEXT = 16, 4, 1000

Opener = Callable[[Any], Any]
"""Opens a value one level deep: to a dict, a list, text, an array, or None if it cannot."""


def matlab_groups(path: Path, choice: ChannelChoice) -> Iterator[Group | PassedOver]:
    if h5py.is_hdf5(path):
        # Arrays are read in slabs, so a cache for each of thousands would only take memory.
        with h5py.File(path, "r", rdcc_nbytes=0) as file:
            yield from _shots(path.name, _open_v73(file, file), partial(_open_v73, file), choice)
    else:
        yield from _shots(path.name, _load(path), _open_v5, choice)


def _shots(
    label: str, variables: Mapping[str, Any], opener: Opener, choice: ChannelChoice
) -> Iterator[Group | PassedOver]:
    closed: list[str] = []
    usual = ChainMap[str, Any]({"times are usually seconds": True})
    found = False
    for group in shots_in(lambda: _nodes(label, "", variables, usual, opener, closed), choice):
        found = True
        yield group
    if closed and not found:
        raise InputError(
            "it holds only what MATLAB alone can read, such as a table, a timeseries or a sparse "
            "matrix. Save plain arrays or structs, as table2struct(T, 'ToScalar', true) gives"
        )


def _nodes(
    label: str,
    prefix: str,
    fields: Mapping[str, Any],
    above: ChainMap[str, Any],
    opener: Opener,
    closed: list[str],
) -> Iterator[Node]:
    """A struct, then those within it. Cells of one length are taken together, item by item."""
    if len(above.maps) > _DEEPEST:
        raise InputError(f"its structs and cells are nested more than {_DEEPEST} deep")
    opened = {name: opener(fields[name]) for name in sorted(fields, key=natural_key)}
    own, arrays = _settings(opened), []
    structs, cells = {}, dict[int, dict[str, Any]]()
    for name, value in opened.items():
        if value is None:
            closed.append(name)
        elif isinstance(value, dict):
            structs[name] = value
            inner = {key: opener(item) for key, item in value.items()}
            if all(_is_setting(item) or item is None for item in inner.values()):
                own |= {f"{name}.{key}": item for key, item in _settings(inner).items()}
        elif isinstance(value, list):
            cells.setdefault(len(value), {})[name] = value
        elif not _is_setting(value):
            arrays.append(NamedArray(Trace(prefix + name), value))
    attributes = above.new_child(own)
    yield Node(label, arrays, attributes)
    for name, inner in structs.items():
        yield from _nodes(f"{label}/{name}", f"{prefix}{name}/", inner, attributes, opener, closed)
    for count, together in cells.items():
        for array in arrays:
            if array.lengths == (count,):  # a value for each shot
                values = array.take({array.axes[0]: slice(None)})
                together[array.trace.name.removeprefix(prefix)] = values.reshape(-1, 1)
        for index in range(count):
            item = {name: values[index] for name, values in together.items()}
            yield from _nodes(f"{label}({index + 1})", prefix, item, attributes, opener, closed)


def _is_setting(value: Any) -> bool:
    return isinstance(value, str) or getattr(value, "size", None) == 1


def _settings(opened: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value if isinstance(value, str) else np.asarray(value).item()
        for name, value in opened.items()
        if _is_setting(value)
    }


def _cell(items: Any) -> list[Any] | dict[str, Any]:
    """A cell with a few columns has a channel in each, and they are called 1, 2 and so on."""
    items = items.squeeze()
    if items.ndim == 2 and min(items.shape) <= _MOST_CELL_COLUMNS:
        columns = items if len(items) <= items.shape[1] else items.T
        return {str(number): list(column) for number, column in enumerate(columns, 1)}
    return list(items.ravel())


def _open_v73(file: Any, value: Any) -> Any:
    if isinstance(value, h5py.Reference):
        value = file[value]
    if not isinstance(value, h5py.HLObject):
        return value
    attributes = value.attrs
    if "MATLAB_object_decode" in attributes or "MATLAB_sparse" in attributes:
        return None
    if isinstance(value, h5py.Group):
        return {name: value[name] for name in value if not name.startswith("#")}
    if attributes.get("MATLAB_empty"):  # what it holds is then its shape
        return np.empty(0)
    if value.dtype.kind == "O":  # a field of an array of structs has no class
        return _cell(value[()]) if "MATLAB_class" in attributes else list(value[()].ravel())
    if attributes.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, value[()].ravel())) if value.size < _LONGEST_TEXT else ""
    return value if value.dtype.kind in "iuf" else None


def _open_v5(value: Any) -> Any:
    """Arrays are transposed, so that their axes come in the same order as in version 7.3."""
    if isinstance(value, list):
        return value
    if not isinstance(value, np.ndarray) or isinstance(value, matlab.MatlabOpaque):
        return None
    if names := value.dtype.names:
        items = value.T.ravel()
        return {name: items[0][name] if items.size == 1 else list(items[name]) for name in names}
    if value.dtype.kind == "O":
        return _cell(value.T)
    return "".join(value.ravel()) if value.dtype.kind == "U" else value.T


def _load(path: Path) -> dict[str, Any]:
    try:
        if (size := _unpacked_bytes(path)) > MOST_BYTES_BEFORE_V73:
            raise InputError(
                f"it unpacks to {size:,} bytes, and the limit is {MOST_BYTES_BEFORE_V73:,} for a "
                "file that must be loaded whole. Save it with -v7.3, which has no limit"
            )
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            variables = matlab.loadmat(file)
    except (matlab.MatReadError, zlib.error, IndexError) as error:
        raise ValueError(str(error)) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _unpacked_bytes(path: Path) -> int:
    """Each variable starts with its type and size, and a compressed one does so again inside."""
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 0:
            return path.stat().st_size
        file.seek(0)
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        total = 0
        while len(start := file.read(tag.size)) == tag.size and any(start):
            kind, stored = tag.unpack(start)
            following = file.tell() + stored
            if kind == _COMPRESSED:
                stored = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            total += stored
            file.seek(following)
        return total
