"""Runs to be taken in turn, and how far they have come. Every change goes to disk."""

import hashlib
import itertools
import json
import logging
import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from labctl.controller.queue_file import MAX_RUNS
from labctl.errors import InputError, refuse_newer
from labctl.rig.bench import locked
from labctl.sequencer import State
from labctl.sequencer.plan import Job
from labctl.storage.layout import ENTRY, publish, to_json
from labctl.values.results import Results
from labctl.wording import format_estimate
from protocols.success import describe_success

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    number: int
    job: Job
    """Once it has been taken, with the rig and all the settings that it had then."""
    state: State = State.IDLE
    outcome: str = ""
    directory: Path | None = None

    @property
    def waiting(self) -> bool:
        return self.state is State.IDLE

    @property
    def begun(self) -> Path | None:
        """Its folder, if that holds a run."""
        return self.directory if self.directory and (self.directory / ENTRY).exists() else None


class RunQueue:
    """`entries` is replaced at every change, so any thread may read it, or edit the queue.

    The file at `path` exists for as long as some run is not complete.
    """

    def __init__(self, path: Path | None = None, entries: Iterable[Entry] = ()) -> None:
        self.entries, self._path = tuple(entries), path
        self._numbers = itertools.count(max((e.number for e in self.entries), default=0) + 1)
        self._lock = threading.Lock()

    @classmethod
    def load(cls, path: Path) -> Self:
        """As it was left. A run that was being taken then was killed, and counts as stopped."""
        if not path.exists():
            return cls(path)
        try:
            data = json.loads(path.read_bytes())
            refuse_newer(path, "queue's progress", data["format_version"], FORMAT_VERSION)
            entries = [_restored(**row) for row in data["runs"]]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}): delete it to start afresh") from None
        return cls(path, entries)

    @classmethod
    def of_file(cls, file: Path, jobs: Sequence[Job], restart: bool = False) -> Self:
        """The jobs of a queue file. Those that are as they were keep the progress beside it."""
        path = file.with_name(f"{file.name}.progress.json")
        earlier = [] if restart else list(cls.load(path).entries)
        known = [_text(entry.job) for entry in earlier]
        entries = []
        for number, job in enumerate(jobs, 1):
            entries.append(Entry(number, job))
            if (text := _text(job)) in known:
                entries[-1] = replace(earlier[known.index(text)], number=number, job=job)
                known[known.index(text)] = ""
        return cls(path, entries)

    def keep_in(self, path: Path) -> None:
        with self._lock:
            if self._path:
                self._path.unlink(missing_ok=True)
            self._path = path
            self._keep(self.entries)

    def add(self, jobs: Iterable[Job]) -> None:
        with self._lock:
            entries = (*self.entries, *(Entry(next(self._numbers), job) for job in jobs))
            if len(entries) > MAX_RUNS:
                raise InputError(f"a queue holds at most {MAX_RUNS} runs")
            self._keep(entries)

    def remove(self, numbers: Collection[int]) -> None:
        """The run that is being taken stays."""
        with self._lock:
            self._keep(
                e for e in self.entries if e.number not in numbers or e.state is State.RUNNING
            )

    def move(self, number: int, by: int) -> None:
        with self._lock:
            entries = list(self.entries)
            index = [entry.number for entry in entries].index(number)
            entries.insert(max(index + by, 0), entries.pop(index))
            self._keep(entries)

    def change(self, number: int, **changes: Any) -> None:
        with self._lock:
            self._keep(replace(e, **changes) if e.number == number else e for e in self.entries)

    def edit(self, number: int, job: Job) -> None:
        """Only a run that has not begun."""
        with self._lock:
            if not any(e.number == number and not e.directory for e in self.entries):
                raise InputError("that run has begun, or left the queue, so it was not changed")
            self._keep(Entry(number, job) if e.number == number else e for e in self.entries)

    def next(self) -> Entry | None:
        return next((entry for entry in self.entries if entry.state is not State.COMPLETE), None)

    def find(self, directory: Path) -> Entry | None:
        """The unfinished run that is there. A complete one may have had the folder before it."""
        there = (entry for entry in self.entries if entry.directory == directory)
        return next((entry for entry in there if entry.state is not State.COMPLETE), None)

    def claimed(self) -> AbstractContextManager[None]:
        """Two labctls must not take one queue."""
        if self._path is None:
            return nullcontext()
        name = hashlib.sha256(os.fsencode(self._path.absolute())).hexdigest()[:16]
        return locked(f"queue-{name}", "this queue")

    @contextmanager
    def taking(
        self,
        entry: Entry,
        job: Job,
        directory: Path,
        outcome: Callable[[], tuple[State, Results | None]],
    ) -> Iterator[None]:
        """The folder is noted first, so that even a killed queue finds its run again."""
        taken = replace(entry.job, rig=job.rig, settings=job.settings)
        self.change(entry.number, job=taken, state=State.RUNNING, directory=directory.absolute())
        try:
            yield
        finally:
            state, results = outcome()
            if results:
                self.change(entry.number, state=state, outcome=describe_outcome(results))
            else:
                state = State.FAILED if state is State.FAILED else entry.state
                self.change(entry.number, job=entry.job, state=state, directory=entry.directory)

    def _keep(self, entries: Iterable[Entry]) -> None:
        self.entries, path = tuple(entries), self._path
        if path is None:
            return
        try:
            if self.next() is None:
                path.unlink(missing_ok=True)
                return
            data = {"format_version": FORMAT_VERSION, "runs": list(map(asdict, self.entries))}
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_suffix(".tmp")).write_text(to_json(data, 1), "ascii")
            publish(draft, path)
        except OSError as error:  # no reason to end a night's runs
            _log.warning("The queue's progress cannot be kept in %s: %s", path, error.strerror)


def _restored(job: dict[str, Any], **row: Any) -> Entry:
    state = State.STOPPED if row["state"] == State.RUNNING else State(row["state"])
    directory = Path(row["directory"]) if row["directory"] else None
    return Entry(int(row["number"]), Job(**job), state, str(row["outcome"]), directory)


def _text(job: Job) -> str:
    return to_json(asdict(job))


def describe_outcome(results: Results) -> str:
    if not results.complete:
        return f"{results.shots} of {results.shots_requested} shots"
    success = describe_success(results.success_rate[-1], results.shots, "success ")
    work = format_estimate(results.work_sat_kT, results.work_sat_kT_se)
    return f"{success}, work {work}{'' if work == 'none' else ' kT'}"
