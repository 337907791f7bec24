"""Spread tasks over this machine's cores, or over a Dask cluster."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from labctl.errors import InputError, RunError
from labctl.sweeping.worker import GRACE_S, LAUNCH

Function = Callable[[Any, Any], Any]
Map = Callable[[Function, Any, Sequence[Any]], Iterator[tuple[int, Any]]]
"""Gives `(index, function(shared, tasks[index]))` for every task, in the order of finishing."""

MAX_WORKERS = 1024
CONNECT_TIMEOUT_S = 10


def worker_count(workers: int | None) -> int:
    if workers is None:
        # The affinity respects a batch scheduler's share of the machine, but only Linux has it.
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not (hasattr(workers, "__index__") and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


def open_executor(workers: int, scheduler: str | None = None) -> AbstractContextManager[Map]:
    """Leaving the block, by whatever way, abandons the tasks that are not done."""
    return _local(workers) if scheduler is None else _dask(scheduler)


class _Worker:
    """A fresh interpreter.

    `multiprocessing` would run the user's script again in each, unless that has a `__main__` guard.
    """

    def __init__(self) -> None:
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", LAUNCH, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl+C is for the parent, which then closes the pipe
            creationflags=flags,
        )

    def call(self, function: Function, shared: Any, task: Any) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            pickle.dump((function, shared, task), requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()
            succeeded, result = pickle.load(replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise RunError(f"a worker process died with exit code {self._end()}") from None
        if not succeeded:
            raise result
        return result

    def dismiss(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()

    def join(self) -> None:
        self._end()
        assert self._process.stdout
        self._process.stdout.close()

    def _end(self) -> int:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE_S)
        self._process.kill()
        return self._process.wait()


@contextmanager
def _local(workers: int) -> Iterator[Map]:
    started: list[_Worker] = []
    idle: SimpleQueue[_Worker] = SimpleQueue()
    threads = ThreadPoolExecutor(workers, "labctl-worker")

    def call(function: Function, shared: Any, task: Any) -> Any:
        worker = idle.get()
        try:
            return worker.call(function, shared, task)
        finally:
            idle.put(worker)

    def each(function: Function, shared: Any, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if min(workers, len(tasks)) <= 1:
            yield from enumerate(function(shared, task) for task in tasks)
            return
        while len(started) < min(workers, len(tasks)):
            started.append(_Worker())
            idle.put(started[-1])
        futures = {threads.submit(call, function, shared, task): n for n, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    try:
        yield each
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for step in (_Worker.dismiss, _Worker.join):
            for worker in started:
                step(worker)
        threads.shutdown()


@contextmanager
def _dask(address: str) -> Iterator[Map]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed. In labctl's folder, run: "
            'pip install ".[dask]"'
        ) from None

    def each(function: Function, shared: Any, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        # Sent once, and unlike scattered data it outlives the loss of a worker.
        sent = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
        futures = {
            client.submit(function, sent, task, pure=False): n for n, task in enumerate(tasks)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except RunError:
                raise
            except Exception as error:
                raise RunError(
                    f"the Dask cluster failed: {type(error).__name__}: {error}. Its scheduler and "
                    "workers need the same labctl as this machine"
                ) from error
            yield futures.pop(future), result

    with ExitStack() as stack:
        if not address.strip():  # Dask would start a cluster of its own, with a dashboard
            raise InputError("the scheduler's address is empty")
        try:
            client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        stack.callback(client.close)
        yield each
