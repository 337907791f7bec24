"""A whole run, top to bottom."""

import logging
from collections.abc import Callable
from contextlib import suppress

from labctl import signals
from labctl.calibration.procedure import calibrate_rig
from labctl.errors import RunError, translated_errors
from labctl.recipes import split_settings
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig
from labctl.rig.program import Program
from labctl.sequencer.control import Control, Listener, Progress, State, StopRequested
from labctl.sequencer.ledger import Ledger
from labctl.sequencer.plan import Plan, build_program, program_warnings, provenance
from labctl.sequencer.resumption import Resumption
from labctl.sequencer.shots import ShotSource
from labctl.sequencer.status import Status
from labctl.storage import RunWriter
from labctl.storage.schema import Header
from labctl.values.calibration import Calibration, Drift
from labctl.values.results import Results

_log = logging.getLogger(__name__)


class Sequencer:
    """Takes one run, new or resumed, in the calling thread.

    Given an open `rig`, it uses that, and leaves the bias up only if the run completes.
    `results` holds what was committed however the run ended, and is None if it never began.
    """

    def __init__(
        self,
        listener: Listener | None = None,
        control: Control | None = None,
        rig: Rig | None = None,
    ) -> None:
        self.control = control or Control()
        self.rig = rig
        self.results: Results | None = None
        self._borrowed = rig is not None
        self._status = Status(self.control, listener or Listener())
        self._ledger: Ledger | None = None

    @property
    def state(self) -> State:
        return self._status.state

    @property
    def left_unsafe(self) -> str:
        """Why the rig could not be made safe when the run ended; empty if it could."""
        return self.rig.left_unsafe if self.rig else ""

    def run(self, plan: Plan) -> Results | None:
        return self._guarded(lambda: self._run(plan))

    def resume(self, resumption: Resumption) -> Results | None:
        return self._guarded(lambda: self._resume(resumption))

    def _run(self, plan: Plan) -> None:
        writer = self._status.writer = RunWriter.create(plan.directory)
        rig = self._open_rig(plan.config, plan.job.seed, stream=0)
        rig.set_bias(plan.config.setup.bias_v, self.control.check)
        calibration = plan.calibration or self._calibrate(rig)

        parameters = split_settings(plan.job.settings)[0]
        program = build_program(plan.recipe, parameters, calibration, plan.config, rig.daq.rate_hz)
        header = Header(
            protocol=program.protocol,
            calibration=calibration,
            layout=program.layout,
            scaling=rig.daq.scaling,
            mode_filter=plan.config.analysis.mode_filter,
            keep=plan.keep,
            shots_requested=plan.shots,
            simulated=rig.simulated,
            seed=rig.bench.seed,
        )
        ledger = Ledger(writer, header)
        ledger.begin(program, provenance(plan, rig))
        self._ledger = ledger
        for warning in program_warnings(program):  # the plan's rest on rough values of the lever
            self._status.note("warning", warning)
        self._take_shots(rig, plan.config, program, calibration.drift, plan.job.realtime)

    def _resume(self, earlier: Resumption) -> None:
        writer = self._status.writer = RunWriter.reopen(earlier.run.directory)
        ledger = Ledger(writer, earlier.header)
        drift = ledger.restore(earlier.run)
        self._ledger = ledger
        if not ledger.complete:
            # Each session has a noise stream of its own, so a simulated rig replays nothing.
            rig = self._open_rig(earlier.config, earlier.header.seed, stream=writer.session)
            earlier.check_rig(rig)
            rig.set_bias(earlier.config.setup.bias_v, self.control.check)
            self._take_shots(rig, earlier.config, earlier.program, drift, earlier.realtime)

    def _open_rig(self, config: RigConfig, seed: int | None, stream: int) -> Rig:
        self.rig = self.rig or Rig(config, seed, stream)
        while self.rig.notes:
            self._status.note("rig", self.rig.notes.pop(0))
        return self.rig

    def _calibrate(self, rig: Rig) -> Calibration:
        self._status.enter(State.CALIBRATING)
        with rig.bench.before_the_run():
            measured = calibrate_rig(rig, self._status.listener.calibrating, self.control.check)
        for warning in measured.warnings:
            self._status.note("warning", warning)
        return measured.calibration

    def _take_shots(
        self, rig: Rig, config: RigConfig, program: Program, drift: Drift, realtime: bool
    ) -> None:
        ledger, listener = self._ledger, self._status.listener
        assert ledger is not None
        source = ShotSource(rig, config, program, ledger.header.scaling, drift, self._status)
        self._status.enter(State.RUNNING)
        listener.began(ledger.results())
        rig.bench.pace(realtime)
        previous_s = rig.clock.now()
        while not ledger.complete:
            shot = source.take(ledger.shots)
            now_s = rig.clock.now()
            trajectory = ledger.commit(shot, now_s - previous_s)
            previous_s = now_s
            listener.shot(
                Progress(
                    ledger.shots,
                    ledger.header.shots_requested,
                    trajectory,
                    shot.readings,
                    shot.drift,
                    shot.ended_s,
                    ledger.results,
                )
            )

    def _guarded(self, work: Callable[[], None]) -> Results | None:
        """Whatever ends `work`, make the rig safe first and close the run second."""
        with signals.deferred(self.control.stop):
            failure: BaseException | None = None
            try:
                self._status.enter(State.PREPARING)
                with suppress(StopRequested), translated_errors():
                    work()
            except BaseException as error:
                failure = error
            for step in (self._announce_securing, self._secure_rig, self._save_results):
                try:
                    step()
                except BaseException as error:
                    if failure:  # the first error explains most, so it is the one raised
                        _log.error("While stopping: %s", error)
                        self._log_only("error", f"While stopping: {error}")
                    failure = failure or error
            self._close(failure)
        return self.results

    def _announce_securing(self) -> None:
        self._status.enter(State.SECURING)

    def _secure_rig(self) -> None:
        if self.rig is None:
            return
        self.rig.bench.pace(False)
        if not self._borrowed:
            self.rig.close()
        elif self._ledger and self._ledger.complete:
            self.rig.stop_drive()
        else:
            self.rig.make_safe()

    def _save_results(self) -> None:
        if self._ledger:
            self.results = self._ledger.results()
            self._ledger.save()

    def _log_only(self, kind: str, message: str) -> None:
        if self._status.writer:
            self._status.writer.log(kind, message)

    def _close(self, failure: BaseException | None) -> None:
        complete = bool(self.results and self.results.complete)
        reason = "" if failure is None else str(failure) or type(failure).__name__
        if failure and self.left_unsafe not in reason:
            reason = f"{reason.rstrip('.')}. Also, {self.left_unsafe}"
        try:
            self._status.enter(
                State.FAILED if failure else State.COMPLETE if complete else State.STOPPED, reason
            )
        finally:
            if writer := self._status.writer:
                writer.close("complete" if complete else "failed" if failure else "stopped", reason)
        if isinstance(failure, RunError) and self.results and not complete:
            raise RunError(
                f"{reason.rstrip('.')}. {self.results.shots} of {self.results.shots_requested} "
                f'shots are stored; to go on: labctl resume "{self.results.directory}"'
            ) from failure
        if isinstance(failure, RunError) and self.left_unsafe not in str(failure):
            raise RunError(reason) from failure
        if failure:
            raise failure
