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

from firmware.registers import COUNTS_PER_VOLT
from simulator.settings import SimSettings
from simulator.trace import MAX_APERTURE, PAST, Trace
from simulator.world_jit import fma, part, to_int16

Scaling = Sequence[Sequence[float]]
_f32 = np.float32


class Recorder(NamedTuple):
    """A capture as the kernels see it. Times are in board samples."""

    data: NDArray[np.int16]
    motion: NDArray[np.float32]  # true x and v; no columns unless they are wanted
    filled: NDArray[np.int64]  # one element, so that a kernel can change it
    scales: NDArray[np.float32]  # for each channel, raw = gain * board counts + offset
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
        self.true_x, self.true_v = motion if truth_every else (None, None)

        period = settings.board_rate_hz / (rate_hz * (1 + 1e-6 * settings.clock_mismatch_ppm))
        aperture = float(min(period, MAX_APERTURE))
        lookahead = 0.0 if period == 1 else max(1.0, aperture / 2)
        self.recorder = Recorder(
            self.data,
            motion,
            np.zeros(1, np.int64),
            _scales(scaling),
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
    scales = np.zeros((3, 2), np.float32)
    return Recorder(data, motion, np.zeros(1, np.int64), scales, 0, 1.0, 1.0, 0.0, 1)


def _checked(out: NDArray[np.int16], samples: int) -> NDArray[np.int16]:
    fits = out.shape == (3, samples) and out.dtype == np.int16
    if not (fits and out.flags.c_contiguous and out.flags.writeable):
        raise ValueError(f"`out` must be a writable C-contiguous int16 array, shape (3, {samples})")
    return out


def _scales(scaling: Scaling) -> NDArray[np.float32]:
    pairs = np.asarray(scaling, float)
    if pairs.shape != (3, 2) or not np.isfinite(pairs).all() or not pairs[:, 1].all():
        raise ValueError(
            "scaling must be three finite (offset_v, volts_per_count) pairs, none flat"
        )
    offset_v, volts_per_count = pairs.T
    gain = 1 / (COUNTS_PER_VOLT * volts_per_count)
    return np.column_stack([gain, -offset_v / volts_per_count]).astype(np.float32)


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
    data, scales, at = recorder.data, recorder.scales, origin + start
    _digitise(data[0, start:stop], scales[0], trace.i[at:], trace.i[at:], 0.0)
    _digitise(data[1, start:stop], scales[1], trace.q[at:], trace.q[at:], 0.0)
    whole = int(lag + 0.5)
    newer, older = trace.drive[at - whole :], trace.drive[at - whole - 1 :]
    _digitise(data[2, start:stop], scales[2], newer, older, lag + 0.5 - whole)


@part
def _digitise(
    out: NDArray[np.int16],
    scale: NDArray[np.float32],
    signal: NDArray[np.float32],
    other: NDArray[np.float32],
    share_of_other: float,
) -> None:
    gain, offset, share = scale[0], scale[1], _f32(share_of_other)
    for k in range(len(out)):
        out[k] = to_int16(fma(fma(other[k] - signal[k], share, signal[k]), gain, offset))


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
    data, scales = recorder.data, recorder.scales
    for j in range(start, stop):
        time = j * recorder.period
        whole = int(time)
        at, share = np.uint64(origin + whole), _f32(time - whole)
        i = _between(trace.i, trace.i_noise, noise_rms, at, share)
        q = _between(trace.q, trace.q_noise, noise_rms, at, share)
        opens = time - whole - lag - recorder.aperture / 2
        monitor = _mean_drive(trace, origin + whole, opens, recorder.aperture)
        data[0, j] = to_int16(fma(i, scales[0, 0], scales[0, 1]))
        data[1, j] = to_int16(fma(q, scales[1, 0], scales[1, 1]))
        data[2, j] = to_int16(fma(monitor, scales[2, 0], scales[2, 1]))


@part
def _between(signal, normals, noise_rms, at, share):
    after = at + np.uint64(1)
    nearer = _f32(1) if share >= 0.5 else _f32(0)
    noise_step = noise_rms * (normals[after] - normals[at])
    return fma(noise_step, nearer - share, fma(signal[after] - signal[at], share, signal[at]))


@part
def _mean_drive(trace, at, opens, aperture):
    closes = opens + aperture
    total = 0.0
    for k in range(math.floor(opens), math.ceil(closes)):
        total += trace.drive[at + k] * (min(k + 1.0, closes) - max(float(k), opens))
    return _f32(total / aperture)


@part
def _record_motion(
    recorder: Recorder, trace: Trace, origin: int, start: int, stop: int, per_sigma0: float
) -> None:
    every = recorder.motion_every
    for column in range((start + every - 1) // every, (stop + every - 1) // every):
        time = column * every * recorder.period
        at, share = origin + int(time), time - int(time)
        after = at + (share > 0)
        for row, signal in enumerate((trace.x, trace.v)):
            value = signal[at] + share * (signal[after] - signal[at])
            recorder.motion[row, column] = per_sigma0 * value
