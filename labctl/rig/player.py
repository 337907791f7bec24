"""One hardware-timed shot: prepare the bit, arm, fire, read, and make sure that it was whole."""

import numpy as np

from drivers import RetakeError
from labctl.analysis.timeline import drive_ceiling
from labctl.rig.assembly import Rig
from labctl.rig.bench import OnWait
from labctl.rig.firing import TripError, fire_and_read
from labctl.rig.program import Program
from labctl.values.arrays import Counts, Floats

_SUSPECT = "a runaway protocol"


class Player:
    """Loads a program, then plays it. `on_wait` is called during every wait, and may raise."""

    def __init__(self, rig: Rig, program: Program, on_wait: OnWait = lambda: None) -> None:
        self._rig, self._program, self._on_wait = rig, program, on_wait
        self._excursion_nm = rig.config.limits.excursion_nm
        self._ceiling = drive_ceiling(program.protocol, program.layout.times_s(program.calibration))
        rig.board.make_safe()
        rig.board.load(program.board, on_wait)
        rig.daq.configure(program.layout.samples)

    def play(self, bit: int, zero_rad: float) -> Counts:
        """The raw record of one shot that starts in state `bit`, with x = 0 at `zero_rad`.

        RetakeError means that this shot is spoiled but the rig is ready for another.
        """
        board, daq = self._rig.board, self._rig.daq
        before = board.status()
        self._refuse_trip(before.enabled and before.tripped)
        calibration = self._program.calibration
        threshold_rad = zero_rad - calibration.threshold_offset_rad
        board.centre(*calibration.ellipse.sine_form(threshold_rad))
        board.enable()
        try:
            self._prepare(bit)
            record = fire_and_read(board, daq, self._on_wait, self._excursion_nm, _SUSPECT)
            if board.status().shots != (before.shots + 1) % 2**32:
                raise RetakeError("the record ended before the board's shot did", "stray trigger")
        except RetakeError:
            self._refuse_trip(board.status().tripped)
            board.make_safe()  # abandons the shot, if it is still playing
            daq.disarm()
            raise
        return record

    def check_drive(self, drive: Floats) -> None:
        """The drive monitor, averaged over steps, witnesses that record and table are in step."""
        excess = np.max(np.abs(drive) - self._ceiling)
        if excess > 0:
            raise RetakeError(
                "the recorded drive does not follow the protocol: a stray trigger, or a fault in "
                "the monitor's wiring",
                "drive mismatch",
            )

    def _prepare(self, bit: int) -> None:
        board, program = self._rig.board, self._program
        if program.prepares_in_prelude:
            board.hold_in_prelude(bit)
        elif program.prepare_before_s:
            board.hold(bit)
            self._rig.wait(program.prepare_before_s, self._keep_alive)
            board.hold(None)

    def _keep_alive(self) -> None:
        self._on_wait()
        self._rig.board.heartbeat()

    def _refuse_trip(self, tripped: bool) -> None:
        if tripped:
            raise TripError(self._excursion_nm, _SUSPECT)
