"""Cuts records into shots, refuses those that their own samples accuse, and follows the drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers import RetakeError
from labctl.analysis.signals import Signals, decimate, to_signals, to_volts
from labctl.analysis.timeline import drive_ceiling
from labctl.calibration.drift import DriftTracker
from labctl.rig.assembly import Rig
from labctl.rig.interlocks import Baseline, Readings, judge_light
from labctl.rig.program import Program
from labctl.values.arrays import Counts, Floats
from labctl.values.calibration import Drift

_LAST_STEPS = 16


class InterlockRetakeError(RetakeError):
    """Shots are spoiled by something that the run must then wait out."""

    def __init__(self, readings: Readings) -> None:
        super().__init__(readings.reason, "interlock")
        self.readings = readings


@dataclass(frozen=True)
class Burst:
    """The record of one trigger, which holds `count` shots from number `first` on."""

    first: int
    count: int
    record: Counts
    drift: Drift
    rig_s: tuple[float, float]
    """When it began and ended, on the rig's clock."""
    wall_s: tuple[float, float]
    """The same, on that of `time.monotonic`."""


@dataclass(frozen=True)
class Shot:
    bit: int
    record: Counts
    steps: Counts
    signals: Signals
    drift: Drift
    readings: Readings
    rig_time_s: float
    """Since the shot before."""
    ended_s: float
    """On the clock of `time.monotonic`."""


class Inspector:
    """Touches no device, so it can work beside the thread that does."""

    def __init__(self, rig: Rig, program: Program, scaling: Floats, tracker: DriftTracker) -> None:
        """`scaling` is the run's stored one, so that analysing it again gives the same figures."""
        self._rig, self._program, self._scaling, self._tracker = rig, program, scaling, tracker
        self._baseline = Baseline.of(program.calibration)
        times_s = program.layout.times_s(program.calibration)
        self._ceiling = drive_ceiling(program.protocol, times_s)
        self._prelude = slice(int(np.searchsorted(times_s, 0)))
        self._last_ended_s = rig.clock.now()

    def check_last_light(self, record: Counts, readings: Readings) -> None:
        """Quick enough to come between two records, so that none is played in the dark."""
        per_step = self._program.layout.samples_per_step
        last = np.ascontiguousarray(record[:, -_LAST_STEPS * per_step :])
        self._with_light(decimate(last, per_step), readings)

    def inspect(self, bursts: Sequence[Burst], readings: Readings) -> list[Shot]:
        """All their shots, or RetakeError. The `readings` were taken after the last of them."""
        shots, began_s, ended_s = [], [], self._last_ended_s
        for burst in bursts:
            for place in range(burst.count):
                share, before_s = (place + 1) / burst.count, ended_s
                ended_s = _between(burst.rig_s, share)
                shots.append(self._cut(burst, place, readings, ended_s - before_s))
                began_s.append(_between(burst.rig_s, place / burst.count))
        # Only now, because a spoiled record must teach the tracker nothing.
        self._last_ended_s = ended_s
        for shot, time_s in zip(shots, began_s, strict=True):
            assert shot.signals.drive is not None
            quiet = Signals(shot.signals.x[self._prelude], shot.signals.drive[self._prelude])
            self._tracker.observe(quiet, self._program.layout.step_s, shot.drift.zero_rad, time_s)
        return shots

    def _cut(self, burst: Burst, place: int, readings: Readings, rig_time_s: float) -> Shot:
        program, drift = self._program, burst.drift
        record = np.ascontiguousarray(burst.record[:, program.span(place)])
        readings = self._with_light(record, readings)
        steps = decimate(record, program.layout.samples_per_step)
        signals = to_signals(to_volts(steps, self._scaling), program.calibration, drift.zero_rad)
        # The drive monitor, averaged over steps, witnesses that record and table are in step.
        assert signals.drive is not None
        if np.any(np.abs(signals.drive) > self._ceiling):
            raise RetakeError(
                "the recorded drive does not follow the protocol: a stray trigger, or a fault in "
                "the monitor's wiring",
                "drive mismatch",
            )
        bit = program.initial_bit(burst.first + place)
        ended_s = _between(burst.wall_s, (place + 1) / burst.count)
        return Shot(bit, record, steps, signals, drift, readings, rig_time_s, ended_s)

    def _with_light(self, record: Counts, readings: Readings) -> Readings:
        readings = readings.with_light(*judge_light(self._rig, self._baseline, record))
        if readings.problems:
            raise InterlockRetakeError(readings)
        return readings


def _between(ends: tuple[float, float], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])
