"""Spread tasks over this machine's cores, or over a Dask cluster."""

import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import Any

import loky

from labctl.errors import InputError, RunError
from labctl.signals import termination_as_exit

Function = Callable[[Any, Any], Any]
Map = Callable[[Function, Any, Sequence[Any]], Iterator[tuple[int, Any]]]
"""Gives `(index, function(shared, tasks[index]))` for every task, in the order of finishing."""

MAX_WORKERS = 1024
CONNECT_TIMEOUT_S = 10


def worker_count(workers: int | None, scheduler: str | None = None) -> int:
    if scheduler is not None and workers is not None:
        raise InputError("workers counts local processes; a Dask cluster brings its own")
    if workers is None:
        return int(loky.cpu_count())  # within the share that a batch scheduler or container gives
    if not (hasattr(workers, "__index__") and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    return int(workers)


def open_executor(workers: int, scheduler: str | None = None) -> AbstractContextManager[Map]:
    """Leaving the block, by whatever way, abandons the tasks that are not done."""
    return _local(workers) if scheduler is None else _dask(scheduler)


@contextmanager
def _local(workers: int) -> Iterator[Map]:
    """Unlike `multiprocessing`, loky does not run the user's script again in each worker."""

    @cache
    def pool() -> Executor:
        stack.enter_context(termination_as_exit())
        # Workers are killed in mid-task, so their temporary files go where we can remove them.
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="labctl-", ignore_cleanup_errors=True)
        )
        lifeline, _ = map(stack.enter_context, multiprocessing.Pipe(duplex=False))
        started: Any = loky.ProcessPoolExecutor(
            workers,
            initializer=_prepare_worker,
            initargs=(lifeline, scratch),
            env={"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"},
        )
        stack.callback(started.shutdown, kill_workers=True)
        return started

    def each(function: Function, shared: Any, tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if min(workers, len(tasks)) <= 1:
            yield from enumerate(function(shared, task) for task in tasks)
            return
        try:
            futures = {pool().submit(function, shared, task): n for n, task in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except loky.BrokenProcessPool as error:
            raise RunError(f"a worker process died: {' '.join(str(error).split())}") from None

    with ExitStack() as stack:
        yield each


def _prepare_worker(lifeline: Connection, scratch: str) -> None:
    def end_with_the_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent, but the pipe closes when the parent dies
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the parent, which then ends us
    tempfile.tempdir = scratch
    threading.Thread(target=end_with_the_parent, daemon=True).start()


@cache
def _version() -> str:
    return version("labctl")


def _unpacked(shared: bytes, sent_by: str) -> Any:
    if sent_by != _version():
        raise RunError(
            f"a worker has labctl {_version()} and this machine has {sent_by}: "
            "install the same on both"
        )
    return pickle.loads(shared)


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
        sent = client.submit(_unpacked, pickle.dumps(shared), _version(), pure=False)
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
