"""How a job is planned on the window's rig."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from labctl.calibration.procedure import Measurement
from labctl.controller.queue_file import check_queue
from labctl.errors import InputError
from labctl.gui.engine.choice import FileChangedError, RigChoice, digest
from labctl.paths import PathLike, new_directory
from labctl.recipes import load_recipe, split_settings
from labctl.rig.config import RUN_SECTIONS, RigConfig, load_rig
from labctl.sequencer.plan import Job, Plan, given_calibration, make_plan
from labctl.sequencer.resumption import Resumption, plan_resumption
from labctl.storage import StoredRun
from labctl.values.calibration import Calibration
from protocols import Recipe

_NO_BEARING_ON_CALIBRATION = {"name", "faults", "limits", "interlocks", *RUN_SECTIONS}


@dataclass(frozen=True, eq=False)
class KnownCalibration:
    """A calibration, and the settings of the rig for which it was measured or loaded."""

    calibration: Calibration
    config: RigConfig
    measurement: Measurement | None = None

    def fits(self, config: RigConfig) -> bool:
        return alike(config, self.config, but=_NO_BEARING_ON_CALIBRATION)


@dataclass(frozen=True)
class Checked:
    """What a queued run needs, and the digest of the protocol for which that was worked out."""

    rig_time_s: float
    disk_bytes: int
    digest: str


def alike(one: RigConfig, other: RigConfig, but: set[str]) -> bool:
    return one.model_dump(exclude=but) == other.model_dump(exclude=but)


def adopt_calibration(source: PathLike, config: RigConfig) -> KnownCalibration:
    """Refuses one of the other kind of rig, or of another bias."""
    calibration = given_calibration(source, config)
    assert calibration
    return KnownCalibration(calibration, config)


def plan_job(job: Job, known: KnownCalibration | None, runs_folder: Path) -> Plan:
    """A job that names no calibration or directory gets the window's."""
    config = load_rig(job.rig, split_settings(job.settings)[1])
    if job.calibration is None and known and known.fits(config):
        job = replace(job, calibration=known.calibration)
    return make_plan(_placed(job, runs_folder))


def plan_as_shown(
    job: Job, choice: RigChoice, shown: str | None, known: KnownCalibration | None, folder: Path
) -> Plan:
    """Refuses files that are not as the window read them. `shown` is the protocol's digest."""

    def check(recipe: Recipe) -> None:
        choice.check()
        if shown not in (None, digest(recipe)):
            raise FileChangedError(job.protocol)

    try:
        plan = plan_job(job, known, folder)
    except InputError:
        check(load_recipe(job.protocol))  # the change is the likelier cause
        raise
    check(plan.recipe)
    return plan


def check_jobs(jobs: Sequence[Job], runs_folder: Path) -> list[Checked]:
    """Raises InputError if any run is bad."""
    plans = check_queue([_placed(job, runs_folder / str(n)) for n, job in enumerate(jobs)])
    return [Checked(plan.rig_time_s, plan.disk_bytes, digest(plan.recipe)) for plan in plans]


def plan_resuming(directory: Path, choice: RigChoice) -> Resumption:
    """The window must never drive another kind of rig than the one it shows."""
    simulated = StoredRun(directory).manifest["simulated"]
    if simulated != choice.load().simulated:
        kind = "a simulated" if simulated else "a real"
        raise InputError(f"{directory} was taken on {kind} rig: choose that rig in the Rig menu")
    return plan_resumption(directory, None if simulated else choice.file)


def _placed(job: Job, runs_folder: Path) -> Job:
    if job.out is not None:
        return job
    return replace(job, out=new_directory(Path(job.protocol).stem, runs_folder))
