"""The search: several lines of CMA-ES set out from plain ramps, and the best is refined.

It goes in legs. A leg starts the strategy afresh from a line's mean and covariance, which are plain
numbers, so the search can be stored after each leg and continued as if it had never stopped.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import cma
import numpy as np

from labctl.optimizing import scoring, shapes
from labctl.optimizing.problem import Problem
from labctl.optimizing.scoring import Fidelity, Tally
from labctl.sweeping.executors import Map
from labctl.values.arrays import Floats

GENERATIONS = 40
"""Of one leg."""
KNOTS = 16
"""At first. The stage that refines puts one more in every gap."""

_FIRST_SIZES = {"error": (0.25, 0.5), "work": (0.06, 0.3)}  # of the first and the last line's steps
_REFINED_SIZE = 0.3  # of the steps after more knots were added, as a share of those before


@dataclass(frozen=True)
class Stage:
    name: str
    lines: int
    legs: int
    population: int
    fidelity: Fidelity
    refines: bool = False

    @property
    def weight(self) -> float:
        """In proportion to the time of one leg. All but playing costs a shape a million steps."""
        return self.lines * self.population * (self.fidelity.budget + 1e6)


STAGES = (
    Stage("Exploring", 12, 4, 64, Fidelity(3.5e5, 96, 64, 8, 0.25, caution=1, heating=1.4)),
    Stage("Comparing", 6, 4, 48, Fidelity(1.6e6, 144, 80, 12, 0.25, caution=3, heating=1.2)),
    Stage("Refining", 2, 5, 64, Fidelity(4e6, 240, 112, 16, 0.2, caution=10, heating=1.1), True),
    Stage("Polishing", 1, 4, 48, Fidelity(1.4e7, 450, 160, 64, 0.1, caution=30)),
)
_RANKING = replace(STAGES[-1].fidelity, budget=5e8)
_GLANCE = 0.02  # the share of that budget that is enough for showing progress


class Line(NamedTuple):
    """A cloud of genes: `mean + factor @ normals`."""

    mean: Floats
    factor: Floats


@dataclass(frozen=True)
class SearchProgress:
    """Where a search stands. The figures are rough, and are those of its best line."""

    stage: str
    done: float
    """From 0 to 1."""
    error: float = math.nan
    work_kT: float = math.nan
    """Known only if it is what the search minimises."""

    def describe(self) -> str:
        figures = (("error {:.2g}", self.error), ("work {:.3f} kT", self.work_kT))
        known = (text.format(value) for text, value in figures if math.isfinite(value))
        return ", ".join([self.stage, *known])


class Search:
    """`report` is called in every generation, and may raise to stop the search."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        each: Map,
        workers: int,
        report: Callable[[SearchProgress], object],
    ) -> None:
        self._problem, self._seed, self._report = problem, seed, report
        self._each, self._workers = each, workers
        stages = [_scaled(stage, problem.effort) for stage in STAGES]
        self._legs = [(stage, leg) for stage in stages for leg in range(stage.legs)]
        self._progress = SearchProgress(stages[0].name, 0.0)
        self._done = 0
        self._lines = self._first_lines(stages[0].lines)
        self._finalists: list[Floats] = []

    @property
    def finished(self) -> bool:
        return self._done == len(self._legs)

    def state(self) -> dict[str, Any]:
        return {
            "legs": self._done,
            "lines": [[part.tolist() for part in line] for line in self._lines],
            "finalists": [genes.tolist() for genes in self._finalists],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError for what `state` cannot have given."""
        self._done = int(state["legs"])
        self._lines = [Line(*(np.array(part, float) for part in line)) for line in state["lines"]]
        self._finalists = [np.array(genes, float) for genes in state["finalists"]]
        if not (self._lines and 0 < self._done <= len(self._legs)):
            raise ValueError
        self._knots([line.mean + line.factor @ line.mean for line in self._lines] + self._finalists)

    def run_leg(self) -> None:
        stage, leg = self._legs[self._done]
        lines = self._lines
        if leg == 0 and len(lines) > stage.lines:
            order = self._rank(self._knots([line.mean for line in lines]), 0.4)[0]
            lines = [lines[index] for index in order[: stage.lines]]
        if leg == 0 and stage.refines:
            lines = [self._refined(line) for line in lines]
        self._lines = self._evolved(lines, stage)
        if stage is self._legs[-1][0]:
            self._finalists += [line.mean for line in self._lines]

        order, found = self._rank(self._knots([line.mean for line in self._lines]), _GLANCE)
        error = 1 - (1 - min(found.failures[order[0]], 1)) ** self._problem.table["erasures"]
        work_kT = found.work[order[0]] if self._problem.minimize == "work" else math.nan
        self._progress = replace(self._progress, error=float(error), work_kT=float(work_kT))
        self._done += 1

    def best(self) -> tuple[Floats, float]:
        """The best knots, which may be the plain ramps, and their chance to reach a limit."""
        problem, later = self._problem, self._finalists[len(self._finalists) // 2 :]
        knots = list(self._knots([*self._finalists, np.mean(later, axis=0)]))
        padding = knots[0].shape[1] - problem.ramps.shape[1]
        ramps = np.pad(problem.ramps, [(0, 0), (0, padding)], "edge")
        order, found = self._rank(np.array([*knots, ramps]), 1.0)
        best = [*knots, problem.ramps][order[0]]
        return shapes.rounded(best, problem.bounds), float(found.trespass[order[0]])

    def _first_lines(self, count: int) -> list[Line]:
        problem, times = self._problem, np.linspace(0, 1, KNOTS)
        knots = np.vstack([times, shapes.controls_at(problem.ramps, times)])
        genes = shapes.to_genes(knots, problem.bounds)
        sizes = np.geomspace(*_FIRST_SIZES[problem.minimize], count)
        return [Line(genes, size * _smooth_factor(genes.size, KNOTS)) for size in sizes]

    def _refined(self, line: Line) -> Line:
        knots = shapes.halved(self._knots([line.mean])[0])
        genes = shapes.to_genes(knots, self._problem.bounds)
        size = _REFINED_SIZE * np.linalg.norm(line.factor) / math.sqrt(line.mean.size)
        return Line(genes, size * _smooth_factor(genes.size, knots.shape[1]))

    def _evolved(self, lines: Sequence[Line], stage: Stage) -> list[Line]:
        strategies = [
            _strategy(line.mean.size, stage.population, self._noise(0, number))
            for number, line in enumerate(lines)
        ]
        weights = [each.weight for each, _ in self._legs]
        for generation in range(GENERATIONS):
            done = sum(weights[: self._done]) + weights[self._done] * generation / GENERATIONS
            self._progress = replace(self._progress, stage=stage.name, done=done / sum(weights))
            self._report(self._progress)
            asked = [strategy.ask() for strategy in strategies]
            groups = [
                self._knots(line.mean + np.array(steps) @ line.factor.T)
                for line, steps in zip(lines, asked, strict=True)
            ]
            tallies = self._tally(groups, stage.fidelity, self._noise(1, generation))
            costs = map(partial(scoring.cost, self._problem, stage.fidelity), groups, tallies)
            for strategy, steps, cost in zip(strategies, asked, costs, strict=True):
                strategy.tell(steps, cost.tolist())
        return [_moved(*pair) for pair in zip(lines, strategies, strict=True)]

    def _rank(self, knots: Floats, share: float) -> tuple[Sequence[int], Tally]:
        """Best first, on many shots that no generation has seen."""
        budget = _RANKING.budget * share * math.sqrt(min(self._problem.effort, 1))
        (found,) = self._tally([knots], replace(_RANKING, budget=budget), self._noise(2))
        costs = scoring.cost(self._problem, _RANKING, knots, found)
        return np.argsort(costs, stable=True).tolist(), found

    def _tally(
        self, groups: Sequence[Floats], fidelity: Fidelity, seed: np.random.SeedSequence
    ) -> list[Tally]:
        return scoring.tally(self._problem, groups, fidelity, seed, self._each, self._workers)

    def _knots(self, genes: Floats | Sequence[Floats]) -> Floats:
        return shapes.to_knots(np.array(genes), self._problem.bounds)

    def _noise(self, *use: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._seed, spawn_key=(self._done, *use))


def _scaled(stage: Stage, effort: float) -> Stage:
    """Effort goes in equal shares to more legs and to more lines, or more shots for a lone line."""
    share = math.sqrt(effort)
    lines = max(round(stage.lines * share), 1) if stage.lines > 1 else 1
    budget = stage.fidelity.budget * (share if lines == 1 else 1)
    fidelity = replace(stage.fidelity, budget=budget)
    return replace(stage, lines=lines, legs=max(round(stage.legs * share), 1), fidelity=fidelity)


def _smooth_factor(genes: int, knots: int) -> Floats:
    """Neighbouring knots of one control move together, which finds broad features first."""
    gaps = np.subtract.outer(np.arange(knots), np.arange(knots))
    covariance = np.exp(-(gaps**2) / 8) + np.eye(knots) / 4
    return np.kron(np.eye(genes // knots), np.linalg.cholesky(covariance)).astype(float)


def _strategy(size: int, population: int, seed: np.random.SeedSequence) -> Any:
    """It is given a generator of its own, and so leaves NumPy's global one alone."""
    rng = np.random.default_rng(seed)
    options = {
        "popsize": population,
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": math.nan,
        "verbose": -9,
    }
    return cma.CMAEvolutionStrategy(np.zeros(size), 1.0, options)


def _moved(line: Line, strategy: Any) -> Line:
    covariance = strategy.sigma_vec.transform_covariance_matrix(strategy.sm.covariance_matrix)
    factor = line.factor @ np.linalg.cholesky(covariance) * strategy.sigma
    return Line(line.mean + line.factor @ strategy.mean, factor)
