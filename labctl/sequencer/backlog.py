"""The work that goes on behind the rig: one thread inspects records, another commits their shots.

Only the sequencer's thread calls what is public here, and it alone hears of results and errors.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from labctl.rig.interlocks import Readings
from labctl.sequencer.control import Progress
from labctl.sequencer.inspection import Burst, Inspector, Shot
from labctl.sequencer.ledger import Ledger

T = TypeVar("T")

MOST_WAITING_BYTES = 48 * 2**20
"""Of records: 4 s at 2 MS/s, to ride out a disk that stalls. One batch is always let in."""


class Backlog:
    def __init__(
        self, inspector: Inspector, ledger: Ledger, tell: Callable[[Progress], object]
    ) -> None:
        self._inspector, self._ledger, self._tell = inspector, ledger, tell
        self._inspecting = ThreadPoolExecutor(1, "labctl-inspect")
        self._committing = ThreadPoolExecutor(1, "labctl-commit")
        self._inspection: Future[list[Shot]] | None = None
        self._batches: deque[tuple[int, Future[list[Progress]]]] = deque()
        self._most_shots = MOST_WAITING_BYTES // (6 * ledger.header.layout.samples)
        self._failed = False

    def add(self, bursts: Sequence[Burst], readings: Readings) -> None:
        """Take on records that `readings` vouch for. The last verdict must have been awaited."""
        assert self._inspection is None
        self._inspection = _submit(self._inspecting, self._inspector.inspect, bursts, readings)
        committed = _submit(self._committing, self._commit, self._inspection)
        self._batches.append((sum(burst.count for burst in bursts), committed))

    def await_verdict(self) -> None:
        """Raises RetakeError if what was added last is spoiled. The tracker is idle afterwards."""
        inspection, self._inspection = self._inspection, None
        if inspection:
            inspection.result()

    def report(self, patience_s: float = 0.0) -> None:
        """Tell of the shots that are committed by now, or raise what has stopped that."""
        if self._batches and patience_s > 0:
            wait([self._batches[-1][1]], patience_s)
        while self._batches and self._batches[0][1].done():
            self._report_oldest()

    def shrink_to(self, shots: int) -> None:
        """Wait until no more than so many shots, and no more than the limit, are left."""
        most = min(max(shots, 0), self._most_shots)
        while sum(count for count, _ in self._batches) > most:
            self._report_oldest()

    def close(self) -> None:
        self._inspecting.shutdown()
        self._committing.shutdown()

    def _report_oldest(self) -> None:
        for progress in self._batches.popleft()[1].result():
            self._tell(progress)

    def _commit(self, inspection: Future[list[Shot]]) -> list[Progress]:
        if self._failed or inspection.exception():  # no shot may take the place of an earlier one
            return []
        try:
            return self._ledger.commit(inspection.result())
        except BaseException:
            self._failed = True
            raise


def _submit(pool: ThreadPoolExecutor, work: Callable[..., T], *arguments: object) -> Future[T]:
    """Pools close when the main thread ends, and a script's run in another may outlive that."""
    try:
        return pool.submit(work, *arguments)
    except RuntimeError:
        pool.shutdown()  # earlier work comes first
    outcome: Future[T] = Future()
    try:
        outcome.set_result(work(*arguments))
    except Exception as error:
        outcome.set_exception(error)
    return outcome
