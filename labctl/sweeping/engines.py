"""One point on either engine. All that a worker needs travels with it, since it may be far away."""

import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

import protocols
from labctl.controller import Controller
from labctl.errors import InputError, RunError, translated_errors
from labctl.paths import PathLike
from labctl.recipes import load_recipe, split_settings
from labctl.rig.config import settable_keys
from labctl.sequencer import Listener
from labctl.sequencer.plan import Job, Plan, make_plan
from labctl.values.results import Results
from protocols.averages import Averages
from simulator import SimSettings, ensemble

Engine = Literal["ensemble", "rig"]
Settings = Mapping[str, Any]

_STEPS_PER_PERIOD = 500
_RIG = SimSettings()

# The vendor packages are set up for the whole process, and a Dask worker may have several threads.
_one_rig_at_a_time = threading.Lock()


class IdealLever(BaseModel):
    """The `sim.*` keys that an ideal loop can honour. Unlike a board, it may have no delay."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    f0_hz: float = Field(_RIG.f0_hz, ge=10, le=1e5)
    Q: float = Field(_RIG.Q, ge=0.1, le=1e6)
    delay_us: float = Field(_RIG.delay_us, ge=0, le=200)

    @property
    def step_us(self) -> float:
        return min(1.0, 1e6 / self.f0_hz / _STEPS_PER_PERIOD)


@dataclass(frozen=True)
class SweepSetup:
    """What all the points of a sweep share."""

    engine: Engine
    protocol: str
    """A built-in's name, or the name of the file whose bytes are `content`."""
    content: bytes | None = field(repr=False)
    shots: int
    calibration: Literal["nominal"] | None


@dataclass(frozen=True)
class Point:
    settings: Settings
    seed: int
    threads: int = 1


def plan_ensemble(
    recipe: protocols.Recipe, settings: Settings
) -> tuple[protocols.Protocol, IdealLever]:
    """Refuse whatever the ensemble engine would, and whatever it would have to ignore."""
    parameters, dotted = split_settings(settings)
    honoured = [f"sim.{name}" for name in IdealLever.model_fields]
    own = {name.casefold() for name in recipe.Parameters.model_fields}
    for key in parameters:
        for full in honoured:
            if key.casefold() not in own and f"sim.{key}".casefold() == full.casefold():
                raise InputError(f"unknown key {key!r}: did you mean {full!r}?")
    for key in dotted:
        if key.casefold() in map(str.casefold, honoured):
            continue
        if key.casefold() not in map(str.casefold, settable_keys()):
            raise InputError(f"unknown key {key!r}: {protocols.suggest(key, honoured)}")
        raise InputError(
            f"the ensemble engine has no devices, so it cannot honour {key}. Beside the "
            f"protocol's keys it takes {', '.join(honoured)}; the rig engine takes every key"
        )
    with translated_errors(), _ensemble_errors(InputError):
        lever = protocols.validate(
            IdealLever, {key[4:]: value for key, value in dotted.items()}, "sim."
        )
        protocol = recipe.build(parameters, f0_hz=lever.f0_hz, Q=lever.Q)
        ensemble.check_step(protocol, lever.f0_hz, lever.delay_us, lever.step_us)
    return protocol, lever


def play_ensemble(
    protocol: protocols.Protocol,
    lever: IdealLever,
    shots: int,
    seed: int,
    *,
    threads: int | None = None,
    density_bins: int = 0,
    progress: Callable[[int], object] | None = None,
) -> ensemble.EnsembleResult:
    with _ensemble_errors(RunError):
        return ensemble.simulate(
            protocol,
            shots=shots,
            **lever.model_dump(),
            step_us=lever.step_us,
            seed=seed,
            threads=threads,
            density_bins=density_bins,
            progress=progress,
        )


@contextmanager
def planned_on_rig(
    protocol: PathLike, shots: int, settings: Settings, seed: int, calibration: str | None
) -> Iterator[Plan]:
    """A run on the simulated rig, and never another, in a folder that lasts only for the block."""
    with tempfile.TemporaryDirectory(prefix="labctl-", ignore_cleanup_errors=True) as folder:
        yield make_plan(Job(protocol, shots, settings, None, seed, folder, "results", calibration))


def play_rig(plan: Plan, listener: Listener | None = None) -> Results:
    with _one_rig_at_a_time:
        try:
            results = Controller(listener).run(plan)
        except RunError as error:
            # The controller adds how to resume, but this run's folder is about to go.
            raise error.__cause__ if isinstance(error.__cause__, RunError) else error from None
    if results is None or not results.complete:
        raise RunError("the run was stopped")
    return results


def run_point(setup: SweepSetup, point: Point) -> dict[str, Any]:
    """The point's figures under the keys of `labctl run --json`, or else its "error"."""
    try:
        with _protocol_on_disk(setup) as source:
            if setup.engine == "ensemble":
                protocol, lever = plan_ensemble(load_recipe(source), point.settings)
                result = play_ensemble(
                    protocol, lever, setup.shots, point.seed, threads=point.threads
                )
                return result.summary()
            with planned_on_rig(
                source, setup.shots, point.settings, point.seed, setup.calibration
            ) as plan:
                summary = play_rig(plan).summary()
    except (InputError, RunError) as error:
        return {"error": str(error)}
    kept = {item.name for item in fields(Averages)} | {"simulated", "rig_time_s"}
    return {key: value for key, value in summary.items() if key in kept}


@contextmanager
def _protocol_on_disk(setup: SweepSetup) -> Iterator[PathLike]:
    if setup.content is None:
        yield setup.protocol
        return
    with tempfile.TemporaryDirectory(prefix="labctl-") as folder:
        path = Path(folder, setup.protocol)
        path.write_bytes(setup.content)
        yield path


@contextmanager
def _ensemble_errors(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except ensemble.EnsembleError as error:
        raise kind(str(error)) from None
