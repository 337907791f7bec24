"""One batch of shots, from equilibrium to the sums behind every figure."""

import math
from dataclasses import dataclass
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from protocols import Protocol, jarzynski, potential
from protocols.averages import MOMENTS
from protocols.quantities import QUANTITIES
from protocols.regime import FIRST_SATURATED, FOLD_BIN_S, MAX_FOLD_BINS
from simulator import ensemble_kernel as kernel
from simulator import noise
from simulator.ensemble_kernel import LANES, Batch, Floats, Loop, Record, Span
from simulator.ensemble_stats import add_moments, add_to_fold

MAX_CURVE_POINTS = 32_768


@dataclass(frozen=True)
class Plan:
    """A protocol cut into steps. Worked out once, read by every batch."""

    protocol: Protocol
    step: float
    """In 1/omega0."""
    Q: float
    loop: Loop
    spans: tuple[tuple[int | None, Span], ...]
    """Each with its operation's index, or None for a gap."""
    delay_steps: int
    first_saturated: int
    fold_bins: int
    points: int
    x_edges: Floats | None
    start_x: Floats
    start_cdf: Floats


class Totals(NamedTuple):
    """Sums over shots. All but `counts` end in an axis of `MOMENTS`."""

    operations: Floats
    saturated: Floats
    jarzynski: Floats
    folded_v2: Floats
    v2: Floats
    surviving_v2: Floats
    counts: NDArray[np.int64]
    """Per curve point and bin of x, with an extra bin at each end for what lies outside."""


def step_at(time_s: float, step_s: float) -> int:
    """The nearest step boundary: where the kernel plays a jump at this time."""
    return math.ceil(time_s / step_s - 0.5)


def make_loop(step: float, Q: float, delay: float, hysteresis: float) -> tuple[Loop, int]:
    """A loop with no protocol yet, and its delay's whole steps. `delay` is in steps."""
    delay_steps = max(math.ceil(delay - 1e-9) - 1, 0)
    pull = step / (1 + step / (2 * Q))  # the friction acts on the mean of the old and the new v
    return Loop(
        knots=np.empty((0, 4)),
        half_step=np.float32(step / 2),
        pull=np.float32(pull),
        friction=np.float32(-pull / Q),
        shake=np.float32(pull * math.sqrt(2 / (Q * step))),
        look_ahead=np.float32((0.5 + delay_steps - delay) * step),
        hysteresis=hysteresis,
        bin_steps=1.0,
        curve_steps=1,
    ), delay_steps


def make_plan(
    protocol: Protocol,
    *,
    f0_hz: float,
    Q: float,
    delay_s: float,
    step_s: float,
    curve_step_s: float,
    x_edges: Floats | None,
) -> Plan:
    steps = step_at(protocol.duration_s, step_s)
    rest = (protocol.rest_x0, protocol.rest_x1, 0.0)
    table = np.column_stack([protocol.t_s / step_s, protocol.x0, protocol.x1, protocol.damping])
    knots = np.vstack([table, (table[-1, 0], *rest), (np.inf, *rest)])

    first_saturated = min(FIRST_SATURATED, len(protocol.operations) - 1)
    longest_s = max(each.end_s - each.start_s for each in protocol.operations[first_saturated:])
    fold_bins = int(np.clip(round(longest_s / max(FOLD_BIN_S, step_s)), 1, MAX_FOLD_BINS))
    curve_steps = max(round(curve_step_s / step_s), math.ceil(steps / MAX_CURVE_POINTS))

    step = 2 * math.pi * f0_hz * step_s
    loop, delay_steps = make_loop(step, Q, delay_s / step_s, protocol.hysteresis)
    loop = loop._replace(
        knots=knots, bin_steps=longest_s / step_s / fold_bins, curve_steps=curve_steps
    )
    return Plan(
        protocol,
        step,
        Q,
        loop,
        _spans(protocol, step_s),
        delay_steps,
        first_saturated,
        fold_bins,
        math.ceil(steps / curve_steps),
        x_edges,
        *boltzmann(protocol.rest_x0, protocol.rest_x1, protocol.initial),
    )


def _spans(protocol: Protocol, step_s: float) -> tuple[tuple[int | None, Span], ...]:
    spans: list[tuple[int | None, Span]] = []

    def fill_gap_until(end: int) -> None:
        if (start := spans[-1][1].end if spans else 0) < end:
            spans.append((None, Span(start, end, -1, -1, 0, False)))

    starts = [step_at(each.start_s, step_s) for each in protocol.operations]
    for index, (each, start, next_start) in enumerate(
        zip(protocol.operations, starts, [*starts[1:], None], strict=True)
    ):
        fill_gap_until(start)
        end = step_at(each.end_s, step_s)
        judged = step_at(each.judge_from_s, step_s), step_at(each.judge_until_s, step_s)
        side = 0 if each.target is None else 2 * each.target - 1
        # A jump between two operations opens the later one.
        spans.append((index, Span(start, end, *judged, side, end != next_start)))
    fill_gap_until(step_at(protocol.duration_s, step_s))
    return tuple(spans)


def boltzmann(x0: float, x1: float, initial: int | str) -> tuple[Floats, Floats]:
    """x and its cumulative probability in a resting potential, within the initial state."""
    around = np.linspace(-9, 9, 18_001)
    x = np.unique([around - x1, around, around + x1])
    if initial != "both":
        # A rig prepares a well, and in a tilted potential the wells do not meet at 0.
        divide = x0 if abs(x0) < x1 else 0
        x = x[x >= divide] if initial else x[x <= divide]
    energy = potential((x[1:] + x[:-1]) / 2, x0, x1)
    cdf = np.cumsum(np.exp(energy.min() - energy) * np.diff(x))
    return x, np.append(0, cdf / cdf[-1])


def _start(plan: Plan, state: noise.State) -> Batch:
    protocol, loop = plan.protocol, plan.loop
    x = np.interp(ndtr(noise.normals(state, LANES).astype(float)), plan.start_cdf, plan.start_x)
    v = noise.normals(state, LANES)
    side = np.where(x >= protocol.rest_x0, 1, -1)
    lanes = noise.aligned_zeros(kernel.LANES_SIZE, np.float32)
    for row, values in ((kernel.X, x), (kernel.V, v), (kernel.LAST_SIDE, side)):
        lanes[row : row + LANES] = values

    # What is still on its way to the comparator: the lever's past, as a free swing in its well.
    phase = np.arange(-plan.delay_steps - 1, 0)[:, None] * plan.step + loop.look_ahead
    swing = (x - side * protocol.rest_x1 + 1j * v) * np.exp(-1j * phase)
    history = noise.aligned_zeros(2 * swing.size, np.float32)
    history[:] = np.hstack([side * protocol.rest_x1 + swing.real, swing.imag]).ravel()
    return Batch(lanes, history, np.array([protocol.rest_x0, protocol.rest_x1]), state)


def _stored_energy(batch: Batch) -> Floats:
    """Rows of K + U, and of what the bare lever holds: K + x^2/2."""
    x, v = batch.lanes[: 2 * LANES].astype(float).reshape(2, LANES)
    return np.array([potential(x, *batch.controls), x * x / 2]) + v * v / 2


def _quantities(record: Record, change: Floats, span: Span, plan: Plan) -> Floats:
    """One row for each of QUANTITIES."""
    work, pushed, v2 = record.integrals
    heat = pushed - change[1]  # what the drive gave and the bare lever did not keep
    steps = span.end - span.start
    values = {
        "work": work,
        "heat": heat,
        "feedback": heat + change[0] - work,
        "energy_change": change[0],
        "heat_from_kinetic": (v2 - steps) * (plan.step / plan.Q),
        "kinetic": v2 / (2 * steps),
    }
    return np.array([values[quantity.name] for quantity in QUANTITIES])


def _count(counts: NDArray[np.int64], x: NDArray[np.float32], edges: Floats) -> None:
    rows, columns = counts.shape
    column = np.clip(np.floor((x - edges[0]) / (edges[1] - edges[0])) + 1, 0, columns - 1)
    cell = column.astype(np.intp) + columns * np.arange(rows)[:, None]
    counts += np.bincount(cell.ravel(), minlength=counts.size).reshape(rows, columns)


def play_batch(plan: Plan, state: noise.State, shots: int, stop: Event) -> tuple[Totals, Floats]:
    """The sums over `shots` <= LANES shots, and x and v of the first at the curves' points.

    Raises OverflowError if the motion grows without bound. Gives up early once `stop` is set.
    """
    loop, batch = plan.loop, _start(plan, state)
    totals = Totals(
        np.zeros((len(plan.protocol.operations), len(QUANTITIES), MOMENTS)),
        np.zeros((len(QUANTITIES), MOMENTS)),
        np.zeros((1, MOMENTS)),
        np.zeros((plan.fold_bins, MOMENTS)),
        np.zeros((plan.points, MOMENTS)),
        np.zeros((plan.points, MOMENTS)),
        np.zeros((plan.points, 0 if plan.x_edges is None else plan.x_edges.size + 1), np.int64),
    )
    trajectory = np.zeros((2, plan.points))
    most_points = max(span.end - span.start for _, span in plan.spans) // loop.curve_steps + 1
    record = Record(
        np.empty((3, LANES)),
        np.empty((plan.fold_bins, LANES), np.float32),
        np.empty(plan.fold_bins),
        *np.empty((2, most_points, LANES), np.float32),
    )
    used = (np.arange(LANES) < shots).astype(float)[None]
    alive = used.copy()
    saturated, saturated_count = np.zeros((len(QUANTITIES), LANES)), np.zeros((1, LANES))
    folded, folded_steps = np.zeros((2, plan.fold_bins, LANES))

    stored = _stored_energy(batch)
    for operation, span in plan.spans:
        if stop.is_set():
            break
        kernel.play_span(loop, batch, span, record)
        if not np.isfinite(record.integrals).all():
            raise OverflowError
        before, stored = stored, _stored_energy(batch)

        if operation is not None:
            alive *= batch.lanes[kernel.MARGIN : kernel.MARGIN + LANES] >= 0
            values = _quantities(record, stored - before, span, plan)
            add_moments(totals.operations[operation], values, alive)
            if operation == 0:
                add_moments(totals.jarzynski, jarzynski.weights(record.integrals[0], alive), used)
            if operation >= plan.first_saturated:
                saturated += values * alive
                saturated_count += alive
                add_to_fold(folded, folded_steps, record.binned_v2, record.bin_steps, alive[0])

        first, last = (-(-step // loop.curve_steps) for step in (span.start, span.end))
        x, v = record.x[: last - first], record.v[: last - first]
        v2 = v * v
        add_moments(totals.v2[first:last], v2, used)
        add_moments(totals.surviving_v2[first:last], v2, alive)
        trajectory[:, first:last] = x[:, 0], v[:, 0]
        if plan.x_edges is not None:
            _count(totals.counts[first:last], x[:, :shots], plan.x_edges)

    add_moments(totals.saturated, saturated / np.maximum(saturated_count, 1), saturated_count)
    add_moments(totals.folded_v2, folded / np.maximum(folded_steps, 1), folded_steps)
    return totals, trajectory
