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
    LATENCY_CLOCKS,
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
    *("trigger", "pause_left", "age", "from_i_2", "from_q_2", "projected_3"),
    *("new_weight", "old_weight_4", "new_share_4", "remainder", "x_6", "x_7", "x_8"),
    *("trailing_x", "velocity_6", "travel_7", "ahead_8", "x0_8", "hysteresis_8"),
    *("above", "holdoff_left", "product_7", "shift_7", "drag_8", "drag_9"),
    *("stale", "unfilled", "index", "repeats_left", "went_back", "read_ended", "ended"),
    *("fault_stands", "samples_left", "fraction_left", "phase_2"),
    *("x0_6", "x0_7", "x1_6", "x1_7", "x1_8", "x1_9", "damping_6", "word_1", "word_2"),
    # Bit n of these belongs to stage n. `done` says that it took a sample at the last edge.
    *("done", "was_busy", "in_table", "first_sample"),
)
_ARRAYS = {
    **dict.fromkeys(("fire_command", "heartbeat_command", "clear_command"), 2),
    **dict.fromkeys(("words_read", "upcoming", "words_2"), WORDS_PER_SEGMENT),
    **dict.fromkeys(("first_3", "slope_3", "operand_4", "total_5"), 3),
    "kept": 4,
}.items()
_LATEST, _OBEYED = 0, 1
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
        _fetcher(now, new, table, _player(now, new))
        _ramps(now, new)
        _setpoints(now, new)
        _comparator(now, new)
        _output(now, new)
        new.word_1, new.word_2 = table[now.table_address], now.word_1
        new.table_readback = now.word_2
        if reset & 1:
            _reset(now, new)
        elif now.table_write and not now.busy:
            table[now.table_address] = now.table_data

        row = outputs[clock]
        row[0], row[1], row[2] = _at(new.done, LATENCY_CLOCKS), new.live_drive, new.trigger
        for indicator in range(_INDICATORS):
            row[3 + indicator] = flat[1, indicator]


@inlined
def _reset(now: State, new: State) -> None:
    new.done = new.pause_left = new.live_i = new.live_q = 0
    new.live_x = new.remainder = new.trailing_x = new.velocity_6 = 0
    new.above = new.holdoff_left = new.live_drive = new.trigger = 0
    new.faults = new.age = new.busy = new.trigger_count = new.shot_count = 0
    new.stale = 1
    new.fire_command[_OBEYED] = now.fire
    new.heartbeat_command[_OBEYED] = now.heartbeat
    new.clear_command[_OBEYED] = now.clear


@inlined
def _sampler(now: State, new: State, valid: int, adc_i: int, adc_q: int, ratio: int) -> None:
    take = valid != 0 and now.pause_left == 0
    new.done = _shifted(now.done) | take << 1
    new.pause_left = ratio - 1 if take else max(now.pause_left - 1, 0)
    if take:
        new.live_i, new.live_q = adc_i, adc_q


@inlined
def _position(now: State, new: State) -> None:
    """Projection, low-pass and velocity: stages 2 to 6."""
    new.from_i_2 = now.gain_i * now.live_i
    new.from_q_2 = now.gain_q * now.live_q
    projected = ((now.from_i_2 + now.from_q_2) >> GAIN_FRACTION) + now.offset
    new.projected_3 = _saturate(projected, FULL_SCALE)

    new.new_weight = min(now.lowpass_alpha, 1 << LOWPASS_FRACTION)
    new.old_weight_4 = (1 << LOWPASS_FRACTION) - now.new_weight
    new.new_share_4 = now.new_weight * now.projected_3
    if _at(now.done, 4):
        mean = now.old_weight_4 * now.live_x + now.new_share_4 + now.remainder
        new.live_x, new.remainder = mean >> LOWPASS_FRACTION, _unsigned(mean, LOWPASS_FRACTION)

    if _at(now.done, 5):
        new.velocity_6 = ((now.live_x << VELOCITY_FRACTION) - now.trailing_x) >> now.velocity_shift
        new.trailing_x = now.trailing_x + new.velocity_6
    new.x_6, new.x_7, new.x_8 = now.live_x, now.x_6, now.x_7


@inlined
def _command(now: Any, new: Any, value: int, tick: bool) -> bool:
    """Whether a command is pending, given its two flip-flops. A tick uses it up."""
    new[_LATEST] = value
    if tick:
        new[_OBEYED] = now[_LATEST]
    return now[_LATEST] != now[_OBEYED]


@inlined
def _guards(now: State, new: State) -> None:
    """Watchdog and excursion trip: stage 9."""
    tick = _at(now.done, 8)
    beat = _command(now.heartbeat_command, new.heartbeat_command, now.heartbeat, tick)
    clearing = _command(now.clear_command, new.clear_command, now.clear, tick)
    new.fault_stands = now.faults != 0 and not clearing
    if not tick:
        return
    new.age = 0 if clearing or beat or not now.enable else _unsigned(now.age + 1, 32)
    if clearing:
        new.faults = 0
    if now.enable and new.age >= now.watchdog_samples:
        new.faults |= FAULT_WATCHDOG
    if now.enable and abs(now.x_8) > now.trip_level:
        new.faults |= FAULT_EXCURSION


@inlined
def _player(now: State, new: State) -> bool:
    """The shot's progress and its counters: stage 2. Return whether a segment begins."""
    tick, ready = _at(now.done, 1), not now.stale and not now.unfilled
    answered = tick and (ready or now.busy != 0 or now.table_write != 0)
    asked = _command(now.fire_command, new.fire_command, now.fire, answered)
    over = now.samples_left < 0

    refused = now.busy or now.fault_stands or now.table_write or (over and now.ended)
    started = tick and now.enable != 0 and asked and ready and not refused
    playing = started or (tick and now.enable != 0 and now.busy != 0)
    take = playing and over
    finished = take and now.ended != 0
    if tick:
        new.busy = playing and not finished
    new.trigger_count = _unsigned(now.trigger_count + started, 32)
    new.shot_count = _unsigned(now.shot_count + finished, 32)

    if take:
        fraction = now.fraction_left + now.upcoming[0]
        new.samples_left = now.upcoming[1] + (fraction >> DURATION_FRACTION) - 2
        new.fraction_left = _unsigned(fraction, DURATION_FRACTION)
    elif not now.busy and not started:
        new.samples_left = now.prelude_samples - 1
        new.fraction_left = _unsigned(-1, DURATION_FRACTION)
    elif tick:
        new.samples_left = now.samples_left - 1
    phase = _unsigned(~now.fraction_left, DURATION_FRACTION)
    new.phase_2 = phase >> (DURATION_FRACTION - PHASE_FRACTION)

    new.first_sample = _shifted(now.first_sample) | take << 2
    in_table = take or (now.busy != 0 and _at(now.in_table, 2))
    new.in_table = _shifted(now.in_table) | in_table << 2
    return take


@inlined
def _fetcher(now: State, new: State, table: Any, taken: bool) -> None:
    """The queue of segments ahead of the player."""
    length, first, last, count = now.kept
    asked = now.table_length, now.repeat_first, now.repeat_last, now.repeat_count
    new.stale = now.busy != 0 or now.table_write != 0 or asked != (length, first, last, count)

    advance = taken or (now.unfilled != 0 and not now.table_write)
    segment = now.index % TABLE_SEGMENTS
    if advance:
        for word in range(WORDS_PER_SEGMENT):
            new.words_read[word] = table[segment * WORDS_PER_SEGMENT + word]
            new.upcoming[word] = now.words_read[word]

    if now.stale and not now.busy:
        new.kept[0], new.kept[1], new.kept[2], new.kept[3] = asked
        new.unfilled, new.index, new.repeats_left, new.went_back = 2, 0, now.repeat_count, 0
    elif advance:
        again = segment == last and now.repeats_left != 0
        new.unfilled = max(now.unfilled - 1, 0)
        new.index = first if again else segment + 1
        new.repeats_left, new.went_back = now.repeats_left - again, again
        new.read_ended = not now.went_back and now.index >= min(length, TABLE_SEGMENTS)
        new.ended = now.read_ended


@inlined
def _ramps(now: State, new: State) -> None:
    """The three columns of the segment: stages 2 to 5."""
    for word in range(WORDS_PER_SEGMENT):
        new.words_2[word] = now.upcoming[word]
    for n in range(3):
        if _at(now.first_sample, 2):
            low, high = now.words_2[2 + 2 * n], now.words_2[3 + 2 * n]
            start = _signed(high >> 8, 24) << (SLOPE_FRACTION - START_FRACTION)
            new.slope_3[n] = _signed(high, 8) << 32 | low
            new.first_3[n] = start + (new.slope_3[n] * now.phase_2 >> PHASE_FRACTION)
        new.operand_4[n] = now.first_3[n] if _at(now.first_sample, 3) else now.slope_3[n]
        if _at(now.done, 4):
            total = now.operand_4[n] + (0 if _at(now.first_sample, 4) else now.total_5[n])
            new.total_5[n] = _signed(total, _RAMP_BITS)


@inlined
def _setpoints(now: State, new: State) -> None:
    """Stage 6, and the delays that keep the player in step with the loop."""
    busy = _at(now.was_busy, 5)
    if busy and _at(now.in_table, 5):
        new.x0_6 = now.total_5[0] >> SLOPE_FRACTION
        new.x1_6 = now.total_5[1] >> SLOPE_FRACTION
        new.damping_6 = now.total_5[2] >> SLOPE_FRACTION
    else:
        new.x0_6 = now.prelude_x0 if busy else now.rest_x0
        new.x1_6, new.damping_6 = now.rest_x1, now.rest_damping
    new.was_busy = _shifted(now.was_busy) | now.busy << 3
    new.x0_7, new.x1_7, new.x1_8, new.x1_9 = now.x0_6, now.x1_6, now.x1_7, now.x1_8


@inlined
def _comparator(now: State, new: State) -> None:
    """Lead and comparator: stages 7 to 9."""
    new.travel_7 = now.lead * now.velocity_6
    new.ahead_8 = now.x_7 + _round(now.travel_7, VELOCITY_FRACTION + LEAD_FRACTION)
    new.x0_8, new.hysteresis_8 = now.x0_7, now.hysteresis
    if not _at(now.done, 8):
        return
    if abs(now.x0_8) >= FULL_SCALE:
        above = now.x0_8 < 0
    else:
        above = now.ahead_8 >= now.x0_8 + (-now.hysteresis_8 if now.above else now.hysteresis_8)
    if now.holdoff_left:
        new.holdoff_left = now.holdoff_left - 1
    elif above != now.above:
        new.above, new.holdoff_left = above, now.holdoff_samples


@inlined
def _output(now: State, new: State) -> None:
    """The velocity term, stages 7 to 9, and the drive, stage 10."""
    new.product_7, new.shift_7 = now.damping_6 * now.velocity_6, now.damping_shift
    new.drag_8, new.drag_9 = _round(now.product_7, now.shift_7), now.drag_8
    if _at(now.done, 9):
        wanted = (now.x1_9 if now.above else -now.x1_9) - now.drag_9
        new.live_drive = 0 if now.faults else _saturate(wanted, now.output_limit)
        new.trigger = _at(now.was_busy, 9)
    if not now.enable:
        new.live_drive = 0


@inlined
def _shifted(flags: int) -> int:
    """A flag for each stage, a clock later."""
    return _unsigned(flags << 1, LATENCY_CLOCKS + 1)


@inlined
def _at(flags: int, stage: int) -> bool:
    return flags >> stage & 1 != 0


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
