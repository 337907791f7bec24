"""What scripts call. Each function is the command of the same name."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

from labctl.controller import Controller
from labctl.controller.herald import Herald
from labctl.errors import InputError, RunError
from labctl.importing.analysing import ImportOptions, analyse_files
from labctl.paths import PathLike, user_path, user_paths
from labctl.rig.assembly import LeftUnsafeError, Rig
from labctl.rig.config import load_rig
from labctl.sequencer.plan import DEFAULT_SHOTS, Job, Plan, make_plan
from labctl.sequencer.resumption import plan_resumption
from labctl.storage.replay import is_run, load_results, reanalyse
from labctl.storage.schema import Keep
from labctl.terminal import ProgressBar
from labctl.values.calibration import Calibration
from labctl.values.results import Results

Settings = Mapping[str, Any]


def open_rig(
    rig: PathLike | None = None, *, seed: int | None = None, settings: Settings | None = None
) -> Rig:
    """Open a rig file or preset for several runs; by default, the simulated rig.

    Use it in a `with` block. The bias stays up between completed runs and is ramped off at the end.
    """
    config = load_rig(rig, settings)
    alarm = functools.partial(Herald().safety, config)
    try:
        opened = Rig(config, seed)
    except LeftUnsafeError as error:
        alarm(str(error))
        raise
    opened.on_left_unsafe = alarm
    return opened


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
    name: str = "",
    note: str = "",
    progress: bool = True,
    settings: Settings | None = None,
    **parameters: Any,
) -> Results:
    """Take a run, store it in `out` (by default under ./runs) and return its results.

    Further keywords are the protocol's parameters, such as `tau_ms=4`. `settings` takes any key of
    `--set`, such as `{"sim.Q": 10}`. The rig is calibrated first unless `calibration` is given.
    `name` and `note` are stored with the run, and `labctl.note` adds to them later.
    However this ends, the rig is left safe and the committed shots are kept.
    """
    path, opened = path_or_open(rig)
    values = {**(settings or {}), **parameters}
    job = Job(protocol, shots, values, path, seed, out, keep, calibration, realtime, name, note)
    plan = make_plan(job, opened.config if opened else None)
    with ProgressBar(progress) as bar:
        return _taken(Controller(bar, rig=opened).run(plan))


def check(
    protocol: PathLike,
    *,
    shots: int = DEFAULT_SHOTS,
    rig: Rig | PathLike | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    keep: Keep | None = None,
    calibration: Calibration | PathLike | None = None,
    realtime: bool = False,
    name: str = "",
    note: str = "",
    progress: bool = True,
    settings: Settings | None = None,
    **parameters: Any,
) -> Plan:
    """Raise the InputError that `run` would, or say what the run needs. Touches no device.

    It takes all the arguments of `run`, so that a script can pass the same ones to both.
    """
    path, opened = path_or_open(rig)
    values = {**(settings or {}), **parameters}
    job = Job(protocol, shots, values, path, seed, out, keep, calibration, realtime, name, note)
    return make_plan(job, opened.config if opened else None)


def resume(directory: PathLike, *, rig: PathLike | None = None, progress: bool = True) -> Results:
    """Finish a run that was stopped, failed or was killed. `rig` is its rig file, if that moved."""
    resumption = plan_resumption(directory, rig)
    with ProgressBar(progress) as bar:
        return _taken(Controller(bar).resume(resumption))


def load(directory: PathLike) -> Results:
    """The results of a stored run, finished or not, from the figures that it stored."""
    return load_results(user_path(directory, "the run"))


def analyze(
    source: PathLike | Iterable[PathLike],
    *,
    protocol: PathLike | None = None,
    calibration: Calibration | PathLike | None = None,
    channels: str | None = None,
    rate_hz: float | None = None,
    volts_per_count: float | None = None,
    start_ms: float | None = None,
    zero_nm: float | None = None,
    skip_corrupt: bool = False,
    progress: bool = False,
    settings: Settings | None = None,
    **parameters: Any,
) -> Results:
    """Work out results from records: a stored run's, or files from other acquisition software.

    Other software's files need a `protocol` (with its parameters) and a `calibration`. `start_ms`
    is how long after a record's first sample the protocol starts; by default it starts at the
    file's time 0. `zero_nm` holds x = 0 that far from the calibration's zero; by default its drift
    is followed. With `skip_corrupt`, damaged shots are left out, and listed in `left_out`.
    """
    paths = user_paths(source, "a run or record")
    if len(paths) > 1 and any(map(is_run, paths)):
        raise InputError("analyze takes one stored run at a time; report compares several")
    values = {**(settings or {}), **parameters}
    foreign = ImportOptions(
        protocol, calibration, channels, rate_hz, volts_per_count, start_ms, zero_nm
    )
    with ProgressBar(progress) as bar:
        on_shot = functools.partial(bar.counting, "Analysing")
        if not any(map(is_run, paths)):
            return analyse_files(paths, foreign, values, skip_corrupt, on_shot)
        if foreign not in (ImportOptions(), ImportOptions(zero_nm=0)):
            raise InputError("a stored run brings its own protocol, calibration and channels")
        return reanalyse(paths[0], values, skip_corrupt, on_shot)


def path_or_open(rig: Rig | PathLike | None) -> tuple[PathLike | None, Rig | None]:
    if not isinstance(rig, Rig):
        return rig, None
    if rig.closed:
        raise InputError("this rig has been closed")
    return None, rig


def _taken(results: Results | None) -> Results:
    if results is None:
        raise RunError("the run was stopped before it began")
    return results
