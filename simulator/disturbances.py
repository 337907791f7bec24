"""What disturbs a measurement from outside: mains pickup, 1/f noise and vibration.

None of it depends on the board, so it is laid out for a whole block at once. It is slow beside
a sample, so it is worked out at knots, with straight lines in between.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from simulator import noise
from simulator.cantilever import Propagator, jump, move, propagator
from simulator.settings import KNOT_SAMPLES, SimSettings
from simulator.trace import BLOCK, DECADES, PAST, Trace
from simulator.world_jit import fma, part

Singles = NDArray[np.float32]
_f32, _u64 = np.float32, np.uint64
_KNOTS = BLOCK // KNOT_SAMPLES
_MAINS_TABLE_BITS = 16
_KNOTS_PER_LINE = 200
"""In a period of the top mains line: straight lines then follow it to 1e-4."""

# Equal relaxations with a corner in each decade add up to 1/f within 6%.
# These are their rates, per knot.
_RELAXATIONS = math.pi / 2 * 0.1 ** np.arange(DECADES)
_KEPT = np.exp(-_RELAXATIONS)
_RENEWED = np.sqrt(-np.expm1(-2 * _RELAXATIONS))


class Disturbances(NamedTuple):
    """Sizes are in the sigma0 of the start."""

    mains: Singles  # one period; empty if there is no pickup
    mains_step: np.uint64  # of a sample; 2^64 is a period
    mains_ramp: Singles
    flicker_rms: float  # of each relaxation
    vibration_rms: float
    floor: Propagator  # the resonance that shapes the vibration, from knot to knot
    ramp: Singles

    @classmethod
    def of(cls, settings: SimSettings) -> Self:
        per_pm = 1e-3 / settings.sigma0_nm
        top_line_samples = settings.board_rate_hz / (settings.mains_hz * settings.mains_harmonics)
        return cls(
            mains=_mains_period(settings, per_pm * settings.mains_pm),
            mains_step=_u64(settings.mains_hz / settings.board_rate_hz % 1 * 2.0**64),
            mains_ramp=_ramp(top_line_samples / _KNOTS_PER_LINE),
            flicker_rms=per_pm * settings.flicker_pm_per_rthz * math.sqrt(math.log(10)),
            vibration_rms=per_pm * settings.vibration_pm,
            floor=propagator(*_floor(settings, KNOT_SAMPLES), 1.0),
            ramp=_ramp(KNOT_SAMPLES),
        )


@part
def add_pickup(d: Disturbances, trace: Trace) -> None:
    if len(d.mains):
        phase = _u64(trace.block_start) * d.mains_step
        for knot in range(BLOCK // len(d.mains_ramp) + 1):
            trace.knots[knot] = d.mains[phase >> _u64(64 - _MAINS_TABLE_BITS)]
            phase += d.mains_step * _u64(len(d.mains_ramp))
        _add_lines(d.mains_ramp, trace.knots, trace.backdrop)


@part
def add_flicker(d: Disturbances, trace: Trace, generator: noise.State) -> None:
    if d.flicker_rms:
        normals, relaxing = trace.slow_noise, trace.relaxing
        noise.fill_blocks(generator, normals, _KNOTS * DECADES // noise.BLOCK)
        for knot in range(_KNOTS + 1):
            total = 0.0
            for decade in range(DECADES):
                total += relaxing[decade]
                if knot < _KNOTS:
                    renewed = _RENEWED[decade] * normals[_u64(knot * DECADES + decade)]
                    relaxing[decade] = fma(_KEPT[decade], relaxing[decade], renewed)
            trace.knots[knot] = d.flicker_rms * total
        _add_lines(d.ramp, trace.knots, trace.backdrop)


@part
def add_vibration(d: Disturbances, trace: Trace, generator: noise.State, per_force: float) -> None:
    """Shake the first mode along with the bath. A unit force is worth `per_force` normals."""
    if d.vibration_rms:
        noise.fill_blocks(generator, trace.slow_noise, _KNOTS // noise.BLOCK)
        motion, scale = (trace.floor[0], trace.floor[1]), d.vibration_rms * per_force
        for knot in range(_KNOTS):
            trace.knots[knot] = scale * motion[0]
            motion = move(d.floor, motion, np.float64(trace.slow_noise[knot]))
        trace.knots[_KNOTS] = scale * motion[0]
        trace.floor[0], trace.floor[1] = motion
        _add_lines(d.ramp, trace.knots, trace.thermal)


def skip_disturbances(
    settings: SimSettings, trace: Trace, samples: int, rng: np.random.Generator
) -> None:
    """Take the two noises across a wait that nothing watches, in one exact step."""
    if settings.flicker_pm_per_rthz:
        kept = np.exp(-_RELAXATIONS * samples / KNOT_SAMPLES)
        renewed = np.sqrt(1 - kept**2) * rng.standard_normal(DECADES)
        trace["relaxing"] = kept * trace["relaxing"] + renewed
    if settings.vibration_pm:
        normals = rng.standard_normal(), rng.standard_normal()
        trace["floor"] = jump(trace["floor"], *_floor(settings, samples), 1.0, normals)


@part
def _add_lines(ramp: Singles, knots: Singles, signal: NDArray[np.floating]) -> None:
    for knot in range(BLOCK // len(ramp)):
        start, rise = knots[knot], knots[knot + 1] - knots[knot]
        for k in range(len(ramp)):
            signal[_u64(PAST + knot * len(ramp) + k)] += fma(rise, ramp[k], start)


def _ramp(most_samples: float) -> Singles:
    """How far each sample is from one knot to the next. Its length divides a block."""
    samples = 2 ** int(math.log2(min(max(most_samples, 1), BLOCK)))
    return np.linspace(0, 1, samples, endpoint=False, dtype=_f32)


def _floor(settings: SimSettings, samples: int) -> tuple[float, float]:
    """The step of the vibration's resonance over this many samples, and its Q."""
    step = 2 * math.pi * settings.vibration_hz * samples / settings.board_rate_hz
    return step, settings.vibration_hz / settings.vibration_width_hz


def _mains_period(settings: SimSettings, peak: float) -> Singles:
    if not peak:
        return np.zeros(0, _f32)
    points = 1 << _MAINS_TABLE_BITS
    line = np.arange(1, settings.mains_harmonics + 1)
    # Phases that go as the square of the line's number keep the lines from piling into a spike.
    spectrum = np.concatenate([[0], np.exp(1j * line**2) / line])
    return (peak * points / 2 * np.fft.irfft(spectrum, points)).astype(_f32)
