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
from simulator.world_jit import Packed, fma, inlined_part, packed, part, unpacked

_u64 = np.uint64
_FIRST_STRETCH = 64
"""After a switch, when the next is near and a long guess would be wasted."""

Modes = tuple[Pair, Pair]
"""x of the first mode and the second, then v of both."""
State = tuple[Packed, Packed]
"""The same, as it is carried from sample to sample."""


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
    motion: State,
    state: fast.Integers,
) -> tuple[np.uint64, State, fast.Integers]:
    """Go on from sample `k` while the guess holds. Returns the next sample, its motion and state.

    `ahead` has the setpoints, and the samples at which they begin and end.
    """
    setpoints, first, end = ahead
    start, stretch = k, _u64(_FIRST_STRETCH if k > first else STRETCH)
    while k < end and setpoints[2, k - first] == 0 and fast.may_be_steady(config, state):
        stop = min(k + stretch, end)
        _guess(trace, mechanics, state, setpoints[1, k - first : stop - first], k)
        after = _swing(trace, mechanics, motion, k, stop)
        low, high = k - first, k - first + _u64(_look(trace, view, k, stop))
        x0, damping = setpoints[0, low:high], setpoints[2, low:high]
        steady, state = fast.steady_steps(
            config, state, trace.adc, x0, damping, trace.positions[k:], trace.velocities
        )
        k += _u64(steady)
        if k < stop:
            motion = packed(pair_at(trace.x, k)), packed(pair_at(trace.v, k))
            break
        motion, stretch = after, min(_u64(2) * stretch, _u64(STRETCH))
    return k, motion, fast.caught_up(config, state, trace.positions[start:k])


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
def _swing(trace: Trace, m: Mechanics, motion: State, start: np.uint64, stop: np.uint64) -> State:
    for k in range(start, stop):
        motion = advance(trace, m, motion, _u64(k))
    return motion


@inlined_part
def advance(trace: Trace, m: Mechanics, motion: State, k: np.uint64) -> State:
    """Store the motion of sample `k`, and return that of the next."""
    x, v = motion
    put_pair(trace.x, k, unpacked(x))
    put_pair(trace.v, k, unpacked(v))
    normals = np.float64(trace.thermal[k]), np.float64(trace.thermal2[k])
    older, newer = trace.force[k - m.lag - _u64(1)], trace.force[k - m.lag]
    return _moved(m, 0, x, v, normals, older, newer), _moved(m, 1, x, v, normals, older, newer)


@inlined_part
def _moved(
    m: Mechanics, row: int, x: Packed, v: Packed, normals: Pair, older: float, newer: float
) -> Packed:
    """Each sample waits for the one before, so this is two short sums rather than a long one."""
    # Adding -0.0 and multiplying by 1 change no number, so the compiler drops them.
    early = fma(m.from_older[row], older, fma(m.from_bath[row], normals, -0.0))
    late = fma(m.from_newer[row], newer, -0.0)
    return fma(fma(m.from_x[row], x, early), 1.0, fma(m.from_v[row], v, late))


@part
def _look(trace: Trace, view: View, start: np.uint64, stop: np.uint64) -> int:
    """Fill in I and Q. Returns how many samples pass before the lever is out of reach."""
    x, iq = trace.x[_u64(2) * start :], trace.iq[_u64(2) * start :]
    normals, backdrop = trace.iq_noise[_u64(2) * start :], trace.backdrop[start:stop]
    distances, adc, beyond = trace.distances, trace.adc, False
    for n in range(len(backdrop)):
        distance = np.float32(x[2 * n] + x[2 * n + 1] + backdrop[n] - view.centre)
        distances[n] = distance
        beyond |= bool(abs(distance) > view.reach)
    for n in range(len(backdrop)):
        for channel in range(2):
            at = 2 * n + channel
            iq[at] = detect_one(view.fringe, channel, distances[n], view.noise_rms, normals[at])
    for n in range(2 * len(backdrop)):
        adc[n] = np.int32(np.rint(iq[n]))
    within = 0 if beyond else len(backdrop)
    while beyond and abs(distances[within]) <= view.reach:
        within += 1
    return within
