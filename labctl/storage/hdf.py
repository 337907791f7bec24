"""Conventions shared by all the HDF5 files of a run."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labctl.storage import layout
from labctl.storage.columns import Dataset

# SWMR and virtual datasets need 1.10; anything later would lock out older HDFView and MATLAB.
LIBVER = ("v110", "v110")

# What h5py raises on a damaged file depends on where the damage is.
DAMAGE = (OSError, KeyError, RuntimeError)

_COMPRESS_FROM_BYTES = 4096


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file without disturbing its writer, whether that is alive, done or dead.

    Through a Python file object HDF5 takes no lock, ignores the mark that a writer leaves on the
    file, and shares no cache with other handles in this process.
    """
    with layout.open_to_read(path) as raw, h5py.File(raw, "r") as file:
        layout.check_version(int(file.attrs["format_version"]), path)
        yield file


@contextmanager
def replacing(directory: Path, name: str) -> Iterator[h5py.File]:
    """Build a file in memory, then swap it in. HDF5 never meets a full disk, which can crash it."""
    image = io.BytesIO()
    with h5py.File(image, "x", libver=LIBVER) as file:
        stamp(file)
        yield file
    layout.write_atomically(directory, name, image.getbuffer())


def stamp(file: h5py.File) -> None:
    file.attrs["format"] = _fixed(layout.FORMAT)
    file.attrs["format_version"] = layout.FORMAT_VERSION


def label(dataset: h5py.Dataset, unit: str, description: str) -> None:
    dataset.attrs["units"] = printable(unit)
    dataset.attrs["description"] = printable(description)


def printable(text: str) -> str:
    """Escape what HDF5 cannot hold: NUL, and the surrogates of an undecodable file name."""
    return text.replace("\0", "\\0").encode("utf-8", "backslashreplace").decode("utf-8")


def write_datasets(group: h5py.Group, datasets: Mapping[str, Dataset]) -> None:
    for name, dataset in datasets.items():
        data, options = dataset.data, dict[str, Any]()
        if data.dtype.kind == "U":
            text = [printable(item) for item in data.ravel().tolist()]
            data = np.array(text, dtype=h5py.string_dtype()).reshape(data.shape)
        elif data.nbytes >= _COMPRESS_FROM_BYTES:
            options = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
        elif data.ndim and data.size:
            options = {"fletcher32": True}
        label(group.create_dataset(name, data=data, **options), dataset.unit, dataset.description)


def read_dataset(stored: h5py.Dataset) -> Dataset:
    is_text = h5py.check_string_dtype(stored.dtype)
    data = np.array(stored.asstr()[()], dtype=str) if is_text else stored[()]
    return Dataset(data, stored.attrs["units"], stored.attrs["description"])


def write_json(group: h5py.Group, name: str, text: str, description: str) -> None:
    stored = group.create_dataset(name, data=_fixed(text).reshape(1), fletcher32=True)
    label(stored, "", description)


def read_json(stored: h5py.Dataset) -> Any:
    return json.loads(stored[0])


def write_tree(group: h5py.Group, tree: Mapping[str, Any]) -> None:
    """Spread JSON over groups and attributes, for people who browse. labctl never reads it back."""
    for key, value in tree.items():
        name = printable(key)
        if isinstance(value, dict) and name.isidentifier() and name not in group:
            write_tree(group.create_group(name), value)
        elif name:
            group.attrs[name] = _attribute(value)


def _attribute(value: Any) -> Any:
    if isinstance(value, str):
        return printable(value)
    items = value if isinstance(value, list) else [value]
    if all(isinstance(item, int | float) for item in items):
        numbers = np.asarray(value)
        if numbers.dtype != object:  # a 128-bit seed fits no HDF5 integer
            return numbers
    return json.dumps(value)


def _fixed(text: str) -> np.ndarray:
    # Unlike variable-length text, this lies where HDF5's checksums cover it.
    return np.array(text.encode("ascii"))
