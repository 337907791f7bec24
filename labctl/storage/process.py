"""The parent's handle on the writer process. No call waits without a limit."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_EXIT_WAIT_S = 2.0


class WriterError(OSError):
    """The writer process failed, died or hung. It takes no more requests."""


def within(timeout_s: float, action: Callable[[], T]) -> T:
    """Run `action` in a thread, and raise TimeoutError rather than hang along with a disk.

    Ctrl+C interrupts only the waiting, so it never leaves half a request in the pipe.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="labctl-storage", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # in an atexit handler, where no thread can be started
        run()
    try:
        outcome.exception(timeout_s)
    except TimeoutError:
        raise TimeoutError(f"no answer from the writer or the disk in {timeout_s:g} s") from None
    return outcome.result()


class WriterProcess:
    """A child that serves `child.Service`. It exits when its pipe closes, so also when we die."""

    def __init__(self) -> None:
        # Neither the script's folder (-P) nor PYTHONPATH may shadow the child's imports.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment["OPENBLAS_NUM_THREADS"] = "1"
        script = Path(__file__).with_name("child_main.py")
        python, flags = sys.executable, 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
            if sys.prefix != sys.base_prefix:
                # There a venv's python.exe only launches the real one, which would outlive the
                # wait in stop(). Go past it, as multiprocessing does.
                environment["__PYVENV_LAUNCHER__"] = python
                python = getattr(sys, "_base_executable", python)
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 - closed in stop()
        start = partial(
            subprocess.Popen,
            [python, "-P", str(script), *_dependency_folders()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            env=environment,
            start_new_session=True,  # out of reach of the terminal's Ctrl+C
            creationflags=flags,
        )
        try:  # through Linux's default 64 kB pipe, one raw shot costs a hundred task switches
            self._process: subprocess.Popen[Any] = start(pipesize=2**20)
        except PermissionError:
            self._process = start()
        self._turn = threading.Lock()
        self.pid = self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        """Make a request and wait for its result. Use it through `within`."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        with self._turn:
            try:
                pickle.dump((method, arguments), requests, pickle.HIGHEST_PROTOCOL)
                requests.flush()
                succeeded, result = pickle.load(replies)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
                raise WriterError(self._cause_of_death()) from error
        if not succeeded:
            raise WriterError(result)
        return result

    def stop(self) -> None:
        """End the process. Killing is safe at any moment, and works on one that hangs too."""
        self._process.kill()
        # A process stuck inside the kernel outlives even this; its lock then keeps others out.
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
            for stream in (self._process.stdin, self._process.stdout, self._stderr):
                with suppress(OSError):
                    assert stream
                    stream.close()

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        cause = f"the writer process died with exit code {self._process.returncode}"
        with suppress(OSError, ValueError, IndexError):
            self._stderr.seek(0)
            cause += f" ({self._stderr.read().decode('utf-8', 'replace').splitlines()[-1]})"
        return cause


def _dependency_folders() -> set[str]:
    """Where this process found them, in case that was by way of PYTHONPATH or sys.path."""
    specs = [find_spec(name) for name in ("numpy", "h5py", "filelock")]
    return {str(Path(spec.origin).parents[1]) for spec in specs if spec and spec.origin}
