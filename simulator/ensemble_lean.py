"""The ensemble engine's lean path: many erasure tables on the same noise, and little else.

The steps are those of `ensemble_kernel`. What makes them cheap is that the noise is drawn once for
all the tables, that no heat, K or curve is kept, and that the hold takes long steps.

Every erasure leads to state 0, and before each the shots are mirrored at random. That is the same
as random targets, so no table can gain from the order in which they come.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from firmware.jit import kernel
from simulator import noise
from simulator.ensemble_batch import boltzmann, make_loop
from simulator.ensemble_kernel import (
    LANES,
    LAST_SIDE,
    MARGIN,
    NOISE,
    WORK,
    Floats,
    Loop,
    Singles,
    V,
    X,
    inlined,
    judge,
    larger,
    move_controls,
    take_step,
)

HOLD_STEPS_PER_PERIOD = 64
_WATCH_EVERY = 4  # steps, between two looks at the limits
_MARGIN, _WORK, _REACH = range(3)

_f32 = np.float32
_one_well = cache(partial(boltzmann, 0.0, initial=0))


@dataclass(frozen=True)
class Trial:
    """How the tables are played. Times are in 1/omega0."""

    Q: float
    delay: float
    hysteresis: float
    duration: float
    hold: float
    X1: float
    judged_throughout: bool
    erasures: int
    x_limit: float = math.inf
    drive_limit: float = math.inf
    bath: float = 1.0
    """The temperature of the noise, in T0."""
    spread: float = 1.0
    """Shots start this many times wider than in equilibrium, and `weight` makes up for it."""
    with_work: bool = True

    @property
    def hold_steps(self) -> int:
        return math.ceil(self.hold / math.tau * HOLD_STEPS_PER_PERIOD)


class Outcomes(NamedTuple):
    """Each has the shape (tables, erasures, batches, LANES), and `weight` the last two."""

    margin: Singles
    """The least distance on the target's side while judged. Below 0, the erasure failed."""
    work: Singles
    reach: Singles
    """The largest share of `x_limit` or of `drive_limit` that was used."""
    weight: Singles


class _Stretches(NamedTuple):
    table: Loop
    hold: Loop
    hold_steps: int
    judged_from: int
    X1: float
    per_x_limit: np.float32
    per_drive_limit: np.float32
    with_work: bool


def play_tables(trial: Trial, controls: Floats, batches: int, state: noise.State) -> Outcomes:
    """Play `batches` x LANES shots of each table.

    `controls[table, step]` holds x0, x1 and damping in the middle of equal steps.
    """
    tables, steps, _ = controls.shape
    step, hold_step = trial.duration / steps, trial.hold / max(trial.hold_steps, 1) or 1.0
    in_table, delay_steps = make_loop(step, trial.Q, trial.delay / step, trial.hysteresis)
    # In the hold a crossing is rare, and mostly a failure, so its delay need not be exact.
    in_hold, _ = make_loop(hold_step, trial.Q, min(trial.delay / hold_step, 1), 0.0)
    warmer = _f32(math.sqrt(trial.bath))
    stretches = _Stretches(
        in_table._replace(shake=warmer * in_table.shake),
        in_hold._replace(shake=warmer * in_hold.shake),
        trial.hold_steps,
        0 if trial.judged_throughout else trial.hold_steps,
        float(trial.X1),
        _f32(1 / trial.x_limit),
        _f32(1 / trial.drive_limit),
        trial.with_work,
    )

    normals = noise.normals(state, 2 * batches * LANES).reshape(2, -1) * _f32(trial.spread)
    weight = trial.spread**2 * np.exp((trial.spread**-2 - 1) / 2 * (normals**2).sum(axis=0))
    x, cdf = _one_well(trial.X1)
    start = np.array([np.interp(ndtr(normals[0].astype(float)), cdf, x) + trial.X1, normals[1]])
    start = (warmer * start - [[trial.X1], [0]]).astype(_f32).reshape(2, batches, LANES)

    out = np.empty((tables, trial.erasures, batches, 3, LANES), _f32)
    lanes = noise.aligned_zeros(NOISE + (steps + trial.hold_steps + 1) * LANES, _f32)
    history = noise.aligned_zeros((delay_steps + 1) * 2 * LANES, _f32)
    parked = np.empty((tables, 2 * LANES), _f32)
    _play(stretches, np.ascontiguousarray(controls), start, state, lanes, history, parked, out)
    return Outcomes._make([*np.moveaxis(out, 3, 0), weight.astype(_f32).reshape(batches, LANES)])


@inlined
def _begin(lanes: Singles, history: Singles, parked: Singles, how: _Stretches) -> None:
    """Mirror the shots at random, and give the comparator their past, as a free swing."""
    coins = np.uint64(lanes.size - LANES)
    for i in range(LANES):
        sign = _f32(1) if lanes[coins + np.uint64(i)] >= 0 else _f32(-1)
        x = sign * parked[i]
        lanes[X + i], lanes[V + i] = x, sign * parked[LANES + i]
        lanes[LAST_SIDE + i] = _f32(1) if x >= 0 else _f32(-1)
        lanes[MARGIN + i], lanes[WORK + i] = np.inf, 0
    slots = history.size // (2 * LANES)
    for slot in range(1, slots):
        phase = (slot - slots) * 2 * how.table.half_step + how.table.look_ahead
        cos, sin, past = _f32(math.cos(phase)), _f32(math.sin(phase)), history[slot * 2 * LANES :]
        for i in range(LANES):
            centre = lanes[LAST_SIDE + i] * _f32(how.X1)
            swing, v = lanes[X + i] - centre, lanes[V + i]
            past[i], past[LANES + i] = centre + swing * cos + v * sin, v * cos - swing * sin


@inlined
def _watch(lanes: Singles, reach: Singles, x1: float, damping: float, how: _Stretches) -> None:
    steady, per_v = _f32(abs(x1) * how.per_drive_limit), _f32(abs(damping) * how.per_drive_limit)
    for i in range(LANES):
        used = larger(abs(lanes[X + i]) * how.per_x_limit, steady + abs(lanes[V + i]) * per_v)
        reach[i] = larger(reach[i], used)


@inlined
def _erase(lanes: Singles, history: Singles, table: Floats, how: _Stretches, out: Singles) -> None:
    """One table and its hold. `out` has a row for each of the outcomes."""
    steps, watched = table.shape[0], how.per_x_limit > 0 or how.per_drive_limit > 0
    reach = out[_REACH]
    reach[:] = 0
    old_x0, old_x1 = 0.0, how.X1
    for step in range(steps):
        x0, x1, damping = table[step, 0], table[step, 1], table[step, 2]
        if how.with_work:
            move_controls(lanes, old_x0, old_x1, x0, x1)
        take_step(lanes, history, step, step, how.table, (x0, x1, damping), False)
        if watched and step % _WATCH_EVERY == 0:
            _watch(lanes, reach, x1, damping, how)
        old_x0, old_x1 = x0, x1
    if how.with_work:
        move_controls(lanes, old_x0, old_x1, 0.0, how.X1)

    undelayed = history[: 2 * LANES]
    for step in range(how.hold_steps):
        if step >= how.judged_from:
            judge(lanes, -1)
        take_step(lanes, undelayed, 0, steps + step, how.hold, (0.0, how.X1, 0.0), False)
        if watched and step % _WATCH_EVERY == 0:
            _watch(lanes, reach, how.X1, 0.0, how)
    judge(lanes, -1)
    for i in range(LANES):
        out[_MARGIN, i], out[_WORK, i] = lanes[MARGIN + i], lanes[WORK + i]


@partial(kernel, _nrt=False)
def _play(
    how: _Stretches,
    controls: Floats,
    start: Singles,
    state: noise.State,
    lanes: Singles,
    history: Singles,
    parked: Singles,
    out: Singles,
) -> None:
    """`lanes` ends in the normals of one erasure, and `parked` holds each table's x and v."""
    for batch in range(out.shape[2]):
        for table in range(controls.shape[0]):
            for i in range(LANES):
                parked[table, i], parked[table, LANES + i] = start[0, batch, i], start[1, batch, i]
        for erasure in range(out.shape[1]):
            noise.fill_blocks(state, lanes[NOISE:], (lanes.size - NOISE) // LANES)
            for table in range(controls.shape[0]):
                _begin(lanes, history, parked[table], how)
                _erase(lanes, history, controls[table], how, out[table, erasure, batch])
                for i in range(2 * LANES):
                    parked[table, i] = lanes[i]
