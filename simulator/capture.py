"""What a DAQ card records: I, Q and the drive monitor, on its own clock and its own scales.

Between two board samples the signals are interpolated, but the detection noise is that of the
nearer one: interpolated noise would swell and fade with the beat of the two clocks. The monitor is
the mean of the DAC's staircase over an aperture centred on the sample, so the size of a sample
taken across an edge tells when the edge came.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware.scales import Converters
from simulator.settings import SimSettings
from simulator.trace import MAX_APERTURE, PAST, Trace, pair_at
from simulator.world_jit import fma, part, to_int16

Scaling = Sequence[Sequence[float]]
_f32, _u64 = np.float32, np.uint64


class Recorder(NamedTuple):
    """A capture as the kernels see it. Times are in board samples."""

    data: NDArray[np.int16]
    motion: NDArray[np.float32]  # true x and v; no columns unless they are wanted
    filled: NDArray[np.int64]  # one element, so that a kernel can change it
    gains: tuple[np.float32, ...]  # for each channel, raw = gain * board counts + offset
    offsets: tuple[np.float32, ...]
    first: int
    period: float
    aperture: float
    lookahead: float  # how far past a DAQ sample the world must be known
    motion_every: int


class Capture:
    """One record, which fills as the world advances. `World.capture` makes it."""

    def __init__(
        self,
        settings: SimSettings,
        first_sample: int,
        rate_hz: float,
        samples: int,
        scaling: Scaling,
        out: NDArray[np.int16] | None,
        truth_every: int | None,
    ) -> None:
        if not (math.isfinite(rate_hz) and rate_hz > 0):
            raise ValueError(f"a capture needs a positive rate, not {rate_hz} Hz")
        if samples < 1:
            raise ValueError(f"a capture needs at least one sample, not {samples}")
        if truth_every is not None and truth_every < 1:
            raise ValueError(f"truth_every must be at least 1, not {truth_every}")
        self.data = np.empty((3, samples), np.int16) if out is None else _checked(out, samples)
        motion = np.zeros((2, math.ceil(samples / truth_every) if truth_every else 0), np.float32)
        self.true_x: NDArray[np.float32] | None = motion[0] if truth_every else None
        self.true_v: NDArray[np.float32] | None = motion[1] if truth_every else None

        period = settings.board_rate_hz / (rate_hz * (1 + 1e-6 * settings.clock_mismatch_ppm))
        aperture = float(min(period, MAX_APERTURE))
        lookahead = 0.0 if period == 1 else max(1.0, aperture / 2)
        self.recorder = Recorder(
            self.data,
            motion,
            np.zeros(1, np.int64),
            *_scales(scaling, settings.converters),
            first_sample,
            period,
            aperture,
            lookahead,
            int(truth_every or 1),
        )
        self.end_sample = first_sample + math.floor((samples - 1) * period + lookahead) + 1
        self.start_time_s = first_sample / settings.board_rate_hz
        self.end_time_s = self.end_sample / settings.board_rate_hz
        self.cancelled = False

    @property
    def filled(self) -> int:
        """Columns of `data` that are valid so far."""
        return int(self.recorder.filled[0])

    @property
    def done(self) -> bool:
        return self.filled == self.data.shape[1]

    def cancel(self) -> None:
        """Stop filling; what is there stays."""
        self.cancelled = True


def no_recorder() -> Recorder:
    """Stands in for a capture when none is open."""
    data, motion = np.zeros((3, 0), np.int16), np.zeros((2, 0), np.float32)
    zeros = (_f32(0),) * 3
    return Recorder(data, motion, np.zeros(1, np.int64), zeros, zeros, 0, 1.0, 1.0, 0.0, 1)


def _checked(out: NDArray[np.int16], samples: int) -> NDArray[np.int16]:
    fits = out.shape == (3, samples) and out.dtype == np.int16
    if not (fits and out.flags.c_contiguous and out.flags.writeable):
        raise ValueError(f"`out` must be a writable C-contiguous int16 array, shape (3, {samples})")
    return out


def _scales(
    scaling: Scaling, board: Converters
) -> tuple[tuple[np.float32, ...], tuple[np.float32, ...]]:
    pairs = np.asarray(scaling, float)
    if pairs.shape != (3, 2) or not np.isfinite(pairs).all() or not pairs[:, 1].all():
        raise ValueError(
            "scaling must be three finite (offset_v, volts_per_count) pairs, none flat"
        )
    offset_v, volts_per_count = pairs.T
    raw_per_v = np.array([board.input_raw_per_v, board.input_raw_per_v, board.output_raw_per_v])
    gain = 1 / (raw_per_v * volts_per_count)
    return tuple(gain.astype(_f32)), tuple((-offset_v / volts_per_count).astype(_f32))


@part
def record(
    recorder: Recorder, trace: Trace, lag: float, noise_rms: float, per_sigma0: float
) -> None:
    """Take every DAQ sample that the trace now covers.

    The drive reaches the monitor `lag` samples late, and `per_sigma0` turns the trace's x into
    units of the present sigma0.
    """
    known = trace.block_start + trace.done - recorder.first
    start = recorder.filled[0]
    stop = min(int((known - recorder.lookahead) / recorder.period) + 2, recorder.data.shape[1])
    while stop > start and (stop - 1) * recorder.period + recorder.lookahead >= known:
        stop -= 1
    if stop <= start:
        return
    origin = PAST + recorder.first - trace.block_start
    if recorder.period == 1:
        _record_in_step(recorder, trace, origin, start, stop, lag)
    else:
        _record_between(recorder, trace, origin, start, stop, lag, _f32(noise_rms))
    if recorder.motion.shape[1]:
        _record_motion(recorder, trace, origin, start, stop, per_sigma0)
    recorder.filled[0] = stop


@part
def _record_in_step(
    recorder: Recorder, trace: Trace, origin: int, start: int, stop: int, lag: float
) -> None:
    """The same as `_record_between` when the two clocks are one, but vectorised."""
    gains, offsets = recorder.gains, recorder.offsets
    iq = trace.iq[2 * (origin + start) :]
    i, q = recorder.data[0, start:stop], recorder.data[1, start:stop]
    for k in range(len(i)):
        i[k] = to_int16(fma(iq[2 * k], gains[0], offsets[0]))
        q[k] = to_int16(fma(iq[2 * k + 1], gains[1], offsets[1]))

    whole = int(lag + 0.5)
    newer_share = _f32(whole + 0.5 - lag)
    drive, monitor = trace.drive[origin + start - whole - 1 :], recorder.data[2, start:stop]
    for k in range(len(monitor)):
        older, newer = _f32(drive[k]), _f32(drive[k + 1])
        monitor[k] = to_int16(fma(fma(newer - older, newer_share, older), gains[2], offsets[2]))


@part
def _record_between(
    recorder: Recorder,
    trace: Trace,
    origin: int,
    start: int,
    stop: int,
    lag: float,
    noise_rms: np.float32,
) -> None:
    data, gains, offsets = recorder.data, recorder.gains, recorder.offsets
    # The aperture opens `opens` after the board sample that lies `back` before the DAQ's.
    back = math.ceil(lag + recorder.aperture / 2)
    opens = back - lag - recorder.aperture / 2
    total = 0
    for k in range(origin + int(start * recorder.period) - back, PAST + trace.done):
        trace.drive_sum[_u64(k)] = total
        total += trace.drive[_u64(k)]
    per_aperture = 1 / recorder.aperture

    for j in range(_u64(start), _u64(stop)):
        time = np.int64(j) * recorder.period
        at, share = origin + int(time), time - np.floor(time)
        before, after = pair_at(trace.iq, at), pair_at(trace.iq, at + 1)
        signals = fma(fma(before, _f32(-1), after), _f32(share), before)
        # Swap the noise that was interpolated along with the signals for the nearer sample's.
        step = fma(pair_at(trace.iq_noise, at), _f32(-1), pair_at(trace.iq_noise, at + 1))
        signals = fma(step, noise_rms * _f32(np.rint(share) - share), signals)
        data[0, j], data[1, j] = to_int16(fma(signals, gains[:2], offsets[:2]))

        area = _drive_area(trace, at - back, share + opens, share + opens + recorder.aperture)
        data[2, j] = to_int16(fma(_f32(area * per_aperture), gains[2], offsets[2]))


@part
def _drive_area(trace: Trace, at: int, opens: float, closes: float) -> float:
    """The integral of the DAC's staircase between two times, counted from index `at`."""
    first, last = _u64(at + int(opens)), _u64(at + int(closes))
    whole_steps = float(trace.drive_sum[last] - trace.drive_sum[first])
    area = fma(closes - np.floor(closes), np.float64(trace.drive[last]), whole_steps)
    return fma(np.floor(opens) - opens, np.float64(trace.drive[first]), area)


@part
def _record_motion(
    recorder: Recorder, trace: Trace, origin: int, start: int, stop: int, per_sigma0: float
) -> None:
    every = recorder.motion_every
    for column in range((start + every - 1) // every, (stop + every - 1) // every):
        time = column * every * recorder.period
        at, share = origin + int(time), time - int(time)
        before, after = pair_at(trace.motion, at), pair_at(trace.motion, at + (share > 0))
        x, v = fma(fma(before, -1.0, after), share, before)
        recorder.motion[0, column], recorder.motion[1, column] = per_sigma0 * x, per_sigma0 * v
