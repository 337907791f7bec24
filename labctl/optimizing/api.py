"""`labctl.optimize`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from threading import Event

from labctl.errors import InputError, RunError
from labctl.optimizing import files, picture
from labctl.optimizing.problem import Goal, Problem, make_problem
from labctl.optimizing.results import (
    PICTURE,
    PROTOCOL_CSV,
    PROTOCOL_TOML,
    SEARCH,
    SearchResults,
    error_of,
)
from labctl.optimizing.search import Search, SearchProgress
from labctl.paths import PathLike, new_directory, user_path
from labctl.rig.bench import checked_seed
from labctl.sweeping.engines import Settings, play_ensemble
from labctl.sweeping.executors import open_executor, worker_count
from labctl.sweeping.store import RESULTS_JSON, Store, open_store
from labctl.terminal import ProgressBar
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration
from protocols.regime import FIRST_SATURATED
from simulator.ensemble import EnsembleResult

JUDGED_ERASURES = 2**20
"""Of the protocol that was found, and of the plain ramps. Fewer if they are very long."""

_MOST_JUDGED_STEPS = 3e10
_JUDGING_SHARE = 0.1  # of the time
_TASKS_ON_A_CLUSTER = 32
_NEAR_A_LIMIT = 1e-4
_STATE = "state.json"


def optimize(
    minimize: Goal,
    *,
    max_error: float | None = None,
    x0: Sequence[float] | None = None,
    x1: Sequence[float] | None = None,
    damping: Sequence[float] | None = None,
    calibration: Calibration | PathLike | None = None,
    rig: PathLike | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    effort: float = 1.0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    on_progress: Callable[[SearchProgress], object] | None = None,
    stop: Event | None = None,
    settings: Settings | None = None,
    **parameters: object,
) -> SearchResults:
    """Find the erasure with the least "error", or the least "work" within `max_error`.

    The error is the share of shots in which any erasure fails. `x0`, `x1` and `damping` are pairs
    of bounds; without `damping` there is none. Further keywords are `duration_ms`, which is needed,
    `hold_ms`, `judge`, `X1` and `erasures`. The lever is that of `calibration` and `rig`, or else
    of `sim.f0_hz`, `sim.Q` and `sim.delay_us` in `settings`. No device is touched.

    The search is stored in `out` (by default under ./runs) as it goes, and the same call again
    continues it. Its time is in proportion to `effort`. `on_progress` is called often, in the
    caller's thread. Setting `stop` from another thread ends the call with a RunError.
    """
    cores = worker_count(workers, scheduler)
    seed = None if seed is None else checked_seed(seed)
    ranges, keys = {"x0": x0, "x1": x1, "damping": damping}, {**(settings or {}), **parameters}
    problem, measured, warnings = make_problem(
        minimize, max_error, ranges, keys, calibration, rig, effort
    )
    folder = new_directory(f"least-{minimize}") if out is None else out
    directory = user_path(folder, "the folder").absolute()
    with (
        open_executor(cores, scheduler) as each,
        open_store(SEARCH, directory, problem.definition(), seed) as store,
        ProgressBar(progress) as bar,
    ):

        def report(now: SearchProgress) -> None:
            if stop is not None and stop.is_set():
                raise RunError("the search was stopped")
            bar.advancing("Searching", now.describe(), now.done)
            if on_progress:
                on_progress(now)

        def searching(now: SearchProgress) -> None:
            report(replace(now, done=now.done * (1 - _JUDGING_SHARE)))

        bar.note("search", f"Searching in {directory}. To go on after a stop, name that folder.")
        tasks = cores if scheduler is None else _TASKS_ON_A_CLUSTER
        try:
            knots, trespass = _search(Search(problem, store.seed, each, tasks, searching), store)
            store.write(PROTOCOL_CSV, files.table_file(problem, knots))
            store.write(PROTOCOL_TOML, files.protocol_file(problem, knots, store.seed))
            found, ramps = _judge(problem, knots, store.seed, cores, report)
        except (RunError, OSError) as error:
            raise RunError(
                f'{str(error).rstrip(".")}. To go on, repeat it with the folder "{directory}"'
            ) from error

        warnings += _caveats(problem, found, trespass)
        if measured:
            warnings += measured.refusals(problem.protocol(knots))
        for suffix, content in picture.draw(problem, knots, store.seed, cores).items():
            store.write(f"{PICTURE}.{suffix}", content)
        results = SearchResults(problem, store.seed, directory, found, ramps, tuple(warnings))
        store.write_json(RESULTS_JSON, results.summary())
        stop = None  # too late
        report(SearchProgress("Done", 1.0, error_of(found)[0], found.work_sat_kT))
    return results


def _search(search: Search, store: Store) -> tuple[Floats, float]:
    if (state := store.read_json(_STATE)) is not None:
        try:
            search.restore(state)
        except (KeyError, TypeError, ValueError):
            path = store.directory / _STATE
            raise InputError(f"{path} is damaged: remove it to begin again") from None
    while not search.finished:
        search.run_leg()
        store.write_json(_STATE, search.state())
    return search.best()


def _caveats(problem: Problem, found: EnsembleResult, trespass: float) -> Iterator[str]:
    if trespass > _NEAR_A_LIMIT:
        yield f"About {trespass:.2g} of the erasures reach the rig's excursion or drive limit."
    if 1 < problem.table["erasures"] <= FIRST_SATURATED + 1:
        yield (
            "The energies are those of the last erasure alone, which always meets the same bit. "
            "The other bit may cost more or less. For the mean of both, set erasures to 7 or more."
        )
    at_most = 1 - found.success_rate_low[-1]
    if problem.max_error and error_of(found)[0] <= problem.max_error < at_most:
        yield f"These shots show only that the error is under {at_most:.2g}, with 95% confidence."


def _judge(
    problem: Problem,
    knots: Floats,
    seed: int,
    threads: int,
    report: Callable[[SearchProgress], object],
) -> list[EnsembleResult]:
    """The shape and the plain ramps on the whole engine, whose noise the search does not share."""
    protocols = [
        replace(problem.protocol(shape), hysteresis=problem.hysteresis)
        for shape in (knots, problem.ramps)
    ]
    shots = math.ceil(
        min(
            JUDGED_ERASURES * min(problem.effort * 10, 1) / problem.table["erasures"],
            _MOST_JUDGED_STEPS * problem.lever.step_us / (1e6 * protocols[0].duration_s),
        )
    )
    results: list[EnsembleResult] = []

    def progress(done: int) -> None:
        left = 1 - (len(results) + done / shots) / len(protocols)
        report(SearchProgress("Judging", 1 - _JUDGING_SHARE * left))

    for each in protocols:
        results.append(
            play_ensemble(each, problem.lever, shots, seed, threads=threads, progress=progress)
        )
    return results
