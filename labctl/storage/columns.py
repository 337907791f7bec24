"""What a run holds: columns with one value per shot, and datasets stored once."""

import math
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

_NAME = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*")


@dataclass(frozen=True, init=False)
class Column:
    """One value of fixed type and shape in every shot; shape () is a scalar."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    unit: str
    description: str

    def __init__(
        self, name: str, dtype: DTypeLike, shape: Sequence[int], unit: str, description: str = ""
    ) -> None:
        # Checksums are over bytes, so the byte order is part of the format.
        stored = np.dtype(dtype).newbyteorder("<")
        if stored.kind not in "biufc":
            raise ValueError(f"column {name!r} must hold numbers or booleans, not {stored}")
        if any(length < 0 for length in shape):
            raise ValueError(f"column {name!r} has a negative length in its shape {shape}")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "dtype", np.dtype(stored.str))
        object.__setattr__(self, "shape", tuple(int(length) for length in shape))
        object.__setattr__(self, "unit", unit)
        object.__setattr__(self, "description", description)

    @property
    def nbytes(self) -> int:
        """Size of one shot's value."""
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True, init=False, eq=False)
class Dataset:
    """An array of numbers, booleans or text that is stored once per run."""

    data: np.ndarray
    unit: str
    description: str

    def __init__(self, data: ArrayLike, unit: str, description: str = "") -> None:
        array = np.asarray(data)
        if array.dtype.kind not in "biufcU":
            raise ValueError(f"a dataset must hold numbers, booleans or text, not {array.dtype}")
        object.__setattr__(self, "data", array)
        object.__setattr__(self, "unit", unit)
        object.__setattr__(self, "description", description)


def check_names(names: Iterable[str], reserved: Iterable[str] = ()) -> None:
    """Refuse names that cannot stand side by side as HDF5 paths."""
    taken = set(reserved)
    for name in sorted(names):  # sorted, so that "a" is seen before "a/b"
        if not _NAME.fullmatch(name):
            raise ValueError(f"{name!r} is not a valid name: use letters, digits, _ and /")
        steps = name.split("/")
        for depth in range(1, len(steps) + 1):
            if (path := "/".join(steps[:depth])) in taken:
                raise ValueError(f"cannot store {name!r}: the name {path!r} is taken")
        taken.add(name)


def row_bytes(columns: Iterable[Column]) -> int:
    """Size of one shot on disk: each value and its 32-bit checksum."""
    return sum(column.nbytes + 4 for column in columns)


def checksum(value: bytes | np.ndarray, shot: int) -> int:
    """CRC-32 started from the shot's number, so that a blank or misplaced value fails too."""
    return zlib.crc32(value.data if isinstance(value, np.ndarray) else value, shot + 1)


def encode_row(columns: Sequence[Column], row: Mapping[str, ArrayLike]) -> list[bytes]:
    """Copy a shot's values to bytes, in column order. Nothing is broadcast, wrapped or cut."""
    names = {column.name for column in columns}
    if row.keys() != names:
        raise ValueError(
            f"the shot does not match the run's columns: missing {sorted(names - row.keys())}, "
            f"unknown {sorted(row.keys() - names)}"
        )
    return [_encode(column, np.asarray(row[column.name])) for column in columns]


def _encode(column: Column, value: np.ndarray) -> bytes:
    if value.shape != column.shape:
        raise ValueError(f"column {column.name!r} has shape {column.shape}, not {value.shape}")
    if value.dtype == column.dtype:
        return value.tobytes()
    if value.dtype.kind in ("biufc" if column.dtype.kind == "c" else "biuf"):
        with np.errstate(invalid="ignore"):
            cast = value.astype(column.dtype)
        if column.dtype.kind in "fc" or np.array_equal(cast, value):
            return cast.tobytes()
    raise ValueError(f"column {column.name!r} holds {column.dtype}, which cannot keep this value")
