"""Writing a run: the lock, the order of the steps, and what happens when one fails."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args

from filelock import BaseFileLock, FileLock, Timeout
from numpy.typing import ArrayLike

from labctl.errors import InputError, RunError
from labctl.storage import entry, events, layout, parts, space
from labctl.storage.columns import Column, Dataset, check_names, encode_row
from labctl.storage.process import WriterProcess, within
from labctl.storage.reader import StoredRun

T = TypeVar("T")
Status = Literal["complete", "stopped", "failed"]

TIMEOUT_S = 30.0
_BRIEF_TIMEOUT_S = 2.0
_MAX_UNWRITTEN_EVENTS = 1000

_logger = logging.getLogger(__name__)


class RunWriter:
    """The one writer of a run directory. Get one from `create` or `reopen`.

    `timeout_s` is how long one step may take before the writer or the disk counts as hung.
    """

    def __init__(self, directory: Path, timeout_s: float) -> None:
        self.directory = directory
        self.columns: tuple[Column, ...] = ()
        self.warnings: list[str] = []
        """Those logged in this session."""
        self._timeout_s = timeout_s
        self._state = layout.StoreState()
        self._shots = 0
        self._requested = 0
        self._lock: BaseFileLock = FileLock(directory / layout.RUN_LOCK, thread_local=False)
        self._process: WriterProcess | None = None
        self._made_folders: list[Path] = []
        self._unwritten: list[bytes] = []
        self._log_turn = threading.Lock()
        self._shot_turn = threading.Lock()
        self._failure = ""
        self._closed = False

    @classmethod
    def create(cls, directory: str | os.PathLike[str], *, timeout_s: float = TIMEOUT_S) -> Self:
        """Claim a directory for a new run. Closing before `begin` leaves no trace."""
        space.check_target(directory, 0)
        writer = cls(Path(directory).absolute(), timeout_s)
        store = writer.directory / layout.STORE
        missing = [path for path in (store, *store.parents) if not path.exists()]
        writer._take_lock()
        try:
            space.check_vacant(writer.directory)  # another run may have come and gone meanwhile
            writer._made_folders = missing
            writer._attempt("start the writer", writer._start_process)
        except BaseException:
            writer._release()
            raise
        return writer

    @classmethod
    def reopen(cls, directory: str | os.PathLike[str], *, timeout_s: float = TIMEOUT_S) -> Self:
        """Take over an existing run, however it ended, to add shots to it."""
        run = StoredRun(directory)
        writer = cls(run.directory, timeout_s)
        writer._take_lock()
        try:
            writer._adopt(run.manifest, run.columns)
            writer._attempt("reopen the run", writer._start_next_session)
        except BaseException:
            writer._release()
            raise
        return writer

    @property
    def session(self) -> int:
        """0 at first and one more at each `reopen`. No number is handed out twice."""
        return self._state.session

    @property
    def shots(self) -> int:
        """The number of committed shots."""
        return self._shots

    @property
    def pid(self) -> int | None:
        """The writer process, for those who measure it or test its death."""
        return self._process.pid if self._process else None

    def begin(
        self,
        manifest: Mapping[str, Any],
        datasets: Mapping[str, Dataset],
        columns: Iterable[Column],
    ) -> None:
        """Store all that is fixed for the run. Either all of it is there afterwards, or no run."""
        if self.columns or self._closed:
            raise RuntimeError("a run begins only once, and before it is closed")
        columns = tuple(columns)
        if not columns:
            raise ValueError("a run needs at least one column")
        check_names(column.name for column in columns)
        check_names(datasets, entry.RESERVED)
        request = ("begin", layout.to_json(dict(manifest), indent=2), dict(datasets), columns)
        self._attempt("begin the run", lambda: self._call(*request))
        self._adopt(manifest, columns)
        self._write_events()

    def append(self, *rows: Mapping[str, ArrayLike]) -> None:
        """Commit shots, in order. Once this returns, killing either process cannot lose them.

        If it raises RunError or is interrupted, each shot is there whole or not at all, and `shots`
        says how many are.
        """
        self._check_open()
        if self._failure:
            raise RunError(self._failure)
        waiting = [encode_row(self.columns, row) for row in rows]

        def commit() -> None:
            with self._shot_turn:
                while waiting:
                    before = self._shots
                    self._shots = self._call("append", waiting, self._next_capacity(len(waiting)))
                    del waiting[: self._shots - before]

        try:
            self._attempt(f"store shot {self._shots}", commit)
        except RunError:
            raise
        except BaseException:  # Ctrl+C: let the shot land, so that the count is right
            if self._shot_turn.acquire(timeout=_BRIEF_TIMEOUT_S):
                self._shot_turn.release()
            raise

    def log(self, kind: str, message: str, **fields: Any) -> None:
        """Add to the event log. Never raises: what cannot be written now is tried again later."""
        if kind == "warning":
            self.warnings.append(message)
        event = {"session": self.session, "shots": self._shots, "kind": kind, "message": message}
        if not self._closed and len(self._unwritten) < _MAX_UNWRITTEN_EVENTS:
            self._unwritten.append(events.encode(event | fields))
        if self.columns and not self._closed:
            self._write_events()

    def save_results(self, datasets: Mapping[str, Dataset], summary: Mapping[str, Any]) -> None:
        """Replace the saved results, all at once. If this fails the earlier ones remain."""
        self._check_open()
        check_names(datasets, entry.RESERVED_IN_RESULTS)
        request = ("save_results", dict(datasets), layout.to_json(dict(summary), indent=2))
        self._attempt("save the results", lambda: self._call_after_any_failure(*request))

    def close(self, status: Status, reason: str = "") -> None:
        """Bring run.h5 up to date, record how the run ended and release it.

        This is clean-up, so trouble with the disk is logged, not raised. Later calls do nothing.
        """
        if status not in get_args(Status):
            raise ValueError(f"status must be one of {get_args(Status)}, not {status!r}")
        if self._closed:
            return
        try:
            if self.columns:
                self._finish(replace(self._state, status=status, reason=reason))
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close the run if the block did not."""
        self.close("failed" if isinstance(error, Exception) else "stopped", str(error or ""))

    def _take_lock(self) -> None:
        try:
            (self.directory / layout.STORE).mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{self.directory} is in use by another labctl.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {self.directory}: {error.strerror}.") from error

    def _adopt(self, manifest: Mapping[str, Any], columns: tuple[Column, ...]) -> None:
        self.columns = columns
        self._requested = int(manifest.get("shots_requested") or 0)

    def _next_capacity(self, coming: int) -> int:
        """The size of the next part, should one be needed. Refuses shots that fill the disk."""
        free = space.free_bytes(self.directory)
        if free < space.FLOOR_BYTES + space.bytes_needed(self.columns, coming):
            raise RunError(
                f"The disk is full: {space.format_bytes(free)} is left for {self.directory}. "
                f"Its {self._shots} shots are intact; free some space and resume the run."
            )
        room = free - space.RESERVE_BYTES
        return parts.plan_capacity(self.columns, self._shots, self._requested, room)

    def _check_open(self) -> None:
        if self._closed or not self.columns:
            raise RuntimeError("the run is closed" if self._closed else "the run has not begun")

    def _start_process(self) -> None:
        if self._closed:  # a step that was given up on has woken, without the run's lock
            raise OSError("the run is closed")
        self._process = WriterProcess()
        self._call("attach", self.directory, self._timeout_s / 2)

    def _stop_process(self) -> None:
        process, self._process = self._process, None
        if process:
            process.stop()

    def _take_over(self) -> None:
        self._stop_process()
        self._start_process()
        self._shots, dropped = self._call("recover")
        if dropped:
            self.log("recovery", f"Dropped {dropped} shots that had not reached the disk whole.")

    def _start_next_session(self) -> None:
        earlier = layout.read_state(self.directory)
        self._state = layout.StoreState(session=earlier.session + 1, shots=earlier.shots)
        self._take_over()
        self._call("show_unfinished")
        layout.write_state(self.directory, self._state)

    def _call(self, method: str, *arguments: Any) -> Any:
        if self._process is None:
            raise OSError("the writer process has ended")
        return self._process.call(method, *arguments)

    def _call_after_any_failure(self, method: str, *arguments: Any) -> None:
        """Results and run.h5 are still worth having when the writer has died: start another."""
        with self._shot_turn:
            if not (self._process and self._process.alive):
                self._take_over()
            self._call(method, *arguments)

    def _attempt(self, purpose: str, action: Callable[[], T]) -> T:
        """Do one step within the time limit. If it fails, this session takes no more shots."""
        try:
            return within(self._timeout_s, action)
        except OSError as error:
            self._stop_process()
            if self.columns:  # the writer may have died between committing and saying so
                with suppress(OSError, InputError):
                    self._shots = within(
                        _BRIEF_TIMEOUT_S, lambda: parts.count_shots(self.directory)
                    )
            intact = f" Its {self._shots} committed shots are intact." if self._shots else ""
            self._failure = f"Could not {purpose} in {self.directory}: {error}.{intact}"
            raise RunError(self._failure) from error

    def _write_events(self) -> None:
        def write() -> None:
            with self._log_turn:
                while self._unwritten and not self._closed:
                    events.append(self.directory, self._unwritten[0])
                    del self._unwritten[0]

        with suppress(OSError):
            within(_BRIEF_TIMEOUT_S, write)

    def _finish(self, state: layout.StoreState) -> None:
        self._write_events()
        finish = partial(self._call_after_any_failure, "finish", state)
        for _ in range(2):  # a writer found dead or hung only now is replaced on the second try
            try:
                self._attempt(f"update {layout.ENTRY}", finish)
            except RunError as error:
                _logger.warning("%s", error)
                self.log("storage", str(error))
            else:  # only now are all the shots known to have reached the disk
                state = replace(state, shots=self._shots)
                break

        def record() -> None:
            with suppress(OSError):
                layout.sync(self.directory / layout.EVENTS)
            layout.write_state(self.directory, state)

        # Last, so that a run killed while closing is still there to be resumed.
        try:
            within(self._timeout_s, record)
        except OSError as error:
            _logger.warning("Could not mark %s as %s: %s", self.directory, state.status, error)

    def _release(self) -> None:
        self._closed = True
        try:
            self._stop_process()
            with suppress(OSError):
                within(_BRIEF_TIMEOUT_S, self._remove_claim)
        finally:
            self._lock.release()

    def _remove_claim(self) -> None:
        """If no run came of it, take away what `create` made, and only that."""
        if self.columns or (self.directory / layout.ENTRY).exists():
            return
        for name in (layout.STATE, layout.ENTRY):
            layout.draft_path(self.directory, name)
        # The lock file goes while it is held, lest another labctl lock a file about to vanish.
        # Windows allows neither that nor the race.
        if os.name == "nt":
            self._lock.release()
        for name in (layout.STATE, layout.WRITER_LOCK, layout.RUN_LOCK):
            (self.directory / name).unlink(missing_ok=True)
        for folder in self._made_folders:
            folder.rmdir()
