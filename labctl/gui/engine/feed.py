"""Listens to the sequencer, and posts what the window shows of a run."""

import time
from dataclasses import replace

from labctl.calibration.alignment import View
from labctl.calibration.procedure import Measurement
from labctl.controller.queue import describe_outcome
from labctl.gui.engine.bulletin import Bulletin, Frame, Headway, Look, Notice
from labctl.rig.alerts import Alert
from labctl.rig.interlocks import Readings
from labctl.sequencer import Listener, Progress, State
from labctl.values.results import Results

FRAME_GAP_S = 0.15
"""A copy of the results costs about as much as simulating a shot, and no eye needs more."""
_ENDS = (State.COMPLETE, State.STOPPED, State.FAILED)


class Feed(Listener):
    def __init__(self, bulletin: Bulletin) -> None:
        self._bulletin = bulletin
        self._unposted: Progress | None = None
        self._posted_s = 0.0
        self._held: Notice | None = None

    def state(self, state: State, reason: str) -> None:
        bulletin = self._bulletin
        self._post()  # no further shot may come, so what is on show must be exact
        if state is not State.SECURING and state not in _ENDS:
            bulletin.look = None  # it is from before whatever has just happened
        if state is State.PREPARING:
            bulletin.status = Headway(state)
        elif state not in _ENDS:  # the worker posts these, once all the work is over
            bulletin.status = replace(bulletin.status, state=state, left_s=None)
        if bulletin.notice is self._held:
            bulletin.notice = None
        if state is State.HELD:
            bulletin.announce(
                "warning",
                f"Paused by an interlock: {reason}. The drive is off. The run goes on by itself "
                "once all is well.",
                realign="light" in reason,
            )
            self._held = bulletin.notice
        elif state is State.PAUSED:
            bulletin.log("Paused. The drive is off and the bias stays up.")
        elif state is State.RUNNING and reason:
            bulletin.log(f"Going on: {reason}.")

    def note(self, kind: str, message: str) -> None:
        if kind == "rig":
            self._bulletin.announce("warning", f"{message} It will only ever be ramped.")
        else:
            self._bulletin.log(f"Warning: {message}" if kind == "warning" else message)

    def calibrating(self, step: str, done: float) -> None:
        self._bulletin.status = Headway(State.CALIBRATING, step, done)

    def calibrated(self, measurement: Measurement) -> None:
        lever = measurement.calibration
        self._bulletin.log(f"Calibrated: f0 = {lever.f0_hz:.2f} Hz, Q = {lever.Q:.1f}.")
        if measurement.warnings:
            self._bulletin.notice = Notice("warning", " ".join(measurement.warnings))

    def ended(self, results: Results) -> None:
        if results.complete:
            self._bulletin.log(f"Complete: {describe_outcome(results)}")

    def began(self, results: Results) -> None:
        self._bulletin.log(f"Taking {results.label} in {results.directory}")
        self._bulletin.frame = Frame(results)
        results.curves.counts.copy()  # fresh memory is slow, so warm some for the first frame
        self._count(results.shots, results.shots_requested)

    def held(self, readings: Readings) -> None:
        self._read(readings)

    def looked(self, view: View) -> None:
        rig = self._bulletin.controller.connection.rig
        self._bulletin.look = Look(view, bool(rig and rig.simulated))

    def alert(self, alert: Alert) -> None:
        self._bulletin.alerts.append(alert)

    def shot(self, progress: Progress) -> None:
        self._unposted = progress
        if progress.latest:
            if time.monotonic() - self._posted_s >= FRAME_GAP_S:
                self._post()
            self._read(progress.readings)
            self._count(progress.shots, progress.shots_requested, progress.left_s)

    def _post(self) -> None:
        if progress := self._unposted:
            results = progress.results()
            self._bulletin.frame = Frame(results, progress.trajectory, progress.record_ended_s)
            self._unposted, self._posted_s = None, time.monotonic()
            self._bulletin.on_frame()

    def _count(self, shots: int, requested: int, left_s: float | None = None) -> None:
        detail = f"{shots} of {requested} shots"
        self._bulletin.status = Headway(State.RUNNING, detail, shots / requested, left_s)

    def _read(self, readings: Readings) -> None:
        self._bulletin.controller.connection.update(
            bias_v=readings.bias_v,
            pressure_mbar=readings.pressure_mbar,
            light=readings.light,
            problems=readings.problems,
        )
