"""Reading a run: finished, in progress or killed."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from labctl.errors import InputError, RunError
from labctl.paths import user_path
from labctl.storage import entry, events, hdf, layout, parts
from labctl.storage.columns import Column, Dataset


class CorruptShotError(RunError):
    """A committed shot does not read back as it was written. `shot` counts from 0."""

    def __init__(self, shot: int, cause: str) -> None:
        super().__init__(shot, cause)
        self.shot, self.cause = shot, cause

    def __str__(self) -> str:
        return f"Shot {self.shot} is corrupt: {self.cause}."


class StoredRun:
    """A read-only view of a run directory. It takes no lock and keeps no file open.

    `manifest`, `columns` and `dataset_names` never change; all else is read anew at each use.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        path = user_path(directory, "the run").absolute()
        self.directory = path.parent if path.name == layout.ENTRY and path.is_file() else path
        header = entry.read_header(self.directory)
        layout.read_state(self.directory)
        self.manifest: dict[str, Any] = header.manifest
        self.columns: tuple[Column, ...] = header.columns
        self.dataset_names: tuple[str, ...] = header.dataset_names

    @property
    def shots(self) -> int:
        """The number of committed shots."""
        return parts.count_shots(self.directory)

    @property
    def status(self) -> str:
        """One of complete, stopped, failed, or unfinished (still being written, or killed)."""
        return layout.read_state(self.directory).status

    @property
    def reason(self) -> str:
        """Why the run stopped or failed."""
        return layout.read_state(self.directory).reason

    @property
    def complete(self) -> bool:
        return self.status == "complete"

    def dataset(self, name: str) -> Dataset:
        """One of the datasets that the run began with."""
        if name not in self.dataset_names:
            raise KeyError(f"{self.directory} has no dataset {name!r}")
        path = self.directory / layout.ENTRY
        try:
            with hdf.reading(path) as file:
                return hdf.read_dataset(file[name])
        except hdf.DAMAGE as error:
            raise RunError(f"{name} in {path} is damaged ({error}).") from error

    def events(self) -> list[dict[str, Any]]:
        """The log, oldest first: time, session, shots, kind, message and each event's fields."""
        return events.read(self.directory)

    def results(self) -> tuple[dict[str, Dataset], dict[str, Any]] | None:
        """The datasets and summary saved last, which may cover fewer shots than are committed."""
        try:
            return entry.read_results(self.directory)
        except FileNotFoundError:
            return None
        except hdf.DAMAGE as error:
            raise RunError(f"{self.directory / layout.RESULTS} is damaged ({error}).") from error

    def rows(
        self,
        names: Iterable[str] | None = None,
        start: int = 0,
        *,
        stop: int | None = None,
        on_corrupt: Callable[[CorruptShotError], object] | None = None,
    ) -> Iterator[dict[str, Any]]:
        """The shots committed so far, from `start` up to `stop`. Only the named columns are read.

        A corrupt shot raises CorruptShotError; given `on_corrupt`, it is passed there and skipped.
        """
        known = [column.name for column in self.columns]
        wanted = known if names is None else list(names)
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(
                f"{self.directory} has no column {unknown[0]!r}; it has {', '.join(known)}."
            )
        if start < 0:
            raise InputError(f"Shots count from 0, so reading cannot start at {start}.")
        return self._rows(
            wanted, start, self.shots if stop is None else min(stop, self.shots), on_corrupt
        )

    def column(self, name: str) -> np.ndarray:
        """One column of every committed shot, as a single array in memory."""
        values = [row[name] for row in self.rows([name])]
        column = next(column for column in self.columns if column.name == name)
        return np.array(values, column.dtype).reshape(len(values), *column.shape)

    def _rows(
        self,
        names: list[str],
        start: int,
        stop: int,
        on_corrupt: Callable[[CorruptShotError], object] | None,
    ) -> Iterator[dict[str, Any]]:
        for span in parts.spans(self.directory, stop):
            shots = range(max(start, span.start), span.stop)
            for shot, row in parts.read(self.directory, span.start, shots, self.columns, names):
                if not isinstance(row, str):
                    yield row
                elif on_corrupt is None:
                    raise CorruptShotError(shot, row)
                else:
                    on_corrupt(CorruptShotError(shot, row))
