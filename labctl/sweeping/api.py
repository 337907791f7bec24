"""`labctl.simulate` and `labctl.sweep`."""

import logging
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from labctl.analysis.curves import X_BINS
from labctl.catalogue.labels import Identity
from labctl.errors import RunError
from labctl.paths import PathLike, new_directory, user_path
from labctl.recipes import load_recipe
from labctl.rig.bench import checked_seed
from labctl.sequencer.plan import DEFAULT_SHOTS
from labctl.sweeping.engines import (
    Engine,
    Settings,
    plan_ensemble,
    play_ensemble,
    run_point,
)
from labctl.sweeping.executors import Map, open_executor, worker_count
from labctl.sweeping.grid import Grid, checked_shots, describe_values, make_grid
from labctl.sweeping.results import SweepResults
from labctl.sweeping.simulation import Simulation
from labctl.sweeping.store import RESULTS_CSV, RESULTS_JSON, SWEEP, Store, open_store
from labctl.terminal import ProgressBar

_log = logging.getLogger(__name__)


def simulate(
    protocol: PathLike,
    *,
    shots: int = DEFAULT_SHOTS,
    seed: int | None = None,
    progress: bool = True,
    settings: Settings | None = None,
    **parameters: Any,
) -> Simulation:
    """Play a protocol on the ensemble engine: an ideal loop with no devices. Nothing is stored.

    Further keywords are the protocol's parameters, such as `tau_ms=4`. `settings` also takes
    `sim.f0_hz`, `sim.Q` and `sim.delay_us`, whose defaults are those of the simulated rig.
    """
    shots = checked_shots(shots)
    seed = secrets.randbits(31) if seed is None else checked_seed(seed)
    played, lever = plan_ensemble(load_recipe(protocol), {**(settings or {}), **parameters})
    with ProgressBar(progress) as bar:
        result = play_ensemble(
            played,
            lever,
            shots,
            seed,
            density_bins=X_BINS,
            progress=lambda done: bar.counting("Ensemble", done, shots),
        )
    label = Identity("", played.name, played.parameters, {"sim": lever.model_dump()}).label
    return Simulation(**vars(result), protocol=played, label=label)


def sweep(
    protocol: PathLike,
    scan: Mapping[str, str | Iterable[Any]],
    *,
    engine: Engine = "ensemble",
    shots: int = DEFAULT_SHOTS,
    seed: int | None = None,
    out: PathLike | None = None,
    calibration: Literal["nominal"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    settings: Settings | None = None,
    **parameters: Any,
) -> SweepResults:
    """Simulate every combination in `scan`, such as `{"tau_ms": [2, 4], "sim.Q": "5:100:8log"}`.

    Points are stored in `out` (by default under ./runs) as they finish, and the same call again
    does only those that are missing. They are spread over `workers` processes (by default one a
    core) or over the Dask cluster at `scheduler`; the results depend on neither. A point that fails
    is logged and left as NaN.
    """
    cores = worker_count(workers, scheduler)
    seed = None if seed is None else checked_seed(seed)
    grid = make_grid(protocol, scan, {**(settings or {}), **parameters}, engine, shots, calibration)
    folder = new_directory(f"sweep-{grid.name}") if out is None else out
    directory = user_path(folder, "the folder").absolute()
    with (
        open_executor(cores, scheduler) as each,
        open_store(SWEEP, directory, grid.definition(), seed) as store,
        ProgressBar(progress) as bar,
    ):
        return _run(grid, store, each, cores if scheduler is None else 1, bar)


def _run(grid: Grid, store: Store, each: Map, cores: int, bar: ProgressBar) -> SweepResults:
    points, values = grid.points(store.seed), grid.values
    stored = [store.load(index, point.seed) for index, point in enumerate(points)]
    missing = [index for index, found in enumerate(stored) if found is None]
    found = [
        stored[index] or {"values": values[index], "seed": point.seed, "error": "not run yet"}
        for index, point in enumerate(points)
    ]
    results = SweepResults(grid.definition(), store.seed, found, store.directory)
    # Cores that no point would get go to the ensemble engine's threads.
    tasks = [replace(points[index], threads=max(cores // len(missing), 1)) for index in missing]

    done = len(points) - len(missing)
    title = {"ensemble": "Ensemble", "rig": "Simulated rig"}[grid.setup.engine]
    bar.note("sweep", f"{len(missing)} of {len(points)} points to do, in {store.directory}")
    bar.counting(title, done, len(points), "point")
    try:
        for number, figures in each(run_point, grid.setup, tasks):
            index = missing[number]
            found[index] = {"values": values[index], "seed": points[index].seed, **figures}
            if "error" in figures:
                _log.warning("Failed at %s: %s", describe_values(values[index]), figures["error"])
            else:
                store.save(index, found[index])
            done += 1
            bar.counting(title, done, len(points), "point")
    except (RunError, OSError) as error:
        raise RunError(
            f"{str(error).rstrip('.')}. To go on, repeat this sweep with the folder "
            f'"{store.directory}"'
        ) from error
    finally:
        store.write_json(RESULTS_JSON, results.summary())
        store.write(RESULTS_CSV, results.table().to_csv())
    return results
