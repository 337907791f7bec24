"""The ensemble engine's inner loops: one batch of trajectories, stepped side by side.

Time is in 1/omega0. A step is drift, kick, drift (position Verlet), with the bath's friction taken
at mid-kick, which leaves the equilibrium of a single well right to second order in the step. The
controls are those of the step's midpoint, and change between steps, at fixed x.

Every loop over `LANES` is vectorised by the compiler. To keep it so, the batch is one flat array
with constant offsets, and other indices are unsigned. Sums are float32 for at most `CHUNK` steps.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from firmware.jit import kernel
from simulator import noise
from simulator.noise import multiply_add

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

LANES = noise.BLOCK
CHUNK = 64
NOISE_STEPS = 16  # of normals drawn at a time, to stay in the first-level cache

# Rows of `Batch.lanes`. MARGIN is the least distance on the target's side while judged.
X, V, LAST_SIDE, MARGIN, _DRIVE, WORK, _PUSH, _V2, NOISE = range(0, 9 * LANES, LANES)
LANES_SIZE = NOISE + NOISE_STEPS * LANES

_f32, _u64 = np.float32, np.uint64
inlined = njit(forceinline=True, error_model="numpy")


class Loop(NamedTuple):
    """What all batches share."""

    knots: Floats
    """Rows of (time in steps, x0, x1, damping), ending with the resting values at infinity."""
    half_step: np.float32
    pull: np.float32
    """With `friction` and `shake`: the change of v per unit of force, of v, and of a normal."""
    friction: np.float32
    shake: np.float32
    look_ahead: np.float32
    """From a step's start to where x is measured: half a step, less the delay's last fraction."""
    hysteresis: float
    bin_steps: float
    curve_steps: int


class Batch(NamedTuple):
    """The state of `LANES` trajectories."""

    lanes: Singles
    history: Singles
    """A ring of (x, v) on their way to the comparator, one more than the delay's whole steps."""
    controls: Floats
    """The x0 and x1 in force."""
    noise: noise.State


class Span(NamedTuple):
    """A stretch of steps: an operation, or a gap between two."""

    start: int
    end: int
    judge_from: int
    judge_until: int
    side: int
    """The sign that x must have while judged, or 0."""
    owns_last_jump: bool


class Record(NamedTuple):
    """What a span leaves, with one column per trajectory."""

    integrals: Floats
    """Work, the integral of drive dx, and the sum of v^2 over the steps."""
    binned_v2: Singles
    bin_steps: Floats
    x: Singles
    """With `v`, one row for each multiple of `Loop.curve_steps` in the span."""
    v: Singles


@inlined
def _controls_at(knots: Floats, row: int, step: int) -> tuple[int, float, float, float]:
    """The row in force, searching on from `row`, and x0, x1 and damping in mid-step."""
    time = step + 0.5
    while knots[row + 1, 0] <= time:
        row += 1
    share = (time - knots[row, 0]) / (knots[row + 1, 0] - knots[row, 0])
    return (
        row,
        knots[row, 1] + share * (knots[row + 1, 1] - knots[row, 1]),
        knots[row, 2] + share * (knots[row + 1, 2] - knots[row, 2]),
        knots[row, 3] + share * (knots[row + 1, 3] - knots[row, 3]),
    )


@inlined
def larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@inlined
def move_controls(lanes: Singles, old_x0: float, old_x1: float, x0: float, x1: float) -> None:
    """Add the change of U = x^2/2 + x1^2/2 - x1 g at fixed x, where g = |x - x0| - |x0|.

    g is the larger of two lines, a form that keeps its precision however far away x0 is.
    """
    shared, fall = _f32((x1 - old_x1) * (x1 + old_x1) / 2), _f32(old_x1 - x1)
    right, left = _f32(2 * max(x0, 0.0)), _f32(2 * min(x0, 0.0))
    if x0 == old_x0:
        if x1 != old_x1:
            for i in range(LANES):
                g = larger(lanes[X + i] - right, left - lanes[X + i])
                lanes[WORK + i] += multiply_add(fall, g, shared)
        return
    old_right, old_left = _f32(2 * max(old_x0, 0.0)), _f32(2 * min(old_x0, 0.0))
    for i in range(LANES):
        g = larger(lanes[X + i] - right, left - lanes[X + i])
        old_g = larger(lanes[X + i] - old_right, old_left - lanes[X + i])
        lanes[WORK + i] += multiply_add(fall, g, shared) + _f32(old_x1) * (old_g - g)


@inlined
def _move(
    lanes: Singles, i: int, drive: np.float32, normals_at: int, loop: Loop, heat: bool
) -> None:
    """One step of x'' + x'/Q + x = drive + sqrt(2/Q) xi, for one trajectory."""
    v = lanes[V + i]
    x = multiply_add(loop.half_step, v, lanes[X + i])
    # The small terms are summed first: at high Q, the friction alone would be lost in v's rounding.
    bath = multiply_add(loop.friction, v, loop.shake * lanes[_u64(normals_at + i)])
    new_v = v + multiply_add(loop.pull, drive - x, bath)
    lanes[X + i], lanes[V + i] = multiply_add(loop.half_step, new_v, x), new_v
    if heat:
        lanes[_PUSH + i] = multiply_add(drive, v + new_v, lanes[_PUSH + i])
        lanes[_V2 + i] = multiply_add(new_v, new_v, lanes[_V2 + i])


@inlined
def take_step(
    lanes: Singles,
    history: Singles,
    step: int,
    noise_row: int,
    loop: Loop,
    controls: tuple[float, float, float],
    heat: bool,
) -> None:
    """Move every trajectory, with a drive set by x and v as they were one loop delay earlier.

    `controls` are x0, x1 and damping. Without `heat`, the sums behind it and K are not kept.
    """
    threshold, centre, drag = _f32(controls[0]), _f32(controls[1]), _f32(-controls[2])
    normals_at = NOISE + noise_row * LANES
    slots = history.size // (2 * LANES)
    if slots == 1 and loop.hysteresis == 0:
        for i in range(LANES):
            x, v = multiply_add(loop.look_ahead, lanes[V + i], lanes[X + i]), lanes[V + i]
            drive = multiply_add(drag, v, centre if x >= threshold else -centre)
            _move(lanes, i, drive, normals_at, loop, heat)
        return

    newest, oldest = step % slots * 2 * LANES, (step + 1) % slots * 2 * LANES
    for i in range(LANES):
        history[_u64(newest + i)] = multiply_add(loop.look_ahead, lanes[V + i], lanes[X + i])
        history[_u64(newest + LANES + i)] = lanes[V + i]
    if loop.hysteresis == 0:
        for i in range(LANES):
            x, v = history[_u64(oldest + i)], history[_u64(oldest + LANES + i)]
            drive = multiply_add(drag, v, centre if x >= threshold else -centre)
            _move(lanes, i, drive, normals_at, loop, heat)
        return

    # Within the band a late comparator keeps the side it came from, and an early one has left it.
    width, in_band = _f32(abs(loop.hysteresis)), _f32(np.sign(loop.hysteresis))
    for i in range(LANES):
        beyond, v = history[_u64(oldest + i)] - threshold, history[_u64(oldest + LANES + i)]
        side, last_side = _f32(1) if beyond >= 0 else _f32(-1), lanes[LAST_SIDE + i]
        clear = abs(beyond) >= width
        lanes[LAST_SIDE + i] = side if clear else last_side
        lanes[_DRIVE + i] = multiply_add(drag, v, centre * (side if clear else in_band * last_side))
    for i in range(LANES):
        _move(lanes, i, lanes[_DRIVE + i], normals_at, loop, heat)


@inlined
def judge(lanes: Singles, side: int) -> None:
    for i in range(LANES):
        lanes[MARGIN + i] = -larger(-lanes[MARGIN + i], _f32(-side) * lanes[X + i])


@inlined
def _bank_sums(lanes: Singles, record: Record, bin_index: int, half_step: float) -> None:
    integrals, binned_v2 = record.integrals, record.binned_v2
    for i in range(LANES):
        integrals[0, i] += lanes[WORK + i]
        integrals[1, i] += lanes[_PUSH + i] * half_step
        integrals[2, i] += lanes[_V2 + i]
    for i in range(LANES):
        binned_v2[bin_index, i] += lanes[_V2 + i]
    for i in range(WORK, NOISE):
        lanes[i] = 0


# Nothing is allocated here, and counting references to the arrays would take a fifth of the time.
@partial(kernel, _nrt=False)
def play_span(loop: Loop, batch: Batch, span: Span, record: Record) -> None:
    """Advance the batch through the span and fill `record`. Steps past its bins join the last."""
    lanes, history, knots = batch.lanes, batch.history, loop.knots
    normals = lanes[NOISE:]
    record.integrals[:], record.binned_v2[:], record.bin_steps[:] = 0, 0, 0
    lanes[MARGIN : MARGIN + LANES] = np.inf
    old_x0, old_x1 = batch.controls[0], batch.controls[1]
    row = np.searchsorted(knots[:, 0], span.start, side="right") - 1
    last_bin, point = record.bin_steps.size - 1, 0
    next_point = -(-span.start // loop.curve_steps) * loop.curve_steps

    start = span.start
    while start < span.end:
        bin_index = min(int((start - span.start + 0.5) / loop.bin_steps), last_bin)
        bin_end = span.start + int(np.ceil((bin_index + 1) * loop.bin_steps - 0.5))
        end = min(start + CHUNK, span.end)
        if bin_index < last_bin:
            end = min(end, max(bin_end, start + 1))
        for step in range(start, end):
            if step == next_point:
                for i in range(LANES):
                    record.x[point, i], record.v[point, i] = lanes[X + i], lanes[V + i]
                point, next_point = point + 1, next_point + loop.curve_steps
            if span.judge_from <= step <= span.judge_until:
                judge(lanes, span.side)
            if step % NOISE_STEPS == 0:
                noise.fill_blocks(batch.noise, normals, NOISE_STEPS)
            row, x0, x1, damping = _controls_at(knots, row, step)
            move_controls(lanes, old_x0, old_x1, x0, x1)
            take_step(lanes, history, step, step % NOISE_STEPS, loop, (x0, x1, damping), True)
            old_x0, old_x1 = x0, x1
        if end == span.end and span.owns_last_jump:
            row, x0, x1, damping = _controls_at(knots, row, end)
            move_controls(lanes, old_x0, old_x1, x0, x1)
            old_x0, old_x1 = x0, x1
        _bank_sums(lanes, record, bin_index, loop.half_step)
        record.bin_steps[bin_index] += end - start
        start = end

    if span.judge_until == span.end:
        judge(lanes, span.side)
    batch.controls[0], batch.controls[1] = old_x0, old_x1
