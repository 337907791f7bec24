"""The one thread that drives the rig: runs, the queue, calibration and alignment."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from queue import Empty, SimpleQueue

from labctl.calibration.alignment import look
from labctl.calibration.procedure import calibrate_rig
from labctl.errors import translated_errors
from labctl.gui.engine.bulletin import Bulletin, Frame, Headway, Look
from labctl.gui.engine.choice import FileChangedError, RigChoice
from labctl.gui.engine.feed import Feed
from labctl.gui.engine.holder import Holder
from labctl.gui.engine.jobs import KnownCalibration, plan_as_shown, plan_resuming
from labctl.gui.engine.outcomes import BY_HAND, describe_fault, describe_outcome, describe_stored
from labctl.gui.engine.run_queue import RunQueue
from labctl.gui.engine.warm_up import warm_up
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig
from labctl.sequencer import Control, Sequencer, State, StopRequested
from labctl.sequencer.plan import Job
from labctl.values.calibration import Calibration
from labctl.values.results import Results

_READ_EVERY_S = 1.0
_LOOK_EVERY_S = 0.2


class Activity(StrEnum):
    CONNECT = "connect"
    RUN = "run"
    CALIBRATE = "calibrate"
    ALIGN = "align"
    MAKE_SAFE = "make safe"


@dataclass(frozen=True)
class _Task:
    activity: Activity
    work: Callable[[Control], None]
    control: Control = field(default_factory=Control)


class Worker:
    """Its public methods are for the window's thread, and return at once.

    The bias stays up only after work that ended well. Every other way out makes the rig safe.
    """

    def __init__(self, runs_folder: Path) -> None:
        self.bulletin = Bulletin()
        self.queue = RunQueue()
        self.runs_folder = runs_folder
        self.full_speed = False
        self.quitting = False
        self.left_unsafe = ""
        """Once the thread has ended: why a rig that it held may not be safe, if so."""
        self._holder = Holder(self.bulletin)
        self._sequencer: Sequencer | None = None
        self._paced = False
        self._tasks: deque[_Task] = deque()
        self._bell: SimpleQueue[None] = SimpleQueue()  # safe to ring from a signal handler
        self._thread = threading.Thread(target=self._serve, name="labctl-rig")
        self._thread.start()

    @property
    def activities(self) -> list[Activity]:
        """What is being done, then what waits."""
        return [task.activity for task in self._tasks.copy()]

    @property
    def pausing(self) -> bool:
        return any(task.control.pausing for task in self._tasks.copy())

    @property
    def stoppable(self) -> bool:
        """Whether there is work that has not been told to stop."""
        work = (Activity.RUN, Activity.CALIBRATE, Activity.ALIGN)
        return any(t.activity in work and not t.control.stopping for t in self._tasks.copy())

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def connect(self, config: RigConfig) -> None:
        self._submit(Activity.CONNECT, lambda control: self._connect(config))

    def disconnect(self) -> None:
        self._submit(Activity.CONNECT, lambda control: self._disconnect())

    def run(self, job: Job, choice: RigChoice, shown: str | None) -> None:
        """`shown` is the digest of the protocol as the window shows it."""
        self._submit(Activity.RUN, lambda control: self._run(job, choice, shown, control))

    def run_queue(self, choice: Callable[[], RigChoice]) -> None:
        self._submit(Activity.RUN, lambda control: self._run_queue(choice, control))

    def resume_run(self, directory: Path, choice: RigChoice) -> None:
        self._submit(Activity.RUN, lambda control: self._resume(directory, choice, control))

    def calibrate(self, choice: RigChoice) -> None:
        self._submit(Activity.CALIBRATE, lambda control: self._recalibrate(choice, control))

    def align(self, choice: RigChoice) -> None:
        self._submit(Activity.ALIGN, lambda control: self._align(choice, control))

    def pause(self, pausing: bool) -> None:
        for task in self._tasks.copy():
            task.control.pausing = pausing

    def stop(self) -> None:
        for task in self._tasks.copy():
            task.control.stop()

    def make_safe(self, config: RigConfig) -> None:
        self.stop()
        if self.activities[-1:] != [Activity.MAKE_SAFE]:
            self._submit(Activity.MAKE_SAFE, lambda control: self._make_safe(config))

    def quit(self) -> None:
        """Stop, make the rig safe, release it and end the thread. A signal handler may call it."""
        self.quitting = True
        self.stop()
        self._bell.put(None)

    def join(self) -> None:
        self._thread.join()

    def _submit(self, activity: Activity, work: Callable[[Control], None]) -> None:
        task = _Task(activity, work)
        self._tasks.append(task)
        if self.quitting:
            task.control.stop()
        self._bell.put(None)

    # All below runs in the worker's thread.

    def _serve(self) -> None:
        try:
            while not self.quitting:
                if self._tasks:
                    self._attempt(self._tasks[0])
                    self._tasks.popleft()
                else:
                    self._attempt(_Task(Activity.CONNECT, self._idle))
        finally:
            self._enter(State.SECURING)
            problem = self._release()
            self.left_unsafe = self._holder.left_unsafe or problem
            self._tasks.clear()

    def _idle(self, control: Control) -> None:
        try:
            self._bell.get(timeout=_READ_EVERY_S)
        except Empty:
            self._holder.read()

    def _attempt(self, task: _Task) -> None:
        self._sequencer = None
        try:
            try:
                with translated_errors():
                    task.work(task.control)
                if task.control.stopping:  # asked for too late to cut the work short
                    self._holder.make_safe()
            except StopRequested:
                self._enter(State.SECURING)
                self._holder.make_safe()
                self._enter(State.IDLE if task.activity is Activity.ALIGN else State.STOPPED)
                self._report_stop()
            except FileChangedError as error:
                self._enter(State.SECURING)
                self._holder.make_safe()
                self.bulletin.changed_file, self.bulletin.status = str(error), Headway()
        except BaseException as error:
            self._fail(error)
        self._sequencer = None

    def _report_stop(self) -> None:
        results, notice = self._results, self.bulletin.notice
        if results is None:
            self.bulletin.log("Stopped.")
        elif notice and notice.level == "fault":  # the reason for the stop must stay in view
            text = f"{notice.text} {describe_stored(results)}"
            self.bulletin.announce("fault", text, results.directory)
        else:
            self.bulletin.announce(
                "info", f"Stopped. {describe_stored(results)}", results.directory
            )

    def _fail(self, error: BaseException) -> None:
        """The rig is closed as well, so that the next attempt starts from fresh connections."""
        self._enter(State.SECURING)
        rig = self._holder.rig or (self._sequencer.rig if self._sequencer else None)
        if problem := self._release() or self._holder.left_unsafe:
            of_rig = problem
        elif rig and rig.bias is None:
            of_rig = BY_HAND
        else:
            of_rig = "The rig was made safe" if self.bulletin.gauges.safe else ""
        results = self._results
        unfinished = results.directory if results and not results.complete else None
        self.bulletin.announce("fault", describe_fault(error, of_rig, results), unfinished)
        self._enter(State.FAILED)

    def _release(self) -> str:
        try:
            self._holder.close()
        except Exception as error:
            return str(error) or type(error).__name__
        return ""

    @property
    def _results(self) -> Results | None:
        return self._sequencer.results if self._sequencer else None

    def _enter(self, state: State) -> None:
        self.bulletin.status = replace(self.bulletin.status, state=state, left_s=None)

    def _connect(self, config: RigConfig) -> None:
        self.bulletin.status = Headway(State.PREPARING, "connecting")
        warm_up(self._holder.open(config))
        self.bulletin.log(
            f"Connected to the {'simulated' if config.simulated else 'real'} rig {config.name!r}."
        )
        self.bulletin.status = Headway()

    def _disconnect(self) -> None:
        self._holder.close()
        self._holder.released(safe=False)

    def _make_safe(self, config: RigConfig) -> None:
        before = self.bulletin.status
        self._enter(State.SECURING)
        rig = self._holder.reach(config)
        self._holder.make_safe()
        if rig.bias is None:
            self.bulletin.announce("warning", BY_HAND)
        else:
            self.bulletin.log("The rig is safe: the drive is zero and the bias is off.")
        self.bulletin.status = before

    def _energise(self, rig: Rig, control: Control) -> None:
        self.bulletin.status = Headway(State.PREPARING, "raising the bias")
        self._holder.energise(rig, control.check)

    def _run(self, job: Job, choice: RigChoice, shown: str | None, control: Control) -> None:
        self._sequencer = None
        self.bulletin.status = Headway(State.PREPARING)
        control.check()
        job = choice.place(job)
        plan = plan_as_shown(job, choice, shown, self.bulletin.calibration, self.runs_folder)
        if plan.calibration is None:
            rig = self._holder.open(plan.config, job.seed)
            self._energise(rig, control)
            with rig.bench.before_the_run():
                job = replace(job, calibration=self._calibrate(rig, control))
            plan = plan_as_shown(job, choice, shown, None, self.runs_folder)
        # With a seed this starts the world again, so the run is the same whatever came before it.
        rig = self._holder.open(plan.config, job.seed)
        self._energise(rig, control)
        self._paced = rig.simulated and not self.full_speed
        sequencer = self._sequencer = Sequencer(Feed(self.bulletin, self._keep_pace), control, rig)
        sequencer.run(replace(plan, job=replace(plan.job, realtime=self._paced)))
        self._conclude(sequencer)

    def _resume(self, directory: Path, choice: RigChoice, control: Control) -> None:
        self.bulletin.status = Headway(State.PREPARING)
        config, resumption = choice.load(), plan_resuming(directory, choice)
        control.check()
        # The sequencer opens the rig as the run had it, and a simulated one with fresh noise.
        self._holder.close()
        self._holder.released(safe=False)
        self._paced = resumption.config.simulated and not self.full_speed
        sequencer = self._sequencer = Sequencer(Feed(self.bulletin, self._keep_pace), control)
        try:
            sequencer.resume(replace(resumption, realtime=self._paced))
        finally:
            if sequencer.rig:
                self._holder.record(resumption.config, sequencer.left_unsafe)
            self._holder.released(safe=bool(sequencer.rig) and not sequencer.left_unsafe)
            if results := sequencer.results:
                self.queue.resumed(
                    resumption.run.directory, sequencer.state, describe_outcome(results)
                )
        self._holder.open(config)
        self._conclude(sequencer)

    def _conclude(self, sequencer: Sequencer) -> None:
        if not (sequencer.results and sequencer.results.complete):
            raise StopRequested
        frame = self.bulletin.frame
        if frame is None or frame.results.directory != sequencer.results.directory:
            self.bulletin.frame = Frame(sequencer.results)  # it was complete before it was resumed
        self._holder.read()
        self.bulletin.log(f"Complete: {describe_outcome(sequencer.results)}")
        self.bulletin.status = Headway(State.COMPLETE, f"{sequencer.results.shots} shots", 1.0)

    def _run_queue(self, choice: Callable[[], RigChoice], control: Control) -> None:
        while entry := self.queue.take(now := choice()):
            state, checked = State.FAILED, self.queue.checked.get(entry.number)
            try:
                self._run(entry.job, now, checked.digest if checked else None, control)
                state = State.COMPLETE
            except (StopRequested, FileChangedError):
                state = State.STOPPED if self._results else State.IDLE
                raise
            finally:
                results = self._results
                outcome = describe_outcome(results) if results else ""
                directory = results.directory if results else None
                self.queue.finish(entry.number, state, outcome, directory)
        # A queue may end in the night, with nobody there to see to the bias.
        self._enter(State.SECURING)
        self._holder.make_safe()
        self._enter(State.COMPLETE)

    def _keep_pace(self) -> bool:
        rig = self._sequencer.rig if self._sequencer else None
        if rig is None or not rig.simulated or self._paced != self.full_speed:
            return False
        self._paced = not self._paced
        rig.bench.pace(self._paced)
        return True

    def _recalibrate(self, choice: RigChoice, control: Control) -> None:
        control.check()
        rig = self._holder.open(choice.load(), choice.seed)
        self._energise(rig, control)
        self._calibrate(rig, control)
        self.bulletin.status = Headway()

    def _calibrate(self, rig: Rig, control: Control) -> Calibration:
        def on_step(step: str, done: float) -> None:
            self.bulletin.status = Headway(State.CALIBRATING, step, done)

        on_step("", 0.0)
        measurement = calibrate_rig(rig, on_step, control.check)
        calibration = measurement.calibration
        self.bulletin.calibration = KnownCalibration(calibration, rig.config, measurement)
        self.bulletin.log(f"Calibrated: f0 = {calibration.f0_hz:.2f} Hz, Q = {calibration.Q:.1f}.")
        if measurement.warnings:
            self.bulletin.announce("warning", " ".join(measurement.warnings))
        return calibration

    def _align(self, choice: RigChoice, control: Control) -> None:
        """Leaves the bias where it is: the operator's hands may be near the electrode."""
        control.check()
        rig = self._holder.open(choice.load())
        known = self.bulletin.calibration
        calibration = known.calibration if known and known.fits(rig.config) else None
        self.bulletin.status = Headway(State.RUNNING)
        while True:
            started_s = time.monotonic()
            view = look(rig, calibration, on_wait=control.check)
            self.bulletin.look = Look(view.plots, view.clipping, view.contrast, rig.simulated)
            self._holder.read()
            with suppress(Empty):
                self._bell.get(timeout=max(0, started_s + _LOOK_EVERY_S - time.monotonic()))
            control.check()
