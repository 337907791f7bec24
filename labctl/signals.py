"""Ctrl+C and SIGTERM, arranged so that neither can cut short making the rig safe."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

_TERMINATING = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]

_exiting_blocks: set[object] = set()

_log = logging.getLogger(__name__)


@contextmanager
def deferred(on_signal: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Hold back Ctrl+C and termination until the block ends; only `on_signal` hears of them."""
    received: list[int] = []

    def note(number: int, frame: FrameType | None) -> None:
        received.append(number)
        on_signal()

    # A signal that is ignored stays so: that is what nohup asks for.
    heeded = [n for n in (signal.SIGINT, *_TERMINATING) if signal.getsignal(n) != signal.SIG_IGN]
    try:
        with _handled(heeded, note):
            yield
    except Exception as error:
        if received:  # the signal is about to take its place, and it may be "the bias is still on"
            _log.error("While stopping: %s", error)
        raise
    finally:
        if received:
            handler = signal.getsignal(received[0])
            (handler if callable(handler) else _exit)(received[0], None)


@contextmanager
def termination_as_exit() -> Iterator[None]:
    """Let SIGTERM unwind the stack as Ctrl+C does, unless the program handles it itself.

    Such blocks may end in any order, as rigs are closed in any. The last one restores the default.
    """
    block = object()
    _exiting_blocks.add(block)
    _replace(signal.SIG_DFL, _exit)
    try:
        yield
    finally:
        _exiting_blocks.remove(block)
        if not _exiting_blocks:
            _replace(_exit, signal.SIG_DFL)


def _replace(old: Handler | signal.Handlers, new: Handler | signal.Handlers) -> None:
    for number in _TERMINATING:
        if _in_main_thread() and signal.getsignal(number) == old:
            signal.signal(number, new)


def _exit(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


@contextmanager
def _handled(numbers: list[signal.Signals], handler: Handler) -> Iterator[None]:
    """Python delivers signals to the main thread alone, so elsewhere there is nothing to do."""
    previous = {n: signal.signal(n, handler) for n in numbers} if _in_main_thread() else {}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            if _in_main_thread() and signal.getsignal(number) is handler:
                signal.signal(number, earlier)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
