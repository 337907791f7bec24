"""The runs that are to be taken in turn. The window edits it while the worker takes from it."""

import itertools
import threading
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from labctl.controller.queue_file import MAX_RUNS
from labctl.errors import InputError
from labctl.gui.engine.choice import RigChoice
from labctl.gui.engine.jobs import Checked
from labctl.sequencer import State
from labctl.sequencer.plan import Job


@dataclass(frozen=True)
class Entry:
    number: int
    job: Job
    """With its own settings only."""
    state: State = State.IDLE
    outcome: str = ""
    directory: Path | None = None
    taken: Job | None = None
    """With the window's rig and settings, as they were when it was taken."""

    @property
    def waiting(self) -> bool:
        return self.state is State.IDLE


class RunQueue:
    """`entries` is replaced at every change, so it can be read from any thread."""

    def __init__(self) -> None:
        self.entries: tuple[Entry, ...] = ()
        self.checked: dict[int, Checked] = {}
        """By entry's number, what the window last showed of it."""
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()

    def add(self, jobs: Iterable[Job]) -> None:
        with self._lock:
            entries = (*self.entries, *(Entry(next(self._numbers), job) for job in jobs))
            if len(entries) > MAX_RUNS:
                raise InputError(f"a queue holds at most {MAX_RUNS} runs")
            self.entries = entries

    def remove(self, numbers: Collection[int]) -> None:
        """The run that is being taken stays."""
        with self._lock:
            self.entries = tuple(
                entry
                for entry in self.entries
                if entry.number not in numbers or entry.state is State.RUNNING
            )

    def move(self, number: int, by: int) -> None:
        with self._lock:
            entries = list(self.entries)
            index = [entry.number for entry in entries].index(number)
            entries.insert(max(index + by, 0), entries.pop(index))
            self.entries = tuple(entries)

    def take(self, choice: RigChoice) -> Entry | None:
        """The first run that waits, now marked as running."""
        with self._lock:
            entry = next((entry for entry in self.entries if entry.waiting), None)
            if entry:
                self._change(entry.number, state=State.RUNNING, taken=choice.place(entry.job))
            return entry

    def finish(self, number: int, state: State, outcome: str, directory: Path | None) -> None:
        with self._lock:
            self._change(number, state=state, outcome=outcome, directory=directory)

    def resumed(self, directory: Path, state: State, outcome: str) -> None:
        for entry in self.entries:
            if entry.directory == directory:
                self.finish(entry.number, state, outcome, directory)

    def _change(self, number: int, **changes: Any) -> None:
        self.entries = tuple(
            replace(entry, **changes) if entry.number == number else entry for entry in self.entries
        )
