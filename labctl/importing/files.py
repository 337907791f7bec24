"""Find the files of a record, and put together those that hold one channel each."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice
from labctl.importing.formats.hdf5 import hdf5_groups
from labctl.importing.formats.matlab import matlab_groups
from labctl.importing.formats.npy import npy_groups
from labctl.importing.formats.scopes import CHANNEL_IN_NAME, settings_file
from labctl.importing.formats.tdms import tdms_groups
from labctl.importing.formats.text import text_groups
from labctl.importing.shot import DamagedError, Group, PassedOver, SampleRow, natural_key

PathName = str | os.PathLike[str]
Batch = dict[str, Path]
"""The files that are read together, by channel. A file with all channels has the key ""."""

TEXT_SUFFIXES = (".csv", ".tsv", ".lvm", ".txt", ".dat")
_READERS: dict[str, Callable[[Path, ChannelChoice], Any]] = {
    ".tdms": tdms_groups,
    ".mat": matlab_groups,
    ".npy": npy_groups,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), hdf5_groups),
    **dict.fromkeys(TEXT_SUFFIXES, text_groups),
}
SUFFIXES = tuple(_READERS)
_VAGUE_SUFFIXES = {".txt", ".dat"}  # beside other records, these are someone's notes


def find_files(paths: Iterable[PathName]) -> tuple[list[Path], list[Path]]:
    """The files to read, and others beside them that are too large for notes."""
    files: list[Path] = []
    unread: list[Path] = []
    for path in map(Path, paths):
        if path.is_dir():
            records, notes = _files_in(path)
            smallest = min(record.stat().st_size for record in records)
            unread += [note for note in notes if note.stat().st_size > smallest / 2]
            files += records
        elif not path.exists():
            raise InputError(f"there is no file or folder {path}")
        elif path.suffix.lower() not in _READERS:
            raise InputError(
                f"{path}: a record's name ends in one of {', '.join(_READERS)}. Have an "
                "oscilloscope save CSV"
            )
        else:
            files.append(path)
    if not files:
        raise InputError("no record was given")
    if len({path.resolve() for path in files}) < len(files):
        raise InputError("a file is given twice, so its shots would count twice")
    settings = set(map(settings_file, files))
    files = [path for path in files if path not in settings]
    return sorted(files, key=natural_key), sorted(unread, key=natural_key)


def _files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The folder's records, and the files that are taken for notes."""
    try:
        known = [
            path
            for path in folder.iterdir()
            if path.suffix.lower() in _READERS and not path.name.startswith(".") and path.is_file()
        ]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    files = [path for path in known if path.suffix.lower() not in _VAGUE_SUFFIXES] or known
    suffixes = sorted({path.suffix.lower() for path in files})
    if not suffixes:
        raise InputError(f"{folder} holds no file that ends in {', '.join(_READERS)}")
    if len(suffixes) > 1:
        raise InputError(f"{folder} holds {' and '.join(suffixes)} files; name those to read")
    return files, list(set(known) - set(files))


def batches_of(files: Sequence[Path], choice: ChannelChoice) -> list[Batch]:
    """Files go together if each holds one channel, and their names differ only by that channel."""
    wanted = [re.escape(name) for role, name in choice.names.items() if role in ("I", "Q", "drive")]
    # A name stands apart from what is like it: C1 is in C1Trace and F0000C1, but not in C12.
    apart = [
        (r"(?<!\d)" if name[0].isdigit() else "(?<![a-z])")
        + name
        + (r"(?!\d)" if name[-1].isdigit() else "(?![a-z])")
        for name in (*wanted, "I", "Q", "drive")
        if name
    ]
    for pattern in ("|".join(apart), "|".join([CHANNEL_IN_NAME, *apart]), CHANNEL_IN_NAME):
        batches: dict[tuple[Path, str, str], Batch] = {}
        for path in files:
            if found := list(re.finditer(pattern, path.stem, re.I))[-1:]:
                key = path.parent, path.stem[: found[0].start()], path.stem[found[0].end() :]
                batches.setdefault(key, {})[found[0][0]] = path
        sizes = [len(batch) for batch in batches.values()]
        if sum(sizes) == len(files) and max(sizes) > 1 and _has_one_channel(files[0]):
            channels = sorted({name for batch in batches.values() for name in batch})
            # A file that is missing is named when its batch is read.
            return [
                {name: batch.get(name, _sibling(batch, key, name)) for name in channels}
                for key, batch in sorted(batches.items(), key=lambda item: natural_key(item[0]))
            ]
    return [{"": path} for path in files]


def _sibling(batch: Batch, key: tuple[Path, str, str], channel: str) -> Path:
    return key[0] / f"{key[1]}{channel}{key[2]}{next(iter(batch.values())).suffix}"


def _has_one_channel(path: Path) -> bool:
    with closing(_alone(path)) as groups:
        first = next(groups, None)
    roles = ChannelChoice().roles(first.traces) if first else []
    return len(roles) - roles.count("t") == 1 and "x" not in roles


def _alone(path: Path) -> Any:
    """The shots in one channel's file. An array with no name has one in each row."""
    choice = ChannelChoice(order=("x",)) if path.suffix.lower() == ".npy" else ChannelChoice()
    return (group for group in groups_of({"": path}, choice) if isinstance(group, Group))


def groups_of(
    batch: Batch, choice: ChannelChoice, salvage: bool = False
) -> Iterator[Group | PassedOver]:
    if "" in batch:
        reader = _READERS[batch[""].suffix.lower()]
        reader = partial(tdms_groups, salvage=salvage) if reader is tdms_groups else reader
        yield from reader(batch[""], choice)
        return
    if missing := [path.name for path in batch.values() if not path.exists()]:
        raise DamagedError(f"there is no {missing[0]} to go with it")
    readers = [_alone(path) for path in batch.values()]
    while any(parts := [next(reader, None) for reader in readers]):
        if not all(parts):
            raise DamagedError("the channels' files hold different numbers of shots")
        yield _together(dict(zip(batch, parts, strict=True)), choice)  # type: ignore[arg-type]


def _together(parts: dict[str, Group], choice: ChannelChoice) -> Group:
    """Each channel keeps its own times. It takes its file's name, unless its own is asked for."""
    traces, sources = [], []
    for channel, group in parts.items():
        roles = ChannelChoice().roles(group.traces)
        for place in sorted(range(len(roles)), key=lambda place: roles[place] != "t"):
            trace = group.traces[place]
            if roles[place] != "t" and not choice.role_of(trace.name):
                attributes = {**trace.attributes, "unit_string": trace.unit}
                trace = replace(trace, name=channel, attributes=attributes)
            traces.append(trace)
            sources.append((group, place))

    def read(wanted: Sequence[int]) -> list[SampleRow]:
        return [group.read([place])[0] for group, place in (sources[n] for n in wanted)]

    return Group(" + ".join(group.label for group in parts.values()), traces, read)
