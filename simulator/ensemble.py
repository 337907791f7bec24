"""Many shots of any protocol in an ideal feedback loop, for planning and for cross-checks.

There are no devices and no detection noise, and velocities are the true ones. With time in
1/omega0, lengths in sigma0 and a loop delay d,

    x'' + x'/Q + x = S(x(t - d) - x0(t)) x1(t) - damping(t) x'(t - d) + sqrt(2/Q) xi(t).
"""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from numbers import Integral
from threading import Event

import numpy as np

from protocols import Protocol, jarzynski
from protocols.averages import NOT_IN_SUMMARY, Averages, average_fields, mean_and_error
from simulator import noise
from simulator.ensemble_batch import Plan, Totals, make_plan, play_batch, step_at
from simulator.ensemble_kernel import LANES, Floats

MIN_STEPS_PER_PERIOD = 60
MAX_DELAY_STEPS = 10_000
MAX_DENSITY_BINS = 1024


class EnsembleError(ValueError):
    """Settings that the ensemble engine cannot simulate."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EnsembleResult(Averages):
    """The figures that a run on a rig gives too, with the ideal loop's curves."""

    t_ms: Floats = field(metadata=NOT_IN_SUMMARY)
    """The evenly spaced instants of all that follows."""
    kinetic_kT: Floats = field(metadata=NOT_IN_SUMMARY)
    kinetic_kT_se: Floats = field(metadata=NOT_IN_SUMMARY)
    kinetic_surviving_kT: Floats = field(metadata=NOT_IN_SUMMARY)
    kinetic_surviving_kT_se: Floats = field(metadata=NOT_IN_SUMMARY)
    sample_x: Floats = field(metadata=NOT_IN_SUMMARY)
    """With `sample_v`, the first shot, in sigma0 and sigma0 omega0."""
    sample_v: Floats = field(metadata=NOT_IN_SUMMARY)
    x_edges: Floats | None = field(metadata=NOT_IN_SUMMARY)
    density: Floats | None = field(metadata=NOT_IN_SUMMARY)
    """P(x, t) per sigma0 over all shots, with shape (times, bins of x)."""

    def __repr__(self) -> str:
        return (
            f"<EnsembleResult of {self.shots} shots: success {self.success_rate[-1]:.3f}, "
            f"work {self.work_sat_kT:.3f} +- {self.work_sat_kT_se:.3f} kT>"
        )


def simulate(
    protocol: Protocol,
    *,
    shots: int,
    f0_hz: float,
    Q: float,
    delay_us: float = 0.0,
    seed: int | np.random.SeedSequence = 0,
    step_us: float = 1.0,
    curve_step_us: float = 64.0,
    density_bins: int = 0,
    density_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> EnsembleResult:
    """Play `shots` independent shots, each from equilibrium in the resting potential.

    The result depends on `seed` but not on `threads` (default: every core), and memory does not
    grow with `shots`. With `density_bins`, P(x, t) is kept over +-`density_limit` sigma0 (default:
    5 beyond the widest well). `progress` is called in the caller's thread with the number of shots
    done so far, and may raise to stop the run.
    """
    threads = _cores() if threads is None else threads
    if density_limit is None:
        density_limit = max(float(np.abs(protocol.x1).max()), abs(protocol.rest_x1)) + 5
    _check_positive(
        f0_hz=f0_hz, Q=Q, step_us=step_us, curve_step_us=curve_step_us, density_limit=density_limit
    )
    _check_whole("shots", shots, 1)
    _check_whole("threads", threads, 1)
    _check_whole("density_bins", density_bins, 0, MAX_DENSITY_BINS)
    if not isinstance(seed, np.random.SeedSequence):
        _check_whole("seed", seed, 0)
    check_step(protocol, f0_hz, delay_us, step_us)

    edges = np.linspace(-density_limit, density_limit, density_bins + 1) if density_bins else None
    plan = make_plan(
        protocol,
        f0_hz=f0_hz,
        Q=Q,
        delay_s=delay_us * 1e-6,
        step_s=step_us * 1e-6,
        curve_step_s=curve_step_us * 1e-6,
        x_edges=edges,
    )
    try:
        totals, trajectory = _play_all(plan, shots, seed, threads, progress)
    except OverflowError:
        raise EnsembleError(
            "the motion grows without bound: the protocol's damping is negative, or too strong "
            f"for a delay of {delay_us:g} us and a step of {step_us:g} us"
        ) from None
    return _result(plan, totals, trajectory, int(shots), step_us)


def _play_all(
    plan: Plan,
    shots: int,
    seed: int | np.random.SeedSequence,
    threads: int,
    progress: Callable[[int], object] | None,
) -> tuple[Totals, Floats]:
    """Each batch has its own noise and is added in its turn, whichever thread plays it."""
    batches = -(-shots // LANES)
    pending: deque[Future[tuple[Totals, Floats]]] = deque()
    stop = Event()
    with ThreadPoolExecutor(threads, "ensemble") as pool:
        try:
            for done in range(batches):
                for batch in range(done + len(pending), min(done + 2 * threads, batches)):
                    size = min(LANES, shots - batch * LANES)
                    state = noise.new_state(seed, batch)
                    pending.append(pool.submit(play_batch, plan, state, size, stop))
                if done == 0:
                    totals, trajectory = pending.popleft().result()
                else:
                    for total, part in zip(totals, pending.popleft().result()[0], strict=True):
                        np.add(total, part, out=total)
                if progress:
                    progress(min(shots, (done + 1) * LANES))
        finally:
            stop.set()
    return totals, trajectory


def _result(
    plan: Plan, totals: Totals, trajectory: Floats, shots: int, step_us: float
) -> EnsembleResult:
    kinetic, surviving, folded = (
        (mean / 2, error / 2)
        for mean, error in map(mean_and_error, (totals.v2, totals.surviving_v2, totals.folded_v2))
    )
    each = mean_and_error(totals.operations.swapaxes(0, 1))
    survivors = totals.operations[:, 0, -1]
    figures = average_fields(shots, survivors, each, mean_and_error(totals.saturated), folded)
    f0_hz = plan.step / (2 * math.pi * step_us * 1e-6)
    weight = map(float, mean_and_error(totals.jarzynski[0]))
    edges = plan.x_edges
    return EnsembleResult(
        **figures,
        **jarzynski.judge(plan.protocol, f0_hz, figures, *weight),
        fold_t_ms=(np.arange(plan.fold_bins) + 0.5) * plan.loop.bin_steps * step_us * 1e-3,
        t_ms=np.arange(plan.points) * plan.loop.curve_steps * step_us * 1e-3,
        kinetic_kT=kinetic[0],
        kinetic_kT_se=kinetic[1],
        kinetic_surviving_kT=surviving[0],
        kinetic_surviving_kT_se=surviving[1],
        sample_x=trajectory[0],
        sample_v=trajectory[1],
        x_edges=edges,
        density=None if edges is None else totals.counts[:, 1:-1] / (shots * np.diff(edges)),
    )


def _cores() -> int:
    # The affinity respects a batch scheduler's share of the machine, but only Linux has it.
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise EnsembleError(f"{name} is {value}; it must be a finite number above 0")


def _check_whole(name: str, value: int, least: int, most: float = math.inf) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise EnsembleError(f"{name} is {value!r}; it must be a whole number, {bounds}")


def check_step(protocol: Protocol, f0_hz: float, delay_us: float, step_us: float) -> None:
    if step_us > (longest_us := 1e6 / f0_hz / MIN_STEPS_PER_PERIOD):
        raise EnsembleError(
            f"a step of {step_us:g} us is too coarse at {f0_hz:g} Hz; "
            f"step_us must be under {longest_us:.3g}"
        )
    if not 0 <= delay_us <= MAX_DELAY_STEPS * step_us:
        raise EnsembleError(
            f"delay_us is {delay_us}; it must be from 0 to {MAX_DELAY_STEPS * step_us:g}"
        )
    if not protocol.operations:
        raise EnsembleError("the protocol has no operation to measure")
    for number, each in enumerate(protocol.operations, 1):
        if step_at(each.start_s, step_us * 1e-6) == step_at(each.end_s, step_us * 1e-6):
            raise EnsembleError(f"operation {number} is shorter than a step; lower step_us")
