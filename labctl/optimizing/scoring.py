"""What a shape costs, from shots on the ensemble engine's lean path. Workers run `play`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labctl.optimizing.problem import Problem
from labctl.optimizing.shapes import controls_at, roughness
from labctl.sweeping.executors import Map
from labctl.values.arrays import Floats
from protocols.regime import FIRST_SATURATED
from simulator import noise
from simulator.ensemble_kernel import LANES, Singles
from simulator.ensemble_lean import Outcomes, Trial, play_tables

AIM = 0.75
"""The share of `max_error` that the search aims at, so that fresh noise still comes under it."""

_MOST_STREAMS = 16
_ROUGHNESS_COST = 0.002  # enough to flatten the knots that make no difference
_REACH_BLUR = 0.015


@dataclass(frozen=True)
class Fidelity:
    """How closely, and on how many shots, each shape is played."""

    budget: float
    """Steps in all, over every shot."""
    steps: int
    """Of the table, at least."""
    steps_per_period: int
    most_erasures: int
    blur: float
    """A failure is counted smoothly, over this margin in sigma0, so that a near miss counts too."""
    caution: float
    """Reaching a limit of the rig counts as this many failures. Too many, too soon, and the
    search learns to do nothing."""
    heating: float = 1.0
    """Under the goal of least error the bath is this much hotter, which makes failures common."""


class Tally(NamedTuple):
    """Means over the erasures that a surviving shot began, with one value for each shape."""

    risk: Floats
    """The chance of failure, blurred."""
    failures: Floats
    trespass: Floats
    """The chance to reach a limit of the rig, blurred."""
    work: Floats
    """Over the permanent regime. Failed erasures count too, or work could be hidden in them."""


class Task(NamedTuple):
    knots: Floats
    fidelity: Fidelity
    seed: np.random.SeedSequence
    streams: list[int]
    """Each has noise and a lever of its own, the same for every shape."""


def layout(problem: Problem, fidelity: Fidelity) -> tuple[int, int, int]:
    """The table's steps, the number of streams, and the batches of shots in each."""
    duration_us, trial = 1e3 * problem.table["duration_ms"], make_trial(problem, fidelity)
    steps = max(fidelity.steps, fidelity.steps_per_period * trial.duration / math.tau)
    steps = math.ceil(min(steps, duration_us / problem.lever.step_us))
    batches = fidelity.budget / (LANES * trial.erasures * (steps + trial.hold_steps))
    # Setting a stream up costs as much as playing a batch through one erasure.
    streams = int(np.clip(round(batches * min(trial.erasures / 4, 1)), 1, _MOST_STREAMS))
    return steps, streams, max(round(batches / streams), 1)


def make_trial(
    problem: Problem, fidelity: Fidelity, f0: float = 1, Q: float = 1, delay_us: float = 0
) -> Trial:
    """For a lever whose f0 and Q are so many times the problem's, and whose delay is longer."""
    table, lever, least_error = problem.table, problem.lever, problem.minimize == "error"
    per_ms = math.tau * lever.f0_hz * f0 / 1e3
    # A wide start finds the rare shots that fail. But after one erasure it is all but forgotten.
    spread = 1.0 if table["erasures"] > 1 else 1.7 / fidelity.heating**0.5 if least_error else 1.25
    return Trial(
        Q=lever.Q * Q,
        delay=max(lever.delay_us + delay_us, 0) * per_ms / 1e3,
        hysteresis=problem.hysteresis,
        duration=table["duration_ms"] * per_ms,
        hold=table["hold_ms"] * per_ms,
        X1=table["X1"],
        judged_throughout=table["judge"] == "throughout",
        erasures=min(table["erasures"], fidelity.most_erasures),
        x_limit=problem.x_limit or math.inf,
        drive_limit=problem.drive_limit or math.inf,
        bath=fidelity.heating if least_error else 1.0,
        spread=spread,
        with_work=not least_error,
    )


def play(problem: Problem, task: Task) -> Floats:
    """Sums with the shape (streams, sums, shapes)."""
    steps, _, batches = layout(problem, task.fidelity)
    times = (np.arange(steps) + 0.5) / steps
    controls = np.array([controls_at(knots, times).T for knots in task.knots])
    scatter, sums = problem.scatter, []
    for stream in task.streams:
        state = noise.new_state(task.seed, stream)
        f0, Q, gain, zero, delay = noise.normals(state, 5).tolist()
        trial = make_trial(
            problem,
            task.fidelity,
            math.exp(f0 * scatter.f0_share),
            math.exp(Q * scatter.Q_share),
            delay * scatter.delay_us,
        )
        played = controls * [1, math.exp(gain * scatter.gain_share), 1]
        played[..., 0] += zero * scatter.zero_sigma0
        sums.append(_sums(play_tables(trial, played, batches, state), trial, task.fidelity.blur))
    return np.array(sums)


def _sums(outcomes: Outcomes, trial: Trial, blur: float) -> Floats:
    """Those behind a Tally, then the two counts to divide them by."""
    shapes, saturated = len(outcomes.margin), min(FIRST_SATURATED, trial.erasures - 1)
    failed = ~(outcomes.margin >= 0)
    weight = np.tile(outcomes.weight, (shapes, trial.erasures, 1, 1))
    weight[:, 1:] *= ~np.logical_or.accumulate(failed[:, :-1], axis=1)

    def total(values: Singles, first: int = 0) -> Floats:
        return np.einsum("sebl,sebl->seb", values[:, first:], weight[:, first:]).sum((1, 2), float)

    none, watched = np.zeros(shapes), min(trial.x_limit, trial.drive_limit) < math.inf
    with np.errstate(all="ignore"):  # a damping that is unstable overflows
        return np.array(
            [
                total(_below_zero(outcomes.margin, blur)),
                total(failed.astype(np.float32)),
                total(_below_zero(1 - outcomes.reach, _REACH_BLUR)) if watched else none,
                total(outcomes.work, saturated) if trial.with_work else none,
                weight.sum(3).sum((1, 2), float),
                weight[:, saturated:].sum(3).sum((1, 2), float),
            ]
        )


def _below_zero(values: Singles, blur: float) -> Singles:
    """A step from 1 to 0, made smooth. NaN counts as below."""
    scaled = np.fmin(np.fmax(values * np.float32(1 / blur), -40), 60)
    return 1 / (1 + np.exp(scaled, out=scaled))


def tally(
    problem: Problem,
    groups: Sequence[Floats],
    fidelity: Fidelity,
    seed: np.random.SeedSequence,
    each: Map,
    workers: int,
) -> list[Tally]:
    """Play every group of shapes on the same noise. How the work is split changes no digit."""
    streams = layout(problem, fidelity)[1]
    parts = math.ceil(workers / len(groups))
    by_stream = np.array_split(np.arange(streams), min(parts, streams))
    by_shape = min(math.ceil(parts / len(by_stream)), *map(len, groups))
    tasks = [
        Task(knots, fidelity, seed, some.tolist())
        for group in groups
        for some in by_stream
        for knots in np.array_split(group, by_shape)
    ]
    done = dict(each(play, problem, tasks))
    pieces = (done[number] for number in range(len(tasks)))
    tallies = []
    for _ in groups:
        rows = [np.dstack([next(pieces) for _ in range(by_shape)]) for _ in by_stream]
        *sums, work, begun, saturated = np.cumsum(np.vstack(rows), axis=0)[-1]  # in a fixed order
        tallies.append(Tally._make([*(sums / begun), work / np.maximum(saturated, 1)]))
    return tallies


def cost(problem: Problem, fidelity: Fidelity, knots: Floats, found: Tally) -> Floats:
    """Lower is better. Its unit is a factor of e in the error, or else a kT."""
    risk = found.risk + fidelity.caution * found.trespass
    if problem.minimize == "error":
        total = np.log(risk)
    else:
        allowed = AIM * (1 - (1 - (problem.max_error or 0)) ** (1 / problem.table["erasures"]))
        excess = np.log(np.maximum(risk / allowed, 1))
        # Steep enough that no saving of work pays for missing the goal by far.
        total = found.work + 5 * excess * (1 + excess)
    total += _ROUGHNESS_COST * roughness(knots, problem.bounds)
    return np.nan_to_num(total, nan=1e30, posinf=1e30, neginf=1e30)
