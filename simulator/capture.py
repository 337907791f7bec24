"""What a DAQ card records: I, Q and the drive monitor, on its own clock and its own scales.

Between two board samples the signals are interpolated, but the detection noise is that of the
nearer one: interpolated noise would swell and fade with the beat of the two clocks. The monitor is
the mean of the DAC's staircase over an aperture centred on the sample, so the size of a sample
taken across an edge tells when the edge came. The card's converters add noise of their own, and it
does not see that of the board's.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware.scales import Converters
from simulator.interferometer import Optics
from simulator.noise import hashed
from simulator.settings import SimSettings
from simulator.trace import MAX_APERTURE, PAST, TAKEN, Trace, pair_at, put_pair
from simulator.world_jit import fma, part, to_int16

Scaling = Sequence[Sequence[float]]
_f32, _u64 = np.float32, np.uint64

_NEAR_STEP = 0.011
"""Clocks this close take the same time over a sample, as far as the monitor can tell."""


class Recorder(NamedTuple):
    """A capture as the kernels see it. Times are in board samples."""

    data: NDArray[np.int16]
    motion: NDArray[np.float32]  # true x and v; no columns unless they are wanted
    filled: NDArray[np.int64]  # one element, so that a kernel can change it
    gains: tuple[np.float32, ...]  # for each channel, raw = gain * board counts + offset
    offsets: tuple[np.float32, ...]
    own_noise: tuple[np.float32, ...]  # rms in raw counts, apart from what the board sees too
    noise_key: int = 0
    board_noise: float = 0.0  # rms in the trace's I and Q
    shared_noise: float = 0.0  # how much of that reaches the DAQ
    first: int = 0
    period: float = 1.0
    aperture: float = 1.0
    lookahead: float = 0.0  # how far past a DAQ sample the world must be known
    lag: float = 0.0  # from a sample to its drive at the monitor
    motion_every: int = 1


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
        noise_key: int | None,
    ) -> None:
        """With no `noise_key` the record is made by the board's own converters."""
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
        aperture = 1.0 if abs(period - 1) < _NEAR_STEP else float(min(period, MAX_APERTURE))
        lag = settings.monitor_lag_samples
        lookahead = 0.0 if period == 1 else max(1.0, aperture / 2 - min(lag, 0))
        gains, offsets = _scales(scaling, settings.converters)
        self.recorder = Recorder(
            self.data,
            motion,
            np.zeros(1, np.int64),
            gains,
            offsets,
            *_noise(settings, gains, noise_key),
            first_sample,
            period,
            aperture,
            lookahead,
            lag,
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
    return Recorder(data, motion, np.zeros(1, np.int64), zeros, zeros, zeros)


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


def _noise(
    settings: SimSettings, gains: tuple[np.float32, ...], key: int | None
) -> tuple[tuple[np.float32, ...], int, float, float]:
    """The `Recorder`'s four fields of noise.

    One normal number stands for the detectors' noise and the board's converter's together. The
    detectors' part is a share of it, plus a remainder that joins the DAQ's own.
    """
    optics = Optics.of(settings)
    if key is None or not optics.converter_rms:
        return (_f32(0),) * 3, 0, optics.noise_rms, optics.noise_rms
    share = max(1 - (optics.converter_rms / optics.noise_rms) ** 2, 0.0)
    of_signals = optics.converter_rms * math.sqrt(1 + share)
    of_monitor = 1e-6 * settings.converter_noise_uv * settings.converters.output_raw_per_v
    own = np.multiply(gains, [of_signals, of_signals, of_monitor]).astype(_f32)
    return tuple(own), key, optics.noise_rms, share * optics.noise_rms


@part
def record(recorder: Recorder, trace: Trace, per_sigma0: float) -> None:
    """Take every DAQ sample that the trace now covers.

    `per_sigma0` turns the trace's x into units of the present sigma0.
    """
    known = trace.block_start + trace.done - recorder.first
    start = recorder.filled[0]
    end = min(int((known - recorder.lookahead) / recorder.period) + 2, recorder.data.shape[1])
    while end > start and (end - 1) * recorder.period + recorder.lookahead >= known:
        end -= 1
    origin = PAST + recorder.first - trace.block_start
    if recorder.motion.shape[1]:
        _record_motion(recorder, trace, origin, start, end, per_sigma0)
    while start < end:
        count, iq = min(end - start, TAKEN), trace.taken_iq[:]
        if abs(recorder.period - 1) >= _NEAR_STEP:
            _take_between(recorder, trace, origin, start, count)
        elif recorder.period == 1 and recorder.shared_noise == recorder.board_noise:
            _take_monitor(recorder, trace, origin, start, count)
            iq = trace.iq[2 * (origin + start) :]
        else:
            count = _take_monitor(recorder, trace, origin, start, count)
            count = _take_signals(recorder, trace, origin, start, count)
        _digitise(recorder, iq, trace.taken_monitor, start, count)
        start = recorder.filled[0] = start + count


@part
def _abreast(recorder: Recorder, start: int, count: int, shift: float) -> tuple[int, int]:
    """Clocks nearly in step keep abreast for long, and loops over such a run are vectorised.

    Returns the whole board samples by which DAQ sample `start`, moved by `shift`, is ahead of its
    number, and for how many of `count` samples that holds.
    """
    slip = recorder.period - 1
    ahead = math.floor(fma(float(start), slip, shift))
    while math.floor(fma(float(start + count - 1), slip, shift)) != ahead:
        count = count * 3 // 4
    return ahead, count


@part
def _take_monitor(recorder: Recorder, trace: Trace, origin: int, start: int, count: int) -> int:
    """For clocks nearly in step. Returns how many of `count` samples it took, like the next."""
    slip, shift = recorder.period - 1, -0.5 - recorder.lag
    ahead, count = _abreast(recorder, start, count, shift)
    drive, share = trace.drive[origin + start + ahead :], _f32(shift - ahead)
    for k in range(count):
        if slip:
            share = _f32(fma(float(start + k), slip, shift) - ahead)
        older, newer = _f32(drive[k]), _f32(drive[k + 1])
        trace.taken_monitor[k] = fma(newer - older, share, older)
    return count


@part
def _take_signals(recorder: Recorder, trace: Trace, origin: int, start: int, count: int) -> int:
    ahead, count = _abreast(recorder, start, count, 0.0)
    at, slip = 2 * (origin + start + ahead), recorder.period - 1
    iq, normals, taken = trace.iq[at:], trace.iq_noise[at:], trace.taken_iq
    # The next board sample is not known yet if the clocks are one, and not needed.
    after = _u64(2 if slip else 0)
    for k in range(_u64(2 * count)):
        share = _f32(float(start + np.int64(k >> _u64(1))) * slip - ahead)
        taken[k] = _between(recorder, share, iq[k], iq[k + after], normals[k], normals[k + after])
    return count


@part
def _between(
    recorder: Recorder, share: np.float32, before: Any, after: Any, normal: Any, next_normal: Any
) -> Any:
    """A signal, or a pair, `share` of the way to the next board sample, with the nearer's noise."""
    out = _f32(-recorder.board_noise)
    before, after = fma(normal, out, before), fma(next_normal, out, after)
    smooth = fma(fma(before, _f32(-1), after), share, before)
    return fma(normal if share < _f32(0.5) else next_normal, _f32(recorder.shared_noise), smooth)


@part
def _take_between(recorder: Recorder, trace: Trace, origin: int, start: int, count: int) -> None:
    """For any two clocks."""
    # The aperture opens `opens` after the board sample that lies `back` before the DAQ's.
    back = math.ceil(recorder.lag + recorder.aperture / 2)
    opens = back - recorder.lag - recorder.aperture / 2
    last = min(origin + int((start + count) * recorder.period) + MAX_APERTURE, PAST + trace.done)
    total = 0
    for k in range(origin + int(start * recorder.period) - back, last):
        trace.drive_sum[_u64(k)] = total
        total += trace.drive[_u64(k)]
    per_aperture = 1 / recorder.aperture

    for k in range(count):
        time = (start + k) * recorder.period
        at, share = origin + int(time), time - np.floor(time)
        signals = pair_at(trace.iq, at), pair_at(trace.iq, at + 1)
        normals = pair_at(trace.iq_noise, at), pair_at(trace.iq_noise, at + 1)
        put_pair(trace.taken_iq, k, _between(recorder, _f32(share), *signals, *normals))
        area = _drive_area(trace, at - back, share + opens, share + opens + recorder.aperture)
        trace.taken_monitor[k] = area * per_aperture


@part
def _drive_area(trace: Trace, at: int, opens: float, closes: float) -> float:
    """The integral of the DAC's staircase between two times, counted from index `at`."""
    first, last = _u64(at + int(opens)), _u64(at + int(closes))
    whole_steps = float(trace.drive_sum[last] - trace.drive_sum[first])
    area = fma(closes - np.floor(closes), np.float64(trace.drive[last]), whole_steps)
    return fma(np.floor(opens) - opens, np.float64(trace.drive[first]), area)


@part
def _digitise(
    recorder: Recorder,
    iq: NDArray[np.float32],
    monitor: NDArray[np.float32],
    start: int,
    count: int,
) -> None:
    data = recorder.data
    out_i, out_q, out_monitor = data[0, start:], data[1, start:], data[2, start:]
    if recorder.own_noise[0]:
        for k in range(count):
            out_i[k] = to_int16(_noisy(recorder, 0, iq[2 * k], start + k))
            out_q[k] = to_int16(_noisy(recorder, 1, iq[2 * k + 1], start + k))
            out_monitor[k] = to_int16(_noisy(recorder, 2, monitor[k], start + k))
    else:
        for k in range(count):
            out_i[k] = to_int16(_scaled(recorder, 0, iq[2 * k]))
            out_q[k] = to_int16(_scaled(recorder, 1, iq[2 * k + 1]))
            out_monitor[k] = to_int16(_scaled(recorder, 2, monitor[k]))


@part
def _scaled(recorder: Recorder, channel: int, counts: np.float32) -> np.float32:
    return fma(counts, recorder.gains[channel], recorder.offsets[channel])


@part
def _noisy(recorder: Recorder, channel: int, counts: np.float32, sample: int) -> np.float32:
    noise = hashed(recorder.noise_key, 3 * sample + channel)
    return fma(noise, recorder.own_noise[channel], _scaled(recorder, channel, counts))


@part
def _record_motion(
    recorder: Recorder, trace: Trace, origin: int, start: int, stop: int, per_sigma0: float
) -> None:
    every = recorder.motion_every
    for column in range((start + every - 1) // every, (stop + every - 1) // every):
        time = column * every * recorder.period
        at, share = origin + int(time), time - int(time)
        for row, signal in enumerate((trace.x, trace.v)):
            before, after = signal[2 * at], signal[2 * (at + (share > 0))]
            recorder.motion[row, column] = per_sigma0 * fma(after - before, share, before)
