"""The closed loop between switches, where it is as good as open and most of it can be vectorised.

The drive is guessed for a stretch, and the lever and the interferometer follow that guess. The
emulator then reads the samples, and the stretch ends before the first one at which it would do
anything else. So the result is that of the sample-by-sample loop, to the bit.
"""

from typing import NamedTuple

import numpy as np

from firmware import fast
from simulator.cantilever import Pair
from simulator.interferometer import Cubic, detect_one
from simulator.trace import STRETCH, Trace, pair_at, put_pair
from simulator.world_jit import fma, part

_u64 = np.uint64

Modes = tuple[Pair, Pair]
"""x of the first mode and the second, then v of both."""


class Mechanics(NamedTuple):
    """How one sample moves both modes: what a unit of each cause adds to them."""

    from_x: Modes
    from_v: Modes
    from_bath: Modes
    from_older: Modes  # the DAC steps part of the way through, from an older force to a newer
    from_newer: Modes
    lag: np.uint64
    linear: float  # force = linear drive + quadratic drive^2
    quadratic: float


class View(NamedTuple):
    """The fringe, expanded about the deflection `centre` and good within `reach` of it."""

    fringe: Cubic
    centre: float
    reach: np.float32
    noise_rms: np.float32


@part
def coast(
    trace: Trace,
    mechanics: Mechanics,
    view: View,
    config: fast.Integers,
    ahead: tuple[fast.Setpoints, np.uint64, np.uint64],
    k: np.uint64,
    motion: Modes,
    state: fast.Integers,
) -> tuple[np.uint64, Modes, fast.Integers]:
    """Go on from sample `k` while the guess holds. Returns the next sample, its motion and state.

    `ahead` has the setpoints, and the samples at which they begin and end.
    """
    setpoints, first, end = ahead
    while k < end and setpoints[2, k - first] == 0 and fast.may_be_steady(config, state):
        stop = min(k + _u64(STRETCH), end)
        _guess(trace, mechanics, state, setpoints[1, k - first : stop - first], k)
        after = _swing(trace, mechanics, motion, k, stop)
        low, high = k - first, k - first + _u64(_look(trace, view, k, stop))
        x0, damping = setpoints[0, low:high], setpoints[2, low:high]
        steady, state = fast.steady_steps(config, state, trace.adc, x0, damping, trace.scratch)
        k += _u64(steady)
        if k < stop:
            return k, (pair_at(trace.x, k), pair_at(trace.v, k)), state
        motion = after
    return k, motion, state


@part
def _guess(
    trace: Trace, mechanics: Mechanics, state: fast.Integers, x1: fast.Setpoints, start: np.uint64
) -> None:
    drives, forces = trace.drive[start:], trace.force[start:]
    for n in range(len(x1)):
        drive = np.int32(fast.steady_drive(state, x1[n]))
        drives[n] = drive
        forces[n] = drive * fma(mechanics.quadratic, float(drive), mechanics.linear)


@part
def _swing(trace: Trace, m: Mechanics, motion: Modes, start: np.uint64, stop: np.uint64) -> Modes:
    for k in range(start, stop):
        motion = advance(trace, m, motion, _u64(k))
    return motion


@part
def advance(trace: Trace, m: Mechanics, motion: Modes, k: np.uint64) -> Modes:
    """Store the motion of sample `k`, and return that of the next."""
    x, v = motion
    put_pair(trace.x, k, x)
    put_pair(trace.v, k, v)
    normals = np.float64(trace.thermal[k]), np.float64(trace.thermal2[k])
    older, newer = trace.force[k - m.lag - _u64(1)], trace.force[k - m.lag]
    return _moved(m, 0, x, v, normals, older, newer), _moved(m, 1, x, v, normals, older, newer)


@part
def _moved(
    m: Mechanics, row: int, x: Pair, v: Pair, normals: Pair, older: float, newer: float
) -> Pair:
    # Adding -0.0 changes no number, so the compiler drops it.
    push = fma(m.from_newer[row], newer, fma(m.from_older[row], older, (-0.0, -0.0)))
    return fma(m.from_x[row], x, fma(m.from_v[row], v, fma(m.from_bath[row], normals, push)))


@part
def _look(trace: Trace, view: View, start: np.uint64, stop: np.uint64) -> int:
    """Fill in I and Q. Returns how many samples pass before the lever is out of reach."""
    x, iq = trace.x[_u64(2) * start :], trace.iq[_u64(2) * start :]
    normals, backdrop = trace.iq_noise[_u64(2) * start :], trace.backdrop[start:stop]
    within = len(backdrop)
    for n in range(len(backdrop)):
        distance = np.float32(x[2 * n] + x[2 * n + 1] + backdrop[n] - view.centre)
        within = min(within, n if abs(distance) > view.reach else len(backdrop))
        iq[2 * n] = detect_one(view.fringe, 0, distance, view.noise_rms, normals[2 * n])
        iq[2 * n + 1] = detect_one(view.fringe, 1, distance, view.noise_rms, normals[2 * n + 1])
    adc = trace.adc
    for n in range(2 * len(backdrop)):
        adc[n] = np.int32(np.rint(iq[n]))
    return within
