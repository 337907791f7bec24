"""Keeps the rig playing, through retakes, pauses and interlocks.

The gauge and the bias source are slow, so they are read while a record is being taken. A good
reading vouches for the records that ended before it, and only those go on to be counted.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Self

from drivers import DeviceError, RetakeError
from labctl.calibration.drift import DriftTracker
from labctl.errors import RunError
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig
from labctl.rig.interlocks import Baseline, Readings, read_instruments, read_interlocks
from labctl.rig.player import Player
from labctl.rig.program import Program
from labctl.sequencer.backlog import Backlog
from labctl.sequencer.control import Progress
from labctl.sequencer.hold import hold, pause
from labctl.sequencer.inspection import Burst, Inspector, InterlockRetakeError
from labctl.sequencer.ledger import Ledger
from labctl.sequencer.pacing import Pace, Stopwatch
from labctl.sequencer.status import Status
from labctl.values.calibration import Drift

_PATIENCE_S = 0.1
"""With a poll of the DAQ and a reading, still less than the shortest watchdog."""


class ShotSource:
    """On leaving its `with` block, every shot that can count is committed."""

    def __init__(
        self,
        rig: Rig,
        config: RigConfig,
        program: Program,
        ledger: Ledger,
        start: Drift,
        status: Status,
    ) -> None:
        self._rig, self._config, self._program = rig, config, program
        self._ledger, self._status = ledger, status
        self._baseline = Baseline.of(program.calibration)
        self._player = Player(rig, program, status.control.check)
        self._tracker = DriftTracker(program.calibration, start, enabled=config.run.track_drift)
        self._inspector = Inspector(rig, program, ledger.header.scaling, self._tracker)
        self._backlog = Backlog(self._inspector, ledger, self._tell)
        self._pace = Pace(program, config, ledger.shots, ledger.header.shots_requested)
        self._stopwatch = Stopwatch()
        self._unvouched: list[Burst] = []
        self._readings = Readings(math.nan, math.nan, math.nan, {})
        self._ready = self._realtime = False
        self._spoiled_shot, self._times_spoiled = -1, 0

    @property
    def remaining(self) -> int:
        """Shots still to be played, if none turns out spoiled."""
        return self._pace.remaining

    def pause_if_asked(self) -> None:
        control = self._status.control
        control.check()
        if control.pausing:
            self._rig.board.make_safe()
            self._ready = False
            self.catch_up()
            pause(self._rig, self._baseline, self._status)

    def get_ready(self) -> None:
        """At the start and after any break: see that all is well, and find the zero again."""
        rig, control = self._rig, self._status.control
        if not self._ready or control.realtime != self._realtime:
            self._realtime = control.realtime
            rig.bench.pace(self._realtime)
            self._stopwatch.reset()
        if not self._ready:
            self._pace.read_at_s = rig.clock.now()
            if (readings := read_interlocks(rig, self._baseline)).problems:
                hold(rig, self._baseline, readings, self._status)
            self._tracker.acquire(rig, control.check)
            self._ready = True

    def play(self) -> None:
        """Take the next record, and meanwhile see to those before it."""
        pace, clock = self._pace, self._rig.clock
        first, count, began_s = pace.next_shot, pace.burst, clock.now()
        wall_s, ends_s = time.monotonic(), began_s + count * self._program.shot_s
        drift = self._tracker.predict(began_s)
        record = self._player.play(first, count, drift.zero_rad, lambda: self._meanwhile(ends_s))
        times_s = (began_s, clock.now()), (wall_s, time.monotonic())

        self._await_verdict()
        self._inspector.check_last_light(record, self._readings)
        self._unvouched.append(Burst(first, count, record, drift, *times_s))
        pace.next_shot += count
        self._backlog.shrink_to(pace.stake - count)
        self._stopwatch.mark(pace.next_shot)

    def catch_up(self) -> None:
        """With nothing playing, read the instruments and commit every record that can count."""
        try:
            self._await_verdict()
            self._vouch()
            self._await_verdict()
        finally:
            self._backlog.shrink_to(0)

    def retake(self, spoiled: RetakeError) -> None:
        """Log a spoiled record, wait out its cause, and go back to the first shot not counted."""
        self._player.abandon()
        try:
            self.catch_up()
        except RetakeError as found:
            spoiled = spoiled if isinstance(spoiled, InterlockRetakeError) else found
        shot = self._ledger.shots
        self._pace.go_back_to(shot)
        self._stopwatch.reset()
        self._status.note("retake", f"Shot {shot + 1} was spoiled: {spoiled}.", cause=spoiled.cause)

        times = self._times_spoiled + 1 if shot == self._spoiled_shot else 1
        self._spoiled_shot, self._times_spoiled = shot, times
        if times > self._config.run.max_retakes:
            raise RunError(f"shot {shot + 1} was spoiled {times} times running, last by: {spoiled}")
        if isinstance(spoiled, InterlockRetakeError):
            self._ready = False
            hold(self._rig, self._baseline, spoiled.readings, self._status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error:  # it explains most, so no other takes its place
                with suppress(Exception):
                    self._rig.board.make_safe()
                with suppress(Exception):
                    if isinstance(error, DeviceError | RunError) and self._unvouched:
                        self._vouch()
                with suppress(Exception):
                    self._backlog.shrink_to(0)
        finally:
            self._backlog.close()

    def _meanwhile(self, record_ends_s: float) -> None:
        """Called when a record has begun, and ten times a second until it ends."""
        rig, control = self._rig, self._status.control
        control.check()
        unvouched = sum(burst.count for burst in self._unvouched)
        if self._pace.reading_is_due(unvouched, rig.clock.now(), record_ends_s):
            self._vouch()
        # Where there is time to kill, it goes on waiting for news, so that none is told late.
        idle_s = record_ends_s - rig.clock.now() if rig.bench.keeps_time else 0.0
        self._backlog.report(min(idle_s, _PATIENCE_S))

    def _vouch(self) -> None:
        bursts, self._unvouched = self._unvouched, []
        self._pace.read_at_s = self._rig.clock.now()
        if (readings := read_instruments(self._rig, self._baseline)).problems:
            raise InterlockRetakeError(readings)
        self._readings = readings
        if bursts:
            self._backlog.add(bursts, self._readings)

    def _await_verdict(self) -> None:
        self._backlog.await_verdict()
        for warning in self._tracker.misfit.new_warnings():
            self._status.note("warning", warning)

    def _tell(self, progress: Progress) -> None:
        left_s = self._stopwatch.time_for_s(progress.shots_requested - progress.shots)
        self._status.listener.shot(replace(progress, left_s=left_s))
