"""Shots in a NumPy file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.arrays import NamedArray, Node, shots_in
from labctl.importing.shot import Group, PassedOver, Samples, Trace


def npy_groups(path: Path, choice: ChannelChoice) -> Iterator[Group | PassedOver]:
    fields = np.lib.format.open_memmap(path, mode="r").dtype.names or ("",)
    node = Node(path.name, [NamedArray(Trace(name), _Mapped(path, name)) for name in fields])
    return shots_in(lambda: iter([node]), choice)


class _Mapped:
    """Mapped anew for each reading, so that pages already read do not stay in the process."""

    def __init__(self, path: Path, field: str) -> None:
        self._path, self._field = path, field
        self.shape, self.dtype = self._open().shape, self._open().dtype

    def __getitem__(self, where: Any) -> Samples:
        return np.array(self._open()[where])

    def _open(self) -> Samples:
        array = np.lib.format.open_memmap(self._path, mode="r")
        return array[self._field] if self._field else array
