"""The board, clock by clock: the reference that the Verilog and the fast form are held to.

Each block reads the flip-flops as they are `now` and sets them as they will be after the edge,
in `new`. A number after a name is the pipeline stage that holds it; SPEC.md has the diagram.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware.jit import inlined, kernel
from firmware.ports import NO_WRITE, OUTPUTS, checked_ratio, checked_stimulus
from firmware.registers import (
    DURATION_FRACTION,
    FAULT_EXCURSION,
    FAULT_WATCHDOG,
    FULL_SCALE,
    GAIN_FRACTION,
    INDICATORS,
    LEAD_FRACTION,
    LOWPASS_FRACTION,
    PHASE_FRACTION,
    REGISTERS,
    SLOPE_FRACTION,
    START_FRACTION,
    TABLE_SEGMENTS,
    TABLE_WORDS,
    VELOCITY_FRACTION,
    WORDS_PER_SEGMENT,
)

State = Any
"""One record of `_STATE`."""

_SCALARS = (
    *REGISTERS,
    *("trigger", "done", "pause_left", "fire_seen", "heartbeat_seen", "clear_seen", "age"),
    *("from_i_2", "from_q_2", "projected_3", "remainder", "x_5", "x_6", "trailing_x"),
    *("velocity_5", "ahead_6", "product_6", "drag_7", "above", "holdoff_left"),
    *("segment", "passes", "elapsed", "phase", "first_sample_2", "restart_3"),
    *("in_table", "in_table_3", "in_table_4", "busy_3", "busy_4", "busy_5", "busy_6", "busy_7"),
    *("x0_5", "x0_6", "x1_5", "x1_6", "x1_7", "damping_5"),
)
_ARRAYS = (("words_2", WORDS_PER_SEGMENT), ("operand_3", 3), ("total_4", 3))
_STATE = np.dtype(
    [(name, np.int64) for name in _SCALARS] + [(name, np.int64, size) for name, size in _ARRAYS]
)
_FORMATS = np.array([(r.width, r.signed) for r in REGISTERS.values()], np.int64)
_INDICATORS = len(INDICATORS)
_RAMP_BITS = 16 + SLOPE_FRACTION


class Emulator:
    """A board that has just been reset."""

    def __init__(self, clocks_per_sample: int = 1) -> None:
        self._clocks_per_sample = checked_ratio(clocks_per_sample)
        self._table = np.zeros(TABLE_WORDS, np.uint32)
        self._states = np.zeros(2, _STATE)
        for register in REGISTERS.values():
            self._states[register.name] = register.reset

    def clock(self, stimulus: ArrayLike) -> NDArray[np.int64]:
        """Apply a row of `ports.STIMULUS` on each clock, and return a row of `ports.OUTPUTS`."""
        rows = checked_stimulus(stimulus)
        outputs = np.empty((len(rows), len(OUTPUTS)), np.int64)
        flat = self._states.view(np.int64).reshape(2, -1)
        _clock(self._states, flat, self._table, self._clocks_per_sample, rows, outputs)
        return outputs


@kernel
def _clock(states: Any, flat: Any, table: Any, ratio: int, stimulus: Any, outputs: Any) -> None:
    now, new = states[0], states[1]
    for clock in range(len(stimulus)):
        reset, adc_valid, adc_i, adc_q, register, value = stimulus[clock]
        if register != NO_WRITE:
            width, signed = _FORMATS[register]
            flat[1, register] = _signed(value, width) if signed else _unsigned(value, width)
        states[0] = new

        _sampler(now, new, adc_valid & 1, _signed(adc_i, 16), _signed(adc_q, 16), ratio)
        _position(now, new)
        _guards(now, new)
        _player(now, new, table)
        _ramps(now, new)
        _setpoints(now, new)
        _comparator(now, new)
        _output(now, new)
        new.table_readback = table[now.table_address]
        if reset & 1:
            _reset(now, new)
        elif now.table_write and not now.busy:
            table[now.table_address] = now.table_data

        row = outputs[clock]
        row[0], row[1], row[2] = _done(new, 8), new.live_drive, new.trigger
        for indicator in range(_INDICATORS):
            row[3 + indicator] = flat[1, indicator]


@inlined
def _reset(now: State, new: State) -> None:
    new.done = new.pause_left = new.live_i = new.live_q = 0
    new.live_x = new.remainder = new.trailing_x = new.velocity_5 = 0
    new.above = new.holdoff_left = new.live_drive = new.trigger = 0
    new.faults = new.age = new.busy = new.trigger_count = new.shot_count = 0
    new.fire_seen, new.heartbeat_seen, new.clear_seen = now.fire, now.heartbeat, now.clear


@inlined
def _sampler(now: State, new: State, valid: int, adc_i: int, adc_q: int, ratio: int) -> None:
    take = valid != 0 and now.pause_left == 0
    new.done = _unsigned(now.done << 1 | take, 8)
    new.pause_left = ratio - 1 if take else max(now.pause_left - 1, 0)
    if take:
        new.live_i, new.live_q = adc_i, adc_q


@inlined
def _position(now: State, new: State) -> None:
    """Projection, low-pass and velocity: stages 2 to 5."""
    new.from_i_2 = now.gain_i * now.live_i
    new.from_q_2 = now.gain_q * now.live_q
    projected = ((now.from_i_2 + now.from_q_2) >> GAIN_FRACTION) + now.offset
    if _done(now, 2):
        new.projected_3 = _saturate(projected, FULL_SCALE)

    if _done(now, 3):
        if now.lowpass_alpha >> LOWPASS_FRACTION:
            new.live_x = now.projected_3
        else:
            change = now.remainder + now.lowpass_alpha * (now.projected_3 - now.live_x)
            new.live_x = now.live_x + (change >> LOWPASS_FRACTION)
            new.remainder = _unsigned(change, LOWPASS_FRACTION)

    if _done(now, 4):
        new.velocity_5 = ((now.live_x << VELOCITY_FRACTION) - now.trailing_x) >> now.velocity_shift
        new.trailing_x = now.trailing_x + new.velocity_5
    new.x_5, new.x_6 = now.live_x, now.x_5


@inlined
def _guards(now: State, new: State) -> None:
    """Watchdog and excursion trip: stage 7."""
    if not _done(now, 6):
        return
    clearing = now.clear != now.clear_seen
    restart = clearing or now.heartbeat != now.heartbeat_seen or not now.enable
    new.clear_seen, new.heartbeat_seen = now.clear, now.heartbeat
    new.age = 0 if restart else _unsigned(now.age + 1, 32)
    if clearing:
        new.faults = 0
    if now.enable and new.age >= now.watchdog_samples:
        new.faults |= FAULT_WATCHDOG
    if now.enable and abs(now.x_6) > now.trip_level:
        new.faults |= FAULT_EXCURSION


@inlined
def _player(now: State, new: State, table: Any) -> None:
    """The shot's progress and its counters: stage 2."""
    new.first_sample_2 = 0
    if not _done(now, 1):
        return
    new.fire_seen = now.fire
    new.elapsed = now.elapsed + 1
    if not now.enable:
        new.busy = 0
        return

    if not now.busy:
        asked = now.fire != now.fire_seen and not now.table_write
        faulted = now.faults != 0 and now.clear == now.clear_seen
        if not asked or faulted or now.prelude_samples == now.table_length == 0:
            return
        new.busy, new.in_table, new.elapsed = 1, 0, 0
        new.trigger_count = _unsigned(now.trigger_count + 1, 32)

    again = False
    if not new.in_table:
        if new.elapsed < now.prelude_samples:
            return
        new.in_table = 1
        following = new.passes = new.phase = 0
    else:
        fraction, whole = now.words_2[0], now.words_2[1]
        if (new.elapsed, now.phase) < (whole, fraction):
            return
        new.phase = _unsigned(now.phase - fraction, DURATION_FRACTION)
        again = now.segment == now.repeat_last and now.passes < now.repeat_count
        following = now.repeat_first if again else now.segment + 1
        new.passes = now.passes + again

    new.segment, new.elapsed, new.first_sample_2 = following % TABLE_SEGMENTS, 0, 1
    for word in range(WORDS_PER_SEGMENT):
        new.words_2[word] = table[new.segment * WORDS_PER_SEGMENT + word]
    if not again and following >= min(now.table_length, TABLE_SEGMENTS):
        new.busy = 0
        new.shot_count = _unsigned(now.shot_count + 1, 32)


@inlined
def _ramps(now: State, new: State) -> None:
    """The three columns of the segment: stages 3 and 4."""
    new.restart_3 = now.first_sample_2
    phase = now.phase >> (DURATION_FRACTION - PHASE_FRACTION)
    for column in range(3):
        low, high = now.words_2[2 + 2 * column], now.words_2[3 + 2 * column]
        start = _signed(high >> 8, 24) << (SLOPE_FRACTION - START_FRACTION)
        slope = _signed(high, 8) << 32 | low
        first = start + (slope * phase >> PHASE_FRACTION)
        new.operand_3[column] = first if now.first_sample_2 else slope
        if _done(now, 3):
            total = now.operand_3[column] + (0 if now.restart_3 else now.total_4[column])
            new.total_4[column] = _signed(total, _RAMP_BITS)


@inlined
def _setpoints(now: State, new: State) -> None:
    """Stage 5, and the delays that keep the player in step with the loop."""
    if now.busy_4 and now.in_table_4:
        new.x0_5 = now.total_4[0] >> SLOPE_FRACTION
        new.x1_5 = now.total_4[1] >> SLOPE_FRACTION
        new.damping_5 = now.total_4[2] >> SLOPE_FRACTION
    else:
        new.x0_5 = now.prelude_x0 if now.busy_4 else now.rest_x0
        new.x1_5, new.damping_5 = now.rest_x1, now.rest_damping
    new.in_table_3, new.in_table_4 = now.in_table, now.in_table_3
    new.busy_3, new.busy_4, new.busy_5 = now.busy, now.busy_3, now.busy_4
    new.busy_6, new.busy_7 = now.busy_5, now.busy_6
    new.x0_6, new.x1_6, new.x1_7 = now.x0_5, now.x1_5, now.x1_6


@inlined
def _comparator(now: State, new: State) -> None:
    """Lead and comparator: stages 6 and 7."""
    if _done(now, 5):
        travel = _round(now.lead * now.velocity_5, VELOCITY_FRACTION + LEAD_FRACTION)
        new.ahead_6 = now.x_5 + travel
    if not _done(now, 6):
        return
    if abs(now.x0_6) >= FULL_SCALE:
        above = now.x0_6 < 0
    else:
        above = now.ahead_6 >= now.x0_6 + (-now.hysteresis if now.above else now.hysteresis)
    if now.holdoff_left:
        new.holdoff_left = now.holdoff_left - 1
    elif above != now.above:
        new.above, new.holdoff_left = above, now.holdoff_samples


@inlined
def _output(now: State, new: State) -> None:
    """The velocity term, stages 6 and 7, and the drive, stage 8."""
    new.product_6 = now.damping_5 * now.velocity_5
    new.drag_7 = _round(now.product_6, now.damping_shift)
    if _done(now, 7):
        wanted = (now.x1_7 if now.above else -now.x1_7) - now.drag_7
        new.live_drive = 0 if now.faults else _saturate(wanted, now.output_limit)
        new.trigger = now.busy_7
    if not now.enable:
        new.live_drive = 0


@inlined
def _done(state: State, stage: int) -> int:
    """Whether `stage` took a sample at the last edge, so that the next one takes it now."""
    return state.done >> (stage - 1) & 1


@inlined
def _round(value: int, shift: int) -> int:
    return (value + (1 << shift >> 1)) >> shift


@inlined
def _saturate(value: int, limit: int) -> int:
    return max(-limit, min(value, limit))


@inlined
def _unsigned(value: int, bits: int) -> int:
    return value & ((1 << bits) - 1)


@inlined
def _signed(value: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return (_unsigned(value, bits) ^ half) - half
