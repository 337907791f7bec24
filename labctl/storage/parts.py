"""Part files, which hold the shots.

A part is laid out in full before it gets its name: one contiguous dataset per column, with room for
a fixed number of shots. Committing a shot then only fills in bytes, and the count comes last. No
HDF5 structure ever changes, so a crash has no index to tear and a flush has next to nothing to do.
"""

import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from labctl.storage import hdf, layout
from labctl.storage.columns import Column, checksum, row_bytes

# Parts double in size between these bounds. A stopped run then leaves little unused room, and a
# long one has few files, which matters because HDF5 opens all those under a virtual dataset.
MIN_PART_BYTES = 16 * 2**20
MAX_PART_BYTES = 1024 * 2**20
MAX_PART_SHOTS = 5000

_BLOCK_BYTES = 8 * 2**20


def plan_capacity(columns: Sequence[Column], shots: int, requested: int, free_bytes: int) -> int:
    """Shots to make room for in a part that follows `shots` earlier ones."""
    size = row_bytes(columns)
    part_bytes = max(min(shots * size, MAX_PART_BYTES, free_bytes), MIN_PART_BYTES)
    capacity = min(max(part_bytes // size, 1), MAX_PART_SHOTS)
    return min(capacity, requested - shots) if requested > shots else capacity


def create(directory: Path, first_shot: int, capacity: int, columns: Sequence[Column]) -> None:
    name = layout.part_name(first_shot)
    if (directory / name).exists():
        raise FileExistsError(f"{directory / name} exists already")
    draft = layout.draft_path(directory, name)
    file = h5py.File(draft, "x", libver=hdf.LIBVER, locking=False)
    hdf.stamp(file)
    file.attrs["first_shot"] = first_shot
    for count, meaning in (("committed", "that are valid"), ("synced", "known to be on the disk")):
        stored = file.create_dataset(count, data=np.zeros(1, "<i8"))
        hdf.label(stored, "1", f"Number of leading rows {meaning}")
    checksums = Column("checksums", "<u4", (len(columns),), "1", "CRC-32 of each column's value")
    _allocate(file, checksums, capacity)
    shots = file.create_group("shots")
    # Largest last: NTFS fills with zeros all that lies before the furthest byte written.
    for column in sorted(columns, key=lambda column: column.nbytes):
        _allocate(shots, column, capacity)
    file.close()
    layout.publish(draft, directory / name)


def _allocate(group: h5py.Group, column: Column, capacity: int) -> None:
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    stored = group.create_dataset(
        column.name, (capacity, *column.shape), column.dtype, dcpl=creation, fill_time="never"
    )
    hdf.label(stored, column.unit, column.description)


class _Rows:
    """Writes rows of a dataset, without the overhead of h5py's slicing."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id, self._type, self._space = (
            dataset.id,
            dataset.id.get_type(),
            dataset.id.get_space(),
        )
        self._shape = dataset.shape[1:]

    def write(self, first: int, values: Sequence[bytes]) -> None:
        if data := b"".join(values):
            count = (len(values), *self._shape)
            self._space.select_hyperslab((first, *(0 for _ in self._shape)), count)
            memory = h5py.h5s.create_simple(count)
            self._id.write(memory, self._space, np.frombuffer(data, np.uint8), self._type)


class OpenPart:
    """A part that is being filled, in HDF5's single-writer, multiple-reader (SWMR) mode."""

    def __init__(self, directory: Path, first_shot: int, columns: Sequence[Column]) -> None:
        self.path = directory / layout.part_name(first_shot)
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
        access.set_file_locking(False, True)  # the run has its own lock, which readers never meet
        access.set_sieve_buf_size(0)  # or each small value would rewrite 64 kB around it
        mode = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE
        name = os.fsencode(self.path)
        self._file = h5py.File(layout.when_not_busy(lambda: h5py.h5f.open(name, mode, access)))
        self._first_shot = first_shot
        self._capacity = len(self._file["checksums"])
        self._values = [_Rows(self._file["shots"][column.name]) for column in columns]
        self._checksums = _Rows(self._file["checksums"])
        self._committed = _Rows(self._file["committed"])
        self._synced = _Rows(self._file["synced"])
        self.rows = int(self._file["committed"][0])

    @property
    def room(self) -> int:
        return self._capacity - self.rows

    def append(self, *shots: Sequence[bytes]) -> None:
        """Commit shots that fit, all or none."""
        for rows, values in zip(self._values, zip(*shots, strict=True), strict=True):
            rows.write(self.rows, values)
        checksums = [
            np.array([checksum(value, shot) for value in values], "<u4").tobytes()
            for shot, values in enumerate(shots, self._first_shot + self.rows)
        ]
        self._checksums.write(self.rows, checksums)
        self._file.flush()
        self._committed.write(0, [(self.rows + len(shots)).to_bytes(8, "little")])
        self._file.flush()
        self.rows += len(shots)

    def mark_synced(self, rows: int) -> None:
        self._synced.write(0, [rows.to_bytes(8, "little")])

    def close(self) -> None:
        self._file.close()


def _counts(directory: Path, first_shot: int) -> tuple[int, int, int] | None:
    """A part's synced rows, committed rows and capacity; None if it is damaged."""
    try:
        with hdf.reading(directory / layout.part_name(first_shot)) as file:
            synced, committed = int(file["synced"][0]), int(file["committed"][0])
            capacity = len(file["checksums"])
    except PermissionError:
        raise
    except hdf.DAMAGE:
        return None
    return (synced, committed, capacity) if 0 <= synced <= committed <= capacity else None


def count_shots(directory: Path) -> int:
    """The number of committed shots. Damaged ones count, so that reading them reports them."""
    at_last_close = layout.read_state(directory).shots
    starts = layout.part_starts(directory)
    if not starts:
        return at_last_close
    counts = _counts(directory, starts[-1])
    return max(at_last_close, starts[-1] + (counts[1] if counts else 1))


def recover(directory: Path, columns: Sequence[Column]) -> tuple[int | None, int]:
    """Make the last part whole after a crash. Needs no free space, and may itself be killed.

    Returns the part's first shot if more can be added to it, and the number of shots dropped. A
    kill drops none. A power cut can leave the count on the disk without the shots it stands for.
    """
    starts = layout.part_starts(directory)
    counts = _counts(directory, starts[-1]) if starts else None
    if counts is None:
        return None, 0
    first, (synced, committed, capacity) = starts[-1], counts
    names = [column.name for column in columns]
    unsynced = read(directory, first, range(first + synced, first + committed), columns, names)
    sound = next((shot - first for shot, row in unsynced if isinstance(row, str)), committed)
    path = directory / layout.part_name(first)
    layout.sync(path)
    # A file object gets past the dead writer's mark, and closing clears it, as h5clear would.
    with layout.open_to_change(path) as raw, h5py.File(raw, "r+", libver=hdf.LIBVER) as file:
        file["committed"][0] = sound
        file.flush()
        file["synced"][0] = sound
    layout.sync(path)
    has_room = sound < capacity and first + sound == count_shots(directory)
    return (first if has_room else None), committed - sound


def spans(directory: Path, shots: int) -> list[range]:
    """The shots that each part should hold. Those of a lost part fall to the one before it."""
    edges = sorted({0, shots, *(first for first in layout.part_starts(directory) if first < shots)})
    return [range(first, end) for first, end in pairwise(edges)]


def read(
    directory: Path, first_shot: int, shots: range, columns: Sequence[Column], names: Sequence[str]
) -> Iterator[tuple[int, dict[str, np.ndarray] | str]]:
    """Yield each shot's number with its checked values, or with what is wrong with it."""
    name = layout.part_name(first_shot)
    wanted = {column.name: index for index, column in enumerate(columns) if column.name in names}
    block_bytes = row_bytes(columns[index] for index in wanted.values())
    step = max(_BLOCK_BYTES // max(block_bytes, 1), 1)
    for start in shots[::step]:
        block = range(start, min(start + step, shots.stop))
        rows = slice(block.start - first_shot, block.stop - first_shot)
        try:
            # Opened for each block, so that an idle iterator holds no file.
            with hdf.reading(directory / name) as file:
                checksums = file["checksums"][rows].tolist()
                values = {key: file["shots"][key][rows] for key in wanted}
        except hdf.DAMAGE as error:
            yield from ((shot, f"{name} cannot be read ({error})") for shot in block)
            continue
        for row, shot in enumerate(block):
            if row >= len(checksums):
                yield shot, f"the part after {name} is missing"
            elif bad := [
                key
                for key, index in wanted.items()
                if checksum(values[key][row : row + 1], shot) != checksums[row][index]
            ]:
                yield shot, f"wrong checksum of {', '.join(bad)} in {name}"
            else:
                yield shot, {key: values[key][row] for key in names}
