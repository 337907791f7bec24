"""What is done with a rig, and how each piece of work leaves it."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from labctl import signals
from labctl.calibration.alignment import View, look
from labctl.calibration.folder import save_measurement
from labctl.calibration.procedure import Measurement, calibrate_rig
from labctl.catalogue.listing import listed_run
from labctl.controller.connection import Connection
from labctl.controller.herald import Herald
from labctl.controller.queue import Entry, RunQueue
from labctl.controller.reuse import KnownCalibration
from labctl.errors import RunError, translated_errors
from labctl.paths import RUNS_FOLDER, PathLike
from labctl.recipes import split_settings
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig, load_rig
from labctl.rig.interlocks import Baseline, InterlockError, read_instruments
from labctl.sequencer import Control, Listener, Sequencer, State, StopRequested
from labctl.sequencer.hold import hold
from labctl.sequencer.plan import Job, Plan, make_plan
from labctl.sequencer.resumption import Resumption, plan_resumption
from labctl.sequencer.status import Status
from labctl.values.calibration import Calibration, Ellipse
from labctl.values.results import Results

_log = logging.getLogger(__name__)


class Controller:
    """Does one piece of work at a time, in the calling thread. `control` steers it from any.

    The rig is made safe and released after each piece. If `holding`, it stays open, with its bias
    up after work that ended well. So does a `rig` that a script has opened, and will close.
    """

    def __init__(
        self,
        listener: Listener | None = None,
        control: Control | None = None,
        rig: Rig | None = None,
        *,
        holding: bool = False,
    ) -> None:
        self.listener, self.control = listener or Listener(), control or Control()
        self.herald = Herald(lambda alert: self.listener.alert(alert))
        self.connection = Connection(lambda *note: self.listener.note(*note), self.herald, rig)
        self.runs_folder = RUNS_FOLDER
        self.calibration: KnownCalibration | None = None
        self.results: Results | None = None
        """What the last run committed, however it ended. None if it never began."""
        self._borrowed, self._holding = rig is not None, holding
        self._status = Status(self.control, self.listener)
        self._sequencer = Sequencer(self._status)

    @property
    def state(self) -> State:
        return self._status.state

    def plan(self, job: Job) -> Plan:
        """A job that names no calibration gets the one in hand, if that will serve."""
        if job.calibration is None and (known := self.calibration):
            config = load_rig(job.rig, split_settings(job.settings)[1])
            if known.serves(config, job.seed, self.connection.gauges.pressure_mbar):
                job = replace(job, calibration=known.calibration)
        return make_plan(job, runs_folder=self.runs_folder)

    def run(self, plan: Plan) -> Results | None:
        def work() -> None:
            self._sequencer.create(plan)
            rig = self._open(plan.config, plan.job.seed)
            self._raise_bias_when_clear(rig, plan.calibration)
            calibration = plan.calibration
            if calibration is None:
                # A bias that is up already, or set by hand, has met no interlock on its way.
                if (readings := read_instruments(rig, Baseline())).problems:
                    hold(rig, Baseline(), readings, self._status)
                    rig.bench.pace(False)
                with rig.bench.before_the_run():
                    calibration = self._calibrate(rig, chosen=False).calibration
            self._sequencer.run(rig, plan, calibration)

        self.control.realtime |= plan.job.realtime
        self._guarded(work, plan.config)
        return self.results

    def resume(self, earlier: Resumption, queue: RunQueue | None = None) -> Results | None:
        """If the run is one of `queue`, that learns how it ends."""

        def work() -> None:
            if session := self._sequencer.reopen(earlier):
                # Each session has a noise stream of its own, so a simulated rig replays nothing.
                rig = self._open(earlier.config, earlier.header.seed, stream=session)
                earlier.check_rig(rig)
                self._raise_bias_when_clear(rig, earlier.header.calibration)
                self._sequencer.resume(rig, earlier)

        folder = earlier.run.directory.absolute()
        with ExitStack() as noting:
            if queue and (entry := queue.find(folder)):
                noting.enter_context(queue.taking(entry, entry.job, folder, self._outcome))
            self._guarded(work, earlier.config)
        return self.results

    def run_queue(
        self,
        queue: RunQueue,
        plan: Callable[[Entry], Plan] | None = None,
        plan_resume: Callable[[Path], Resumption] | None = None,
    ) -> None:
        """Finish every run that is not complete, until one stops or fails, and end safe.

        A client that must first see to it that files are as it showed them gives the planners.
        """
        was_holding, self._holding = self._holding, True
        try:
            with queue.claimed(), signals.deferred(self.control.stop):
                while (entry := queue.next()) and not self.control.stopping:
                    self.results = None
                    coming = self._plan_entry(entry, plan, plan_resume)
                    if isinstance(coming, Resumption):
                        self._announce(queue, listed_run(coming.run.directory).label)
                        self.resume(coming, queue)
                    else:
                        self._announce(queue, coming.identity.label)
                        with queue.taking(entry, coming.job, coming.directory, self._outcome):
                            self.run(coming)
        finally:
            self._holding = was_holding
            # A queue may end in the night, with nobody there to see to the bias.
            try:
                self.listener.state(State.SECURING, "")
            finally:
                (self.connection.make_safe if was_holding else self.connection.close)()

    def calibrate(
        self,
        config: RigConfig,
        seed: int | None = None,
        ellipse: Ellipse | None = None,
        out: PathLike | None = None,
    ) -> Measurement | None:
        """None if it was stopped. A tripped interlock refuses it, where a run would wait."""
        measured: list[Measurement] = []

        def work() -> None:
            rig = self._open(config, seed)
            self._raise_bias(rig, None)
            measured.append(self._calibrate(rig, chosen=True, ellipse=ellipse))
            if out is not None:  # first, so that a fault in closing the rig does not lose it
                save_measurement(measured[0], out)

        self._guarded(work)
        return measured[0] if measured else None

    def align(self, config: RigConfig, on_view: Callable[[View], object]) -> None:
        """Look until stopped. Raises no bias: the operator's hands may be near the electrode."""

        def work() -> None:
            rig, known = self._open(config), self.calibration
            calibration = known.calibration if known and known.fits(config) else None
            self._status.enter(State.RUNNING)
            while True:
                view = look(rig, calibration, on_wait=self.control.check)
                self.connection.read()
                on_view(view)
                self.control.check()

        self._guarded(work)

    def _plan_entry(
        self,
        entry: Entry,
        plan: Callable[[Entry], Plan] | None,
        plan_resume: Callable[[Path], Resumption] | None,
    ) -> Plan | Resumption:
        try:
            if begun := entry.begun:
                rig = entry.job.rig or "simulated"
                return plan_resume(begun) if plan_resume else plan_resumption(begun, rig)
            return plan(entry) if plan else self.plan(entry.job)
        except Exception as error:
            if held := self.connection.rig:
                self.herald.ended(held.config, None, f"The queue cannot go on: {error}")
            raise

    def _announce(self, queue: RunQueue, label: str) -> None:
        done = sum(each.state is State.COMPLETE for each in queue.entries)
        place = f"Run {done + 1} of {len(queue.entries)}"
        self.listener.note("queue", f"{place}: {label}")

    def _open(self, config: RigConfig, seed: int | None = None, stream: int = 0) -> Rig:
        self.control.check()
        held = self.connection.rig
        rig = held if held and self._borrowed else self.connection.open(config, seed, stream)
        while rig.notes:
            self._status.log("rig", rig.notes.pop(0))
        return rig

    def _raise_bias(self, rig: Rig, calibration: Calibration | None) -> None:
        self.connection.update(safe=False, bias_v=float("nan"), ramping=True)
        try:
            rig.set_bias(rig.config.setup.bias_v, self.control.check, calibration)
        finally:
            self.connection.update(ramping=False)
        self.connection.read()

    def _raise_bias_when_clear(self, rig: Rig, calibration: Calibration | None) -> None:
        for _ in range(rig.config.run.max_retakes):
            try:
                return self._raise_bias(rig, calibration)
            except InterlockError as tripped:
                hold(rig, tripped.baseline, tripped.readings, self._status)
                rig.bench.pace(False)
        self._raise_bias(rig, calibration)

    def _calibrate(self, rig: Rig, chosen: bool, ellipse: Ellipse | None = None) -> Measurement:
        self._status.enter(State.CALIBRATING)
        found = calibrate_rig(rig, self.listener.calibrating, self.control.check, ellipse=ellipse)
        if chosen and found.delay.matters:  # a run says it of its own protocol instead
            found = replace(found, warnings=(*found.warnings, found.delay.text))
        self.calibration = KnownCalibration(found.calibration, rig.config, found, chosen)
        for warning in found.warnings:
            self._status.note("warning", warning)
        self.listener.calibrated(found)
        return found

    def _guarded(self, work: Callable[[], None], run_on: RigConfig | None = None) -> None:
        """Whatever ends `work`, see to the rig first and close the run, if it is one, second."""
        status = self._status = Status(self.control, self.listener)
        if run_on:
            status.on_held = partial(self.herald.held, run_on)
        self._sequencer, self.results = Sequencer(status), None
        failure: BaseException | None = None
        finished = False

        def save() -> None:
            self.results = self._sequencer.results()
            self._sequencer.save()

        with signals.deferred(self.control.stop):
            try:
                status.enter(State.PREPARING)
                with suppress(StopRequested), translated_errors():
                    work()
                    finished = True
            except BaseException as error:
                failure = error
            well, failed = finished and not self.control.stopping, failure is not None
            announce = partial(status.enter, State.SECURING)
            for step in (announce, partial(self._secure, well, failed), save):
                try:
                    step()
                except BaseException as error:
                    if failure:  # the first error explains most, so it is the one raised
                        _log.error("While stopping: %s", error)
                        status.log("error", f"While stopping: {error}")
                    failure = failure or error
            self._conclude(finished, failure, run_on)

    def _secure(self, well: bool, failed: bool) -> None:
        connection, rig = self.connection, self.connection.rig
        if rig is None:
            return
        rig.bench.pace(False)
        if not self._borrowed and (failed or not self._holding):
            connection.close()  # after a failure, the next attempt starts from fresh connections
        elif well:
            try:
                with translated_errors():
                    rig.board.make_safe()
            except BaseException:  # with a drive that is not known, the bias comes down as well
                connection.make_safe()
                raise
            connection.read()
        else:
            connection.make_safe()

    def _conclude(
        self, finished: bool, failure: BaseException | None, run_on: RigConfig | None
    ) -> None:
        results, unsafe = self.results, self.connection.left_unsafe
        complete = results.complete if results else finished
        reason = "" if failure is None else str(failure) or type(failure).__name__
        if failure and unsafe not in reason:
            reason = f"{reason.rstrip('.')}. Also, {unsafe}"
        try:
            self._status.enter(
                State.FAILED if failure else State.COMPLETE if complete else State.STOPPED, reason
            )
        finally:
            if writer := self._status.writer:
                writer.close("complete" if complete else "failed" if failure else "stopped", reason)
        if run_on:
            self.herald.ended(run_on, results, reason)
        if results:
            self.listener.ended(results)
        if isinstance(failure, RunError) and results and not complete:
            raise RunError(
                f"{reason.rstrip('.')}. {results.shots} of {results.shots_requested} "
                f'shots are stored; to go on: labctl resume "{results.directory}"'
            ) from failure
        if isinstance(failure, RunError) and unsafe not in str(failure):
            raise RunError(reason) from failure
        if failure:
            raise failure

    def _outcome(self) -> tuple[State, Results | None]:
        return self.state, self.results
