"""What scripts call. Each function is the command of the same name."""

from collections.abc import Mapping
from typing import Any

from labctl.analysis.results import Results
from labctl.calibration.record import Calibration
from labctl.errors import InputError, RunError
from labctl.rig.assembly import Rig
from labctl.rig.config import load_rig
from labctl.runs.plan import DEFAULT_SHOTS, Job, PathLike, Plan, make_plan
from labctl.runs.replay import load_results, reanalyse
from labctl.runs.resumption import plan_resumption
from labctl.runs.schema import Keep
from labctl.sequencer import Sequencer
from labctl.terminal import ProgressBar

Settings = Mapping[str, Any]


def open_rig(
    rig: PathLike | None = None, *, seed: int | None = None, settings: Settings | None = None
) -> Rig:
    """Open a rig file or preset for several runs; by default, the simulated rig.

    Use it in a `with` block. The bias stays up between completed runs and is ramped off at the end.
    """
    return Rig(load_rig(rig, settings), seed)


def run(
    protocol: PathLike,
    *,
    shots: int = DEFAULT_SHOTS,
    rig: Rig | PathLike | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    keep: Keep | None = None,
    calibration: Calibration | PathLike | None = None,
    realtime: bool = False,
    progress: bool = True,
    settings: Settings | None = None,
    **parameters: Any,
) -> Results:
    """Take a run, store it in `out` (by default under ./runs) and return its results.

    Further keywords are the protocol's parameters, such as `tau_ms=4`. `settings` takes any key of
    `--set`, such as `{"sim.Q": 10}`. The rig is calibrated first unless `calibration` is given.
    However this ends, the rig is left safe and the committed shots are kept.
    """
    path, opened = _path_or_open(rig)
    values = {**(settings or {}), **parameters}
    job = Job(protocol, shots, values, path, seed, out, keep, calibration, realtime)
    plan = make_plan(job, opened.config if opened else None)
    with ProgressBar(progress) as bar:
        return _taken(Sequencer(bar, rig=opened).run(plan))


def check(
    protocol: PathLike,
    *,
    shots: int = DEFAULT_SHOTS,
    rig: Rig | PathLike | None = None,
    out: PathLike | None = None,
    keep: Keep | None = None,
    calibration: Calibration | PathLike | None = None,
    settings: Settings | None = None,
    **parameters: Any,
) -> Plan:
    """Raise the InputError that `run` would, or say what the run needs. Touches no device."""
    path, opened = _path_or_open(rig)
    job = Job(
        protocol, shots, {**(settings or {}), **parameters}, path, None, out, keep, calibration
    )
    return make_plan(job, opened.config if opened else None)


def resume(directory: PathLike, *, rig: PathLike | None = None, progress: bool = True) -> Results:
    """Finish a run that was stopped, failed or was killed. `rig` is its rig file, if that moved."""
    resumption = plan_resumption(directory, rig)
    with ProgressBar(progress) as bar:
        return _taken(Sequencer(bar).resume(resumption))


def load(directory: PathLike) -> Results:
    """The results of a stored run, finished or not, from the figures that it stored."""
    return load_results(directory)


def analyze(directory: PathLike) -> Results:
    """The results of a stored run, worked out again from its records."""
    return reanalyse(directory)


def _path_or_open(rig: Rig | PathLike | None) -> tuple[PathLike | None, Rig | None]:
    if not isinstance(rig, Rig):
        return rig, None
    if rig.closed:
        raise InputError("this rig has been closed")
    return None, rig


def _taken(results: Results | None) -> Results:
    if results is None:
        raise RunError("the run was stopped before it began")
    return results
