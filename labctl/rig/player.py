"""One hardware-timed record: prepare the bit, arm, fire, read, and make sure that it was whole."""

from drivers import RetakeError
from labctl.rig.assembly import Rig
from labctl.rig.bench import OnWait
from labctl.rig.firing import TripError, fire_and_read
from labctl.rig.program import Program
from labctl.values.arrays import Counts

_SUSPECT = "a runaway protocol"


class Player:
    """Loads a program, then plays it. An `on_wait` is called during every wait, and may raise."""

    def __init__(self, rig: Rig, program: Program, on_wait: OnWait = lambda: None) -> None:
        self._rig, self._program = rig, program
        self._excursion_nm = rig.config.limits.excursion_nm
        self._count = 0
        rig.board.make_safe()
        rig.board.load(program.board, on_wait)

    def play(
        self, first: int, count: int, zero_rad: float, on_wait: OnWait = lambda: None
    ) -> Counts:
        """The raw record of `count` shots from number `first` on, with x = 0 at `zero_rad`.

        RetakeError means that it is spoiled. After `abandon` the rig is ready for another.
        """
        rig, board, program = self._rig, self._rig.board, self._program
        before = board.status()
        self._refuse_trip(before.enabled and before.tripped)
        if count != self._count:
            self._count = 0  # not known, should either of these fail
            board.set_burst(count)
            rig.daq.configure(program.span(count - 1).stop)
            self._count = count
        threshold_rad = zero_rad - program.calibration.threshold_offset_rad
        board.centre(*program.calibration.ellipse.sine_form(threshold_rad))
        if before.enabled and not before.watchdog:
            board.keep_alive()
        else:
            board.enable()
        self._prepare(program.initial_bit(first), on_wait)
        with rig.bench.burst(count, program.shot_s):
            record, whole = fire_and_read(board, rig.daq, on_wait, self._excursion_nm, _SUSPECT)
        if not whole:
            raise RetakeError("the record ended before the board's shot did", "stray trigger")
        return record

    def abandon(self) -> None:
        """End whatever still plays, with the drive at zero. A trip is no cause for a retake."""
        status = self._rig.board.status()
        self._refuse_trip(status.enabled and status.tripped)
        self._rig.board.make_safe()
        self._rig.daq.disarm()

    def _prepare(self, bit: int, on_wait: OnWait) -> None:
        board, program = self._rig.board, self._program

        def keep_alive() -> None:
            on_wait()
            board.keep_alive()

        if program.prepares_in_prelude:
            board.hold_in_prelude(bit)
        elif program.prepare_before_s:
            board.hold(bit)
            self._rig.wait(program.prepare_before_s, keep_alive)
            board.hold(None)

    def _refuse_trip(self, tripped: bool) -> None:
        if tripped:
            raise TripError(self._excursion_nm, _SUSPECT)
