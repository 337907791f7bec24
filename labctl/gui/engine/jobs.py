"""Sees to it that what is planned is what the window shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from labctl.catalogue.labels import Identity
from labctl.controller import Controller
from labctl.controller.queue_file import check_queue
from labctl.errors import InputError
from labctl.gui.engine.choice import FileChangedError, RigChoice, digest
from labctl.recipes import load_recipe
from labctl.sequencer.plan import Job, Plan, make_plan
from labctl.sequencer.resumption import Resumption, plan_resumption
from labctl.storage import StoredRun
from protocols import Recipe


@dataclass(frozen=True)
class Checked:
    """What a queued run needs, and the digest of the protocol for which that was worked out."""

    rig_time_s: float
    disk_bytes: int
    digest: str
    identity: Identity


def plan_as_shown(controller: Controller, job: Job, choice: RigChoice, shown: str | None) -> Plan:
    """Refuses files that are not as the window read them. `shown` is the protocol's digest."""

    def check(recipe: Recipe) -> None:
        choice.check()
        if shown not in (None, digest(recipe)):
            raise FileChangedError(job.protocol)

    try:
        plan = controller.plan(choice.place(job))
    except InputError:
        check(load_recipe(job.protocol))  # the change is the likelier cause
        raise
    check(plan.recipe)
    return plan


def check_jobs(jobs: Sequence[Job], runs_folder: Path) -> list[Checked]:
    """Raises InputError if any run is bad."""
    plans = check_queue(jobs, runs_folder)
    return [
        Checked(plan.rig_time_s, plan.disk_bytes, digest(plan.recipe), plan.identity)
        for plan in plans
    ]


def check_each(jobs: Mapping[str, Job], choice: RigChoice, runs_folder: Path) -> None:
    """Before they join the queue, which one bad run would block. The keys say which is which."""
    for which, job in jobs.items():
        try:
            make_plan(choice.place(job), runs_folder=runs_folder)
        except InputError as error:
            raise InputError(f"{which}: {error}" if which else str(error)) from None


def plan_resuming(directory: Path, choice: RigChoice) -> Resumption:
    """The window must never drive another kind of rig than the one it shows."""
    simulated = StoredRun(directory).manifest["simulated"]
    if simulated != choice.load().simulated:
        kind = "a simulated" if simulated else "a real"
        raise InputError(f"{directory} was taken on {kind} rig: choose that rig in the Rig menu")
    return plan_resumption(directory, None if simulated else choice.file)
