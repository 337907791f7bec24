"""The runs behind the figures: the paper's own on the simulated rig, the map on the ensemble."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from labctl import theory
from labctl.sequencer import Listener, Progress
from labctl.sweeping import engines
from labctl.sweeping.executors import open_executor
from labctl.values.arrays import Floats
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from simulator.ensemble import EnsembleResult

BARRIER_KT = 5.0
"""Of the double well in the paper's first figure."""
Q_AT_TAU_MS = {6: 90.0, 4: 80.0, 3: 90.0, 2: 90.0, 1: 90.0}
"""The paper gives Q only as 80 to 100, fitted to each run, and calls one run both 2 and 3 ms."""
CONVERGING_MS = (6, 4)
EXAMPLE_FAILS_AFTER = 22
"""The paper's example of a trajectory fails after this many erasures."""
RELIABLE = 0.99

OnTask = Callable[[str, int, int], object]
"""Called with an engine's name, its runs that are done and their total."""


@dataclass(frozen=True)
class Effort:
    calibration: Literal["nominal"] | None
    repeated_shots: int
    well_shots: int
    single_shots: int
    single_ensemble_shots: int
    map_shots: int
    map_Q: tuple[float, ...]
    map_tau_ms: tuple[float, ...]
    model_subdivision: int
    """The model's map has this many steps for each of the simulation's."""


FULL = Effort(
    calibration=None,
    repeated_shots=2000,
    well_shots=200,
    single_shots=4000,
    single_ensemble_shots=100_000,
    map_shots=512,
    map_Q=(2, 3, 4.5, 6.5, 9, 12, 16, 22, 30, 45, 65, 90, 135, 200),
    map_tau_ms=(14, 9, 6, 4, 3, 2, 1.4, 1, 0.7),
    model_subdivision=6,
)
QUICK = Effort(
    calibration="nominal",
    repeated_shots=60,
    well_shots=20,
    single_shots=300,
    single_ensemble_shots=4096,
    map_shots=256,
    map_Q=(3, 6.5, 12, 22, 45, 90),
    map_tau_ms=(6, 2, 1),
    model_subdivision=3,
)


@dataclass(frozen=True, eq=False)
class Map:
    """The permanent regime over Q (rows) and tau (columns)."""

    Q: Floats
    tau_ms: Floats
    work_kT: Floats
    success: Floats
    """The chance that one more erasure succeeds; 0 if no shot came so far."""

    @property
    def speed(self) -> Floats:
        return np.array([theory.Erasure(tau_ms=tau_ms).speed for tau_ms in self.tau_ms])

    @property
    def best_Q(self) -> Floats:
        """For each tau, the least work among reliable points, placed by a parabola in log Q."""
        best = np.full(self.tau_ms.size, np.nan)
        for column, work in enumerate(np.where(self.success >= RELIABLE, self.work_kT, np.nan).T):
            if np.isfinite(work).any():
                row = int(np.nanargmin(work))
                near = slice(max(row - 1, 0), row + 2)
                best[column] = self.Q[row]
                if np.isfinite(work[near]).sum() == 3:
                    bend, slope, _ = np.polyfit(np.log(self.Q[near]), work[near], 2)
                    best[column] = np.exp(-slope / (2 * bend))
        return best


@dataclass(frozen=True, eq=False)
class Measurements:
    seed: int
    effort: Effort
    well: Results
    single: Results
    single_ensemble: EnsembleResult
    repeated: dict[int, Results]
    """By tau in ms."""
    example: SingleShot
    """Of the run at 4 ms."""
    warmer_4ms: dict[str, Any]
    """The summary of that run on the ensemble engine at Q = 90, to show how much Q matters."""
    map_points: list[dict[str, Any]]
    simulated_map: Map
    model_map: Map


@dataclass(frozen=True)
class _Task:
    play: Callable[["_Task", int], Any]
    protocol: str
    shots: int
    settings: dict[str, Any]
    calibration: str | None = None


def measure(seed: int, effort: Effort, workers: int, on_task: OnTask) -> Measurements:
    def on_rig(protocol: str, shots: int, **settings: float) -> _Task:
        return _Task(_on_rig, protocol, shots, settings, effort.calibration)

    def repeated(shots: int, tau_ms: float, Q: float, **more: float) -> _Task:
        return _Task(_summary, "repeated-erasure", shots, {"tau_ms": tau_ms, "sim.Q": Q, **more})

    grid = [(Q, tau_ms) for Q in effort.map_Q for tau_ms in effort.map_tau_ms]
    # The long ones first, so that no core is left with one at the end.
    tasks: dict[Any, _Task] = {
        **{
            tau_ms: on_rig("repeated-erasure", effort.repeated_shots, tau_ms=tau_ms, **{"sim.Q": Q})
            for tau_ms, Q in Q_AT_TAU_MS.items()
        },
        "single": on_rig("single-erasure", effort.single_shots),
        "well": on_rig(
            "equilibrium", effort.well_shots, X1=(2 * BARRIER_KT) ** 0.5, duration_ms=1e3
        ),
        "single ensemble": _Task(_on_ensemble, "single-erasure", effort.single_ensemble_shots, {}),
        "warmer": repeated(effort.repeated_shots, 4, 90),
        # With no delay, like the model that it stands beside.
        **{(Q, tau): repeated(effort.map_shots, tau, Q, **{"sim.delay_us": 0}) for Q, tau in grid},
    }
    done = _play_all(tasks, seed, workers, on_task)
    points = [{"Q": Q, "tau_ms": tau_ms, **done[Q, tau_ms]} for Q, tau_ms in grid]
    return Measurements(
        seed=seed,
        effort=effort,
        well=done["well"][0],
        single=done["single"][0],
        single_ensemble=done["single ensemble"],
        repeated={tau_ms: done[tau_ms][0] for tau_ms in Q_AT_TAU_MS},
        example=done[4][1],
        warmer_4ms=done["warmer"],
        map_points=points,
        simulated_map=_simulated_map(effort, points),
        model_map=_model_map(effort),
    )


def model_of(results: Results) -> theory.Prediction:
    """The RE model at the simulator's own constants, so with nothing fitted or measured."""
    tau_ms = results.protocol.parameters["tau_ms"]
    Q = Q_AT_TAU_MS.get(tau_ms, theory.Erasure.Q)
    return theory.repeated_erasure(theory.Erasure(**results.protocol.parameters, Q=Q))


def _play_all(tasks: dict[Any, _Task], seed: int, workers: int, on_task: OnTask) -> dict[Any, Any]:
    # A run on the rig takes as long as dozens of the rest, so the two kinds are counted in turn.
    on_rig = {name for name, task in tasks.items() if task.play is _on_rig}
    names, done = list(tasks), {}
    on_task("Simulated rig", 0, len(on_rig))
    with open_executor(workers) as each:
        for index, result in each(_play, seed, list(enumerate(tasks.values()))):
            done[names[index]] = result
            if names[index] in on_rig:
                on_task("Simulated rig", len(on_rig & done.keys()), len(on_rig))
            if on_rig <= done.keys():
                on_task("Ensemble", len(done) - len(on_rig), len(tasks) - len(on_rig))
    return done


def _play(seed: int, numbered: tuple[int, _Task]) -> Any:
    number, task = numbered
    return task.play(task, int(np.random.SeedSequence([seed, number]).generate_state(1)[0]))


class _Example(Listener):
    """Keeps the shot that fails nearest to where the paper's example does."""

    shown: SingleShot | None = None
    _miss = np.inf

    def began(self, results: Results) -> None:
        self._t_ms, self._protocol = results.curves.t_ms, results.protocol
        self._starts_ms = np.array([each.start_s * 1e3 for each in results.protocol.operations])

    def shot(self, progress: Progress) -> None:
        points, failed = progress.trajectory.surviving_points, None
        if points < self._t_ms.size:
            failed = int(np.abs(self._starts_ms - self._t_ms[points]).argmin())
        miss = np.inf if failed is None else abs(failed - EXAMPLE_FAILS_AFTER)
        if self.shown is None or miss < self._miss:
            self.shown = SingleShot(
                number=progress.shots - 1,
                t_ms=self._t_ms,
                x=progress.trajectory.x.copy(),
                v=progress.trajectory.v.copy(),
                # Only the first failure is known here, and only it is drawn.
                success=np.arange(self._starts_ms.size) != failed,
                protocol=self._protocol,
                simulated=True,
            )
            self._miss = miss


def _on_rig(task: _Task, seed: int) -> tuple[Results, SingleShot | None]:
    example = _Example()
    with engines.planned_on_rig(
        task.protocol, task.shots, task.settings, seed, task.calibration
    ) as plan:
        return engines.play_rig(plan, example), example.shown


def _on_ensemble(task: _Task, seed: int) -> EnsembleResult:
    protocol, lever = engines.plan_ensemble(engines.load_recipe(task.protocol), task.settings)
    return engines.play_ensemble(protocol, lever, task.shots, seed, threads=1)


def _summary(task: _Task, seed: int) -> dict[str, Any]:
    return _on_ensemble(task, seed).summary()


def _simulated_map(effort: Effort, points: list[dict[str, Any]]) -> Map:
    shape = len(effort.map_Q), len(effort.map_tau_ms)
    rates = np.array([point["success_rate"] for point in points])
    # Of the erasures from the sixth on that a surviving shot began, the share that succeeded.
    succeeded, begun = rates[:, 5:].sum(axis=1), rates[:, 4:-1].sum(axis=1)
    success = np.divide(succeeded, begun, out=np.zeros(begun.size), where=begun > 0)
    work = np.array([point["work_sat_kT"] for point in points], float)
    Q, tau_ms = np.array(effort.map_Q, float), np.array(effort.map_tau_ms, float)
    return Map(Q, tau_ms, work.reshape(shape), success.reshape(shape))


def _model_map(effort: Effort) -> Map:
    def finer(values: tuple[float, ...]) -> Floats:
        steps = np.arange((len(values) - 1) * effort.model_subdivision + 1)
        return np.exp(
            np.interp(steps / effort.model_subdivision, range(len(values)), np.log(values))
        )

    Q, tau_ms = finer(effort.map_Q), finer(effort.map_tau_ms)
    found = theory.cost_map(Q, tau_ms)
    return Map(Q, tau_ms, found.work_kT, found.success)
