"""One triggered record, as both a run and a calibration take it."""

from drivers import Board, BoardStatus, Daq, RetakeError
from labctl.errors import RunError
from labctl.rig.bench import OnWait
from labctl.values.arrays import Counts


class TripError(RunError):
    """The board's excursion limit has tripped. `suspect` is what else than a shock may be why."""

    def __init__(self, excursion_nm: float, suspect: str) -> None:
        super().__init__(excursion_nm, suspect)

    def __str__(self) -> str:
        return (
            "excursion trip: the lever went beyond ±{:g} nm and the board zeroed the drive. "
            "Look for a shock or {}".format(*self.args)
        )


def fire_and_read(
    board: Board, daq: Daq, on_wait: OnWait, excursion_nm: float, suspect: str
) -> tuple[Counts, bool]:
    """The record, and whether the board had played to its end by then.

    The board must be enabled. It plays on through a fault, so it is asked again afterwards.
    """

    def keep_alive() -> None:
        board.keep_alive()
        on_wait()
        board.keep_alive()  # that may have taken a while

    def checked_status() -> BoardStatus:
        status = board.status()
        if status.tripped:
            raise TripError(excursion_nm, suspect)
        if status.watchdog:
            raise RetakeError("the host fell silent and the watchdog zeroed the drive", "watchdog")
        return status

    daq.arm()
    daq.expect_trigger()
    before = checked_status()
    board.fire(before)
    keep_alive()  # at least once, however short the record
    record = daq.read(on_wait=keep_alive)
    return record, checked_status().shots == (before.shots + 1) % 2**32
