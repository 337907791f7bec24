"""Which rig the window is for, and how a job is planned on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from labctl.calibration.procedure import Measurement
from labctl.calibration.record import Calibration
from labctl.errors import InputError
from labctl.paths import new_directory
from labctl.rig.config import RUN_SECTIONS, RigConfig, load_rig, split_settings
from labctl.runs.plan import Job, PathLike, Plan, given_calibration, make_plan
from labctl.runs.queue import check_queue
from labctl.runs.resumption import Resumption, plan_resumption
from labctl.storage import StoredRun

_NO_BEARING_ON_CALIBRATION = {"name", "faults", "limits", "interlocks", *RUN_SECTIONS}


@dataclass(frozen=True)
class RigChoice:
    """A rig file or preset (None is the simulated rig), and the dotted keys set on top."""

    file: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None

    def load(self) -> RigConfig:
        return load_rig(self.file, self.settings)


@dataclass(frozen=True, eq=False)
class KnownCalibration:
    """A calibration, and the settings of the rig for which it was measured or loaded."""

    calibration: Calibration
    config: RigConfig
    measurement: Measurement | None = None

    def fits(self, config: RigConfig) -> bool:
        return alike(config, self.config, but=_NO_BEARING_ON_CALIBRATION)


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


def check_jobs(jobs: Sequence[Job], runs_folder: Path) -> list[tuple[float, int]]:
    """The rig time in seconds and the disk in bytes that each run needs, or an InputError."""
    plans = check_queue([_placed(job, runs_folder / str(n)) for n, job in enumerate(jobs)])
    return [(plan.rig_time_s, plan.disk_bytes) for plan in plans]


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
