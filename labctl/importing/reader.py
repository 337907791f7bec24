"""Find the files of a record, count their shots, and read them one at a time."""

import math
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from labctl.errors import InputError
from labctl.importing.arrays import hdf5_groups, natural_key, npy_groups
from labctl.importing.channels import Choice
from labctl.importing.delimited import text_groups
from labctl.importing.shot import Group, PassedOver, RecordedShot
from labctl.importing.tdms import tdms_groups
from labctl.importing.units import read_shot
from protocols import ProtocolError

PathName = str | os.PathLike[str]

_READERS: dict[str, Callable[[Path, Choice], Iterator[Group | PassedOver]]] = {
    ".tdms": tdms_groups,
    ".npy": npy_groups,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), hdf5_groups),
    **dict.fromkeys((".csv", ".tsv", ".lvm", ".txt", ".dat"), text_groups),
}
_VAGUE_SUFFIXES = {".txt", ".dat"}  # beside other records, these are someone's notes
_RATE_TOLERANCE = 1e-3

# What the format libraries raise on a damaged file.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, struct.error)


@dataclass(frozen=True)
class Records:
    """Shots, read as they are iterated. `text` is what `export_tdms` stored, if anything.

    `left_out` names what is large enough to be a shot, but is not read as one.
    """

    files: tuple[Path, ...]
    shots: int
    channels: tuple[str, ...]
    rate_hz: float
    text: str
    left_out: tuple[str, ...]
    _choice: Choice = field(repr=False)
    _read: Callable[[Group], RecordedShot] = field(repr=False)

    def __len__(self) -> int:
        return self.shots

    def __iter__(self) -> Iterator[RecordedShot]:
        for path in self.files:
            for group in _groups(path, self._choice):
                if isinstance(group, PassedOver):
                    continue
                shot = self._read(group)
                if shot.channels != self.channels or not math.isclose(
                    shot.rate_hz, self.rate_hz, rel_tol=_RATE_TOLERANCE
                ):
                    raise InputError(
                        f"{shot.label} has {', '.join(shot.channels)} at {shot.rate_hz:g} Hz, but "
                        f"the first shot has {', '.join(self.channels)} at {self.rate_hz:g} Hz"
                    )
                yield shot


def open_records(
    paths: PathName | Iterable[PathName],
    *,
    channels: str | Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    volts_per_count: float | None = None,
) -> Records:
    """The shots in a file, a folder or several of them, in natural order.

    `channels` names the traces ("I=ai0,Q=ai1") or gives each one's role in order ("t_s,I,Q,-").
    `rate_hz` overrides the files' own. `volts_per_count` scales counts that have no scaling.
    The first shot is read here, so that most mistakes show before a long analysis starts.
    """
    for key, value in (("rate_hz", rate_hz), ("volts_per_count", volts_per_count)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{key} = {value}: must be a finite number greater than 0")
    choice = Choice.parse(channels)
    files, unread = _files([paths] if isinstance(paths, str | os.PathLike) else paths)

    def read(group: Group) -> RecordedShot:
        with _blaming(group.label):
            return read_shot(group, choice, rate_hz, volts_per_count)

    shots, texts, others = 0, set(), []
    for path in files:
        if shots and _READERS[path.suffix.lower()] is text_groups:
            shots += 1  # known without the cost of reading it
            continue
        for group in _groups(path, choice):
            if isinstance(group, PassedOver):
                others.append(group)
                continue
            if not shots:
                first = read(group)
            shots += 1
            texts.add(group.text)
    if len(texts) > 1:
        raise InputError("these files were not exported from the same run; give them one at a time")
    left_out = (*unread, *(o.label for o in others if o.samples > first.data.shape[1] / 2))
    return Records(files, shots, first.channels, first.rate_hz, texts.pop(), left_out, choice, read)


def _files(paths: Iterable[PathName]) -> tuple[tuple[Path, ...], list[str]]:
    """The files to read, and the names of others beside them that are too large for notes."""
    files: list[Path] = []
    unread: list[str] = []
    for path in map(Path, paths):
        if path.is_dir():
            with _blaming(str(path)):
                records, notes = _files_in(path)
                smallest = min(record.stat().st_size for record in records)
                unread += [note.name for note in notes if note.stat().st_size > smallest / 2]
            files += records
        elif not path.exists():
            raise InputError(f"there is no file or folder {path}")
        elif path.suffix.lower() not in _READERS:
            raise InputError(f"{path}: a record's name ends in one of {', '.join(_READERS)}")
        else:
            files.append(path)
    if not files:
        raise InputError("no record was given")
    if len({path.resolve() for path in files}) < len(files):
        raise InputError("a file is given twice, so its shots would count twice")
    return tuple(sorted(files, key=natural_key)), sorted(unread, key=natural_key)


def _files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The folder's records, and the files that are taken for notes."""
    known = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _READERS and not path.name.startswith(".") and path.is_file()
    ]
    files = [path for path in known if path.suffix.lower() not in _VAGUE_SUFFIXES] or known
    suffixes = sorted({path.suffix.lower() for path in files})
    if not suffixes:
        raise InputError(f"the folder holds no file that ends in {', '.join(_READERS)}")
    if len(suffixes) > 1:
        raise InputError(f"the folder holds {' and '.join(suffixes)} files; name those to read")
    return files, list(set(known) - set(files))


def _groups(path: Path, choice: Choice) -> Iterator[Group | PassedOver]:
    with _blaming(str(path)):
        found = False
        for group in _READERS[path.suffix.lower()](path, choice):
            found |= isinstance(group, Group)
            yield group
        if not found:
            raise InputError("the file holds no samples")


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except ProtocolError as error:  # it names its file and line already
        raise InputError(str(error)) from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{where} cannot be read, and may be damaged: {error}") from error
