"""Slow work that touches no device, kept off the event loop: planning, reading runs, exporting."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from labctl.errors import InputError, RunError, translated_errors

T = TypeVar("T")


@dataclass(frozen=True)
class _Chore:
    outcome: Future[Any]
    on_done: Callable[[Any], object]
    on_refusal: Callable[[str], object]
    routine: bool


class Background:
    """A new chore replaces the one of the same key, whose answer is then never heard."""

    def __init__(self, on_refusal: Callable[[str], object]) -> None:
        self._on_refusal, self.closed = on_refusal, False
        self._pool = ThreadPoolExecutor(4, "labctl-chore")
        self._out: dict[Hashable, _Chore] = {}

    @property
    def idle(self) -> bool:
        return all(chore.routine for chore in self._out.values())

    def pending(self, key: Hashable) -> bool:
        return key in self._out

    def send(
        self,
        key: Hashable,
        work: Callable[[], T],
        on_done: Callable[[T], object],
        on_refusal: Callable[[str], object] | None = None,
        routine: bool = False,
    ) -> None:
        """A `routine` chore is one that recurs unasked. Nobody waits for it."""
        self.forget(key)
        outcome = self._pool.submit(translated_errors()(work))
        self._out[key] = _Chore(outcome, on_done, on_refusal or self._on_refusal, routine)

    def forget(self, key: Hashable) -> None:
        if earlier := self._out.pop(key, None):
            earlier.outcome.cancel()

    def deliver(self) -> None:
        """Call back, in this thread, for each chore that is done."""
        for key, chore in list(self._out.items()):
            if chore.outcome.done() and self._out.get(key) is chore:
                del self._out[key]
                try:
                    result = chore.outcome.result()
                except (InputError, RunError, OSError) as error:
                    chore.on_refusal(str(error))
                else:
                    chore.on_done(result)

    def close(self) -> None:
        """An export that has begun is finished before Python exits."""
        self.closed = True
        self._pool.shutdown(wait=False)
        self._out.clear()
