"""How a run stands, read in well under a millisecond. A list of runs needs no more than this."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from filelock import FileLock, Timeout

from labctl.errors import RunError
from labctl.storage import hdf, layout, parts

_SUMMARY = b"results/summary/json"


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
    manifest, summary = _read_json(directory / layout.ENTRY, b"manifest/json", _SUMMARY)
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


def _read_json(path: Path, *names: bytes) -> list[dict[str, Any]]:
    """As `hdf.reading` and `hdf.read_json` do, but without h5py's costly objects."""
    try:
        with layout.open_to_read(path) as raw:
            access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
            access.set_fileobj_driver(h5py.h5fd.fileobj_driver, raw)
            file = h5py.h5f.open(repr(raw).encode("ascii", "replace"), h5py.h5f.ACC_RDONLY, access)
            try:
                return [_read_one(file, name) for name in names]
            finally:
                file.close()
    except hdf.DAMAGE as error:
        raise RunError(f"{path} is damaged, or is not a labctl run ({error}).") from error


def _read_one(file: h5py.h5f.FileID, name: bytes) -> dict[str, Any]:
    if name == _SUMMARY and not file.links.exists(b"results"):
        return {}
    dataset = h5py.h5d.open(file, name)
    try:
        kind = dataset.get_type()
        text = np.empty(1, f"S{kind.get_size()}")
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, text, kind)
    finally:
        dataset.close()
    return dict(json.loads(text[0]))
