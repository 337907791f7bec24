"""How a run stands, read without opening its shots. A list of runs needs no more than this."""

import os
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from filelock import FileLock, Timeout
from pydantic_core import from_json

from labctl.errors import RunError
from labctl.storage import hdf, layout, parts

_SUMMARY = "results/summary/json"


@dataclass(frozen=True)
class Glance:
    manifest: dict[str, Any]
    summary: dict[str, Any]
    """As saved last; empty if it never was."""
    status: str
    """A run's own, but "running" or "killed" in place of "unfinished"."""
    reason: str
    shots: int


def glance(directory: Path) -> Glance:
    state = layout.read_state(directory)
    manifest, summary = _read_json(directory / layout.ENTRY, "manifest/json", _SUMMARY)
    status, shots = state.status, state.shots
    if status == layout.UNFINISHED:
        status = "running" if has_writer(directory) else "killed"
    if status != "complete":  # then run.h5 and the state may lag
        shots = parts.count_shots(directory)
        if (directory / layout.RESULTS).exists():
            (summary,) = _read_json(directory / layout.RESULTS, _SUMMARY)
    return Glance(manifest, summary, status, state.reason, shots)


def has_writer(directory: Path) -> bool:
    """A writer waits its turn for this lock, so trying it refuses nobody. The run's own would."""
    path = directory / layout.WRITER_LOCK
    try:
        if path.exists():
            with FileLock(path, timeout=0):
                pass
    except Timeout:
        return True
    except OSError:  # a read-only copy
        pass
    return False


def _read_json(path: Path, *names: str) -> list[dict[str, Any]]:
    """An empty object for each name that the file lacks."""
    # The quick way takes half as long. It fails if this process has the file open otherwise.
    with suppress(*hdf.DAMAGE, ValueError):
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_file_locking(False, True)
        with closing(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access)) as file:
            return [from_json(_read_text(file, name)) for name in names]
    try:
        with hdf.reading(path) as file:
            return [hdf.read_json(file[name]) if name in file else {} for name in names]
    except hdf.DAMAGE as error:
        raise RunError(f"{path} is damaged, or is not a labctl run ({error}).") from error


def _read_text(file: h5py.h5f.FileID, name: str) -> bytes:
    with closing(h5py.h5d.open(file, name.encode("ascii"))) as dataset:
        kind = dataset.get_type()
        text = np.empty(1, f"S{kind.get_size()}")
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, text, kind)
    return bytes(text[0])
