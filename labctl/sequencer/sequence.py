"""A whole run, top to bottom."""

from drivers import RetakeError
from labctl.recipes import split_settings
from labctl.rig.assembly import Rig
from labctl.rig.config import RigConfig
from labctl.rig.program import Program
from labctl.sequencer.control import State
from labctl.sequencer.ledger import Ledger
from labctl.sequencer.plan import Plan, build_program, program_warnings, provenance
from labctl.sequencer.resumption import Resumption
from labctl.sequencer.shots import ShotSource
from labctl.sequencer.status import Status
from labctl.storage import RunWriter
from labctl.storage.schema import Header
from labctl.values.calibration import Calibration, Drift
from labctl.values.results import Results


class Sequencer:
    """Takes one run: `create` and `run` a new one, or `reopen` and `resume` a stored one.

    Between the two the controller opens the rig, raises the bias and calibrates.
    """

    def __init__(self, status: Status) -> None:
        self._status = status
        self._ledger: Ledger | None = None

    def create(self, plan: Plan) -> None:
        """Claim the run's folder, before anything is energised."""
        self._status.writer = RunWriter.create(plan.directory)

    def run(self, rig: Rig, plan: Plan, calibration: Calibration) -> None:
        writer = self._status.writer
        assert writer is not None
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
        if not program.delay.matters:
            self._status.note("delay", program.delay.text)
        for warning in program_warnings(program):  # the plan's rest on rough values of the lever
            self._status.note("warning", warning)
        self._take_shots(rig, plan.config, program, calibration.drift)

    def reopen(self, earlier: Resumption) -> int | None:
        """The number of this session, from 1. None if no shot is missing."""
        writer = self._status.writer = RunWriter.reopen(earlier.run.directory)
        ledger = Ledger(writer, earlier.header)
        self._last_drift = ledger.restore(earlier.run)
        self._ledger = ledger
        return None if ledger.complete else writer.session

    def resume(self, rig: Rig, earlier: Resumption) -> None:
        self._take_shots(rig, earlier.config, earlier.program, self._last_drift)

    def results(self) -> Results | None:
        """What is committed. None if the run never began."""
        return self._ledger.results() if self._ledger else None

    def save(self) -> None:
        if self._ledger:
            self._ledger.save()

    def _take_shots(self, rig: Rig, config: RigConfig, program: Program, drift: Drift) -> None:
        """Records are taken back to back. Analysis and storage follow behind, in other threads."""
        ledger = self._ledger
        assert ledger is not None
        with ShotSource(rig, config, program, ledger, drift, self._status) as source:
            self._status.enter(State.RUNNING)
            self._status.listener.began(ledger.results())
            while True:
                try:
                    while source.remaining:
                        source.pause_if_asked()
                        source.get_ready()
                        source.play()
                    source.catch_up()
                    return
                except RetakeError as spoiled:
                    source.retake(spoiled)
