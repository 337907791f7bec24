"""Gets the next shot that counts, through retakes, pauses and interlocks."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers import RetakeError
from labctl.analysis.signals import Signals, decimate, to_signals, to_volts
from labctl.calibration.drift import DriftTracker
from labctl.errors import RunError
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig
from labctl.rig.interlocks import Baseline, Readings, read_interlocks
from labctl.rig.player import Player
from labctl.rig.program import Program
from labctl.sequencer.hold import hold, pause
from labctl.sequencer.status import Status
from labctl.values.arrays import Counts, Floats
from labctl.values.calibration import Drift


@dataclass(frozen=True)
class Shot:
    bit: int
    record: Counts
    steps: Counts
    signals: Signals
    drift: Drift
    readings: Readings
    ended_s: float


class ShotSource:
    def __init__(
        self,
        rig: Rig,
        config: RigConfig,
        program: Program,
        scaling: Floats,
        start: Drift,
        status: Status,
    ) -> None:
        """`scaling` is the run's stored one, so that analysing it again gives the same figures."""
        self._scaling, self._baseline = scaling, Baseline.of(program.calibration)
        self._rig, self._config, self._program, self._status = rig, config, program, status
        self._check: Callable[[], None] = status.control.check
        self._player = Player(rig, program, self._check)
        self._tracker = DriftTracker(program.calibration, start, enabled=config.run.track_drift)
        self._quiet = slice(int(np.searchsorted(program.layout.times_s(program.calibration), 0)))
        self._ready = False

    def take(self, index: int) -> Shot:
        """A spoiled shot is logged and never counted."""
        attempts = self._config.run.max_retakes + 1
        for _ in range(attempts):
            self._pause_if_asked()
            try:
                if not self._ready:
                    self._get_ready()
                return self._attempt(self._program.initial_bit(index))
            except RetakeError as error:
                cause = str(error)
                self._status.note(
                    "retake", f"Shot {index} was spoiled: {cause}.", cause=error.cause
                )
        raise RunError(f"shot {index} was spoiled {attempts} times running, last by: {cause}")

    def _attempt(self, bit: int) -> Shot:
        rig, calibration, layout = self._rig, self._program.calibration, self._program.layout
        started_s = rig.clock.now()
        drift = self._tracker.predict(started_s)
        record = self._player.play(bit, drift.zero_rad)
        ended_s = time.monotonic()

        # These readings vouch for the shot just taken, and clear the next one to go.
        readings = read_interlocks(rig, self._baseline, record)
        if readings.problems:
            self._hold(readings)
            raise RetakeError(readings.reason, "interlock")

        steps = decimate(record, layout.samples_per_step)
        signals = to_signals(to_volts(steps, self._scaling), calibration, drift.zero_rad)
        assert signals.drive is not None
        self._player.check_drive(signals.drive)
        quiet = Signals(signals.x[self._quiet], signals.drive[self._quiet])
        self._tracker.observe(quiet, layout.step_s, drift.zero_rad, started_s)
        for warning in self._tracker.misfit.new_warnings():
            self._status.note("warning", warning)
        return Shot(bit, record, steps, signals, drift, readings, ended_s)

    def _get_ready(self) -> None:
        """At the start and after any break: see that all is well, and find the zero again."""
        readings = read_interlocks(self._rig, self._baseline)
        if readings.problems:
            self._hold(readings)
        self._tracker.acquire(self._rig, self._check)
        self._ready = True

    def _pause_if_asked(self) -> None:
        self._check()
        if self._status.control.pausing:
            self._ready = False
            pause(self._rig, self._baseline, self._status)

    def _hold(self, readings: Readings) -> None:
        self._ready = False
        hold(self._rig, self._baseline, readings, self._status)
