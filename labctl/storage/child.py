"""The writer process: the only place where HDF5 writes, because a full disk can crash it."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from filelock import FileLock, Timeout

from labctl.storage import entry, layout, parts
from labctl.storage.columns import Column, Dataset

SYNC_EVERY_S = 2.0


class Service:
    """The requests that the parent can make, one method each."""

    def __init__(self) -> None:
        self._columns: Sequence[Column] = ()
        self._shots = 0
        self._part: parts.OpenPart | None = None
        self._part_with_room: int | None = None
        self._synced: tuple[parts.OpenPart | None, int] = (None, 0)
        self._sync_error: OSError | None = None

    def attach(self, directory: Path, wait_s: float) -> None:
        """Wait until the writer of a killed session has gone.

        The parent asks nothing more until this is answered, so a writer without the lock never has
        work waiting in its pipe.
        """
        self._directory = directory
        self._lock = FileLock(directory / layout.WRITER_LOCK)
        try:
            self._lock.acquire(timeout=wait_s)
        except Timeout:
            raise OSError("the writer process of an earlier session is still alive") from None
        threading.Thread(target=self._keep_syncing, daemon=True).start()

    def begin(
        self, manifest_json: str, datasets: Mapping[str, Dataset], columns: Sequence[Column]
    ) -> None:
        layout.write_state(self._directory, layout.StoreState())
        entry.create(self._directory, manifest_json, datasets, columns)
        self._columns = columns

    def recover(self) -> tuple[int, int]:
        """Take over a run. Returns the shots it holds, and the number lost to a power cut."""
        self._columns = entry.read_header(self._directory).columns
        self._part_with_room, dropped = parts.recover(self._directory, self._columns)
        self._shots = parts.count_shots(self._directory)
        return self._shots, dropped

    def show_unfinished(self) -> None:
        """Take out of run.h5 the part about to be written, which plain HDF5 could not open."""
        shots = self._shots if self._part_with_room is None else self._part_with_room
        entry.rebuild(self._directory, layout.StoreState(shots=shots))

    def append(self, shots: Sequence[Sequence[bytes]], next_capacity: int) -> int:
        """Commit as many of the shots as fit in one part. Returns the run's new count."""
        if self._sync_error:
            raise self._sync_error
        if self._part and not self._part.room:
            self._seal()
        if self._part is None:
            first, self._part_with_room = self._part_with_room, None
            if first is None:
                first = self._shots
                parts.create(self._directory, first, next_capacity, self._columns)
            self._part = parts.OpenPart(self._directory, first, self._columns)
        fitting = shots[: self._part.room]
        self._part.append(*fitting)
        self._shots += len(fitting)
        part, rows = self._synced
        if part is self._part:
            part.mark_synced(rows)
        return self._shots

    def save_results(self, datasets: Mapping[str, Dataset], summary_json: str) -> None:
        if self._part:  # so that no power cut leaves results of shots that are gone
            layout.sync(self._part.path)
        entry.write_results(self._directory, datasets, summary_json)

    def finish(self, state: layout.StoreState) -> None:
        self._seal()
        entry.rebuild(self._directory, replace(state, shots=self._shots))

    def abandon(self) -> None:
        """The parent has gone: close the part, and spend no time on anything else."""
        if self._part:
            self._part.close()

    def _seal(self) -> None:
        part, self._part = self._part, None
        if part:
            layout.sync(part.path)
            part.mark_synced(part.rows)
            part.close()
            layout.sync(part.path)

    def _keep_syncing(self) -> None:
        """Bound what a power cut can take, without making shots wait for the disk."""
        while True:
            time.sleep(SYNC_EVERY_S)
            with suppress(OSError):
                layout.sync(self._directory / layout.EVENTS)
            if (part := self._part) and (now := (part, part.rows)) != self._synced:
                try:
                    layout.sync(part.path)
                    self._synced = now
                except OSError as error:
                    self._sync_error = error


def serve() -> NoReturn:
    """Answer (method, arguments) with (succeeded, result) until the parent's pipe closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the replies
    service = Service()
    with suppress(EOFError, pickle.UnpicklingError, OSError):
        while True:
            method, arguments = pickle.load(requests)
            try:
                reply = (True, getattr(service, method)(*arguments))
            except Exception as error:
                pickle.dump((False, _explain(error)), replies)
                replies.flush()
                os._exit(1)  # HDF5 is not to be trusted after a failure, not even to close a file
            pickle.dump(reply, replies)
            replies.flush()
    with suppress(Exception):
        service.abandon()
    os._exit(0)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and not error.filename:
        return os.strerror(error.errno)  # h5py buries this in a dump of its internal state
    return str(error) or type(error).__name__
