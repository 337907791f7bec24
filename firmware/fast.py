"""The fast form of the emulator: a sample at a time, bit-identical to the clock-by-clock form.

What does not depend on the converters (player, watchdog) is expanded a block at a time. What
does is `step`, which a simulation inlines into its own loop; `FastBoard.run` shows the pattern.
Registers may be written between blocks only.
"""

from collections import namedtuple
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware.jit import inlined, kernel, rarely
from firmware.registers import (
    DURATION_FRACTION,
    FAULT_EXCURSION,
    FAULT_WATCHDOG,
    FULL_SCALE,
    GAIN_FRACTION,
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
    control,
)

Memory = NDArray[np.int64]
Words = NDArray[np.uint32]
Setpoints = NDArray[np.int32]
Integers = tuple[int, ...]

_SLOTS = (
    *REGISTERS,
    *("fire_seen", "heartbeat_seen", "clear_seen", "heartbeat_age"),
    *("shot_prelude", "shot_length", "shot_first", "shot_last", "repeats_left"),
    *("in_table", "segment", "played", "phase"),
    *("lowpass_remainder", "trailing_x", "above", "holdoff_left"),
)
AT: Any = namedtuple("AT", _SLOTS)(*range(len(_SLOTS)))
"""Where each register and each piece of state lies in a board's `memory`."""

_U32 = 0xFFFFFFFF
_LOWPASS_OFF = 1 << LOWPASS_FRACTION
_LEAD_SHIFT = VELOCITY_FRACTION + LEAD_FRACTION
# Stands for a full-scale threshold: no position, lead and hysteresis can add up to it.
_UNREACHABLE = 1 << 30
# Time constants after which the trailing average has almost surely lost its last bit of memory.
_MEMORIES = 32


@inlined
def load_loop(memory: Memory) -> tuple[Integers, Integers]:
    """The settings and the state that `step` needs, as values that can stay in CPU registers."""
    trip = memory[AT.trip_level] if memory[AT.enable] else FULL_SCALE
    side = 2 * memory[AT.above] - 1
    config = (
        memory[AT.gain_i],
        memory[AT.gain_q],
        memory[AT.offset],
        memory[AT.lowpass_alpha],
        memory[AT.velocity_shift] & 15,
        memory[AT.lead],
        memory[AT.holdoff_samples],
        memory[AT.damping_shift] & 31,
        trip,
        2 * trip + 1 if memory[AT.lowpass_alpha] >= _LOWPASS_OFF else 0,
    )
    state = (
        memory[AT.live_x],
        memory[AT.lowpass_remainder],
        memory[AT.trailing_x],
        side,
        (side * memory[AT.hysteresis] << _LEAD_SHIFT) + (1 << (_LEAD_SHIFT - 1)),
        memory[AT.holdoff_left],
        memory[AT.output_limit],
        memory[AT.faults],
    )
    return config, state


@inlined
def step(
    config: Integers, state: Integers, adc_i: int, adc_q: int, x0: int, x1: int, damping: int
) -> tuple[int, Integers]:
    """One sample of the loop: its drive in DAC counts, and the next state.

    Every decision is a branch that goes the same way for many samples. So unless damping is on,
    the drive does not wait for the sample's arithmetic, and a closed loop around it overlaps.
    """
    gain_i, gain_q, offset, alpha, shift, lead, holdoff, damping_shift, trip, plain = config
    x, remainder, trailing_x, side, margin, holdoff_left, limit, faults = state

    projected = ((gain_i * adc_i + gain_q * adc_q) >> GAIN_FRACTION) + offset
    # One test for the usual case: no low-pass, and too near the middle to saturate or trip.
    if rarely(np.uint64(projected + trip) >= np.uint64(plain)):
        projected = max(-FULL_SCALE, min(projected, FULL_SCALE))
        if alpha < _LOWPASS_OFF:
            remainder += alpha * (projected - x)
            projected = x + (remainder >> LOWPASS_FRACTION)
            remainder &= _LOWPASS_OFF - 1
        if rarely(abs(projected) > trip):
            faults |= FAULT_EXCURSION
            limit = 0
    x = projected

    velocity = _velocity(x, trailing_x, shift)
    trailing_x += velocity

    # The margin holds the hysteresis for this side, and the half count that rounds the lead.
    past_threshold = x - x0 + ((lead * velocity + margin) >> _LEAD_SHIFT)
    if rarely(holdoff_left > 0):
        holdoff_left -= 1
    elif rarely(past_threshold ^ side < 0):
        side, margin, holdoff_left = -side, (1 << _LEAD_SHIFT) - margin, holdoff

    drive = side * x1
    if rarely(damping != 0):
        drive -= (damping * velocity + ((1 << damping_shift) >> 1)) >> damping_shift
    if rarely(np.uint64(drive + limit) > np.uint64(2 * limit)):
        drive = limit if drive > 0 else -limit
    return drive, (x, remainder, trailing_x, side, margin, holdoff_left, limit, faults)


@inlined
def steady_drive(state: Integers, x1: int) -> int:
    """What `step` will give for as long as nothing switches, trips or damps."""
    _, _, _, side, _, _, limit, _ = state
    return max(np.int32(-limit), min(np.int32(side * x1), np.int32(limit)))  # type: ignore[return-value]


@inlined
def may_be_steady(config: Integers, state: Integers) -> bool:
    """Whether `steady_steps` applies: there is no low-pass, and no hold-off is running."""
    return config[-1] != 0 and state[5] == 0


@inlined
def steady_steps(
    config: Integers,
    state: Integers,
    adc: NDArray[np.int32],
    x0: Setpoints,
    damping: Setpoints,
    positions: NDArray[np.int32],
    velocities: NDArray[np.int64],
) -> tuple[int, Integers]:
    """`step` over the samples before the first that switches, saturates, trips or damps.

    Returns their number and the state after them, and fills in their `positions`. `adc` holds I and
    Q by turns, and `velocities` is room to work in. All is vectorised but the velocity, which is a
    recursion. With no lead it is left behind, so `caught_up` must follow the last of these calls.
    """
    gain_i, gain_q, offset, _, shift, lead, _, _, trip, _ = config
    x, remainder, trailing_x, side, margin, holdoff_left, limit, faults = state
    samples, trailing = len(x0), trailing_x
    for n in range(samples):
        positions[n] = ((gain_i * adc[2 * n] + gain_q * adc[2 * n + 1]) >> GAIN_FRACTION) + offset
    for n in range(samples if lead else 0):
        velocities[n] = _velocity(positions[n], trailing, shift)
        trailing += velocities[n]

    def eventful(n: int, velocity: int) -> bool:
        past_threshold = positions[n] - x0[n] + ((lead * velocity + margin) >> _LEAD_SHIFT)
        return (past_threshold ^ side < 0) | (abs(positions[n]) > trip) | (damping[n] != 0)

    any_event = False
    for n in range(samples):
        any_event |= eventful(n, velocities[n])
    count = 0 if any_event else samples
    while any_event and not eventful(count, velocities[count]):
        count += 1
    for n in range(count, samples if lead else 0):
        trailing -= velocities[n]
    x = positions[count - 1] if count else x
    return count, (x, remainder, trailing, side, margin, holdoff_left, limit, faults)


@inlined
def caught_up(config: Integers, state: Integers, positions: NDArray[np.int32]) -> Integers:
    """The whole state, after calls of `steady_steps` that have passed these `positions`.

    The trailing average forgets, and keeps order. So if the last few samples take the lowest and
    the highest start to the same value, that is the value, whatever came before.
    """
    shift, lead = config[4:6]
    if lead:
        return state
    low, high = -FULL_SCALE - 1 << VELOCITY_FRACTION, FULL_SCALE + 1 << VELOCITY_FRACTION
    for position in positions[max(len(positions) - (_MEMORIES << shift), 0) :]:
        low += _velocity(position, low, shift)
        high += _velocity(position, high, shift)
    if low != high:
        low = state[2]
        for position in positions:
            low += _velocity(position, low, shift)
    return (*state[:2], low, *state[3:])


@inlined
def _velocity(x: int, trailing_x: int, shift: int) -> int:
    return ((x << VELOCITY_FRACTION) - trailing_x) >> shift


@inlined
def end_block(memory: Memory, state: Integers, adc_i: int, adc_q: int, drive: int) -> None:
    """Store the loop's state, and the block's last sample for the live registers."""
    x, remainder, trailing_x, side, _, holdoff_left, _, faults = state
    memory[AT.live_x] = x
    memory[AT.lowpass_remainder] = remainder
    memory[AT.trailing_x] = trailing_x
    memory[AT.above] = side > 0
    memory[AT.holdoff_left] = holdoff_left
    memory[AT.faults] = faults
    memory[AT.live_i] = adc_i
    memory[AT.live_q] = adc_q
    memory[AT.live_drive] = drive


@kernel
def begin_block(memory: Memory, table: Words, setpoints: Setpoints, samples: int) -> bool:
    """Fill the first `samples` (at least 1) columns of `setpoints` with x0, x1 and damping.

    Return whether the trigger rises with the first sample. It can rise with no other.
    """
    cleared = _changed(memory, AT.clear, AT.clear_seen)
    if cleared:
        memory[AT.faults] = 0
    fired = _obey_fire(memory)

    done = _play(memory, table, setpoints, samples)
    _hold(memory, memory[AT.rest_x0], setpoints, done, samples)
    if memory[AT.table_write] and not memory[AT.busy]:
        table[memory[AT.table_address]] = memory[AT.table_data]

    # With x1 and damping at 0 the drive is 0, so `step` needs no test of its own for these.
    for k in range(_samples_allowed(memory, cleared, samples), samples):
        setpoints[1, k] = setpoints[2, k] = 0
    return fired


@inlined
def _changed(memory: Memory, command: int, seen: int) -> bool:
    changed = memory[command] != memory[seen]
    memory[seen] = memory[command]
    return changed


@inlined
def _obey_fire(memory: Memory) -> bool:
    asked = _changed(memory, AT.fire, AT.fire_seen)
    if not memory[AT.enable]:
        memory[AT.busy] = 0
        return False
    refused = memory[AT.busy] | memory[AT.faults] | memory[AT.table_write]
    if not asked or refused or not memory[AT.prelude_samples] | memory[AT.table_length]:
        return False
    memory[AT.busy] = 1
    memory[AT.trigger_count] = (memory[AT.trigger_count] + 1) & _U32
    memory[AT.in_table] = memory[AT.played] = 0
    # A shot keeps to the registers that it began with.
    memory[AT.shot_prelude] = memory[AT.prelude_samples]
    memory[AT.shot_length] = min(memory[AT.table_length], TABLE_SEGMENTS)
    memory[AT.shot_first], memory[AT.shot_last] = memory[AT.repeat_first], memory[AT.repeat_last]
    memory[AT.repeats_left] = memory[AT.repeat_count]
    return True


@inlined
def _samples_allowed(memory: Memory, cleared: bool, samples: int) -> int:
    """Run the watchdog over a block, and return how many of its samples may drive."""
    restarted = _changed(memory, AT.heartbeat, AT.heartbeat_seen) or cleared
    if not memory[AT.enable]:
        memory[AT.heartbeat_age] = 0
        return 0
    first_age = 0 if restarted else memory[AT.heartbeat_age] + 1
    memory[AT.heartbeat_age] = min(first_age + samples - 1, _U32)
    in_time = max(memory[AT.watchdog_samples] - first_age, 0)
    allowed = 0 if memory[AT.faults] else min(in_time, samples)
    if in_time < samples:
        memory[AT.faults] |= FAULT_WATCHDOG
    return allowed


@inlined
def _play(memory: Memory, table: Words, setpoints: Setpoints, samples: int) -> int:
    """Play as much of the shot as falls in this block, and return how many samples that is."""
    done = 0
    while memory[AT.busy] and done < samples:
        base = memory[AT.segment] * WORDS_PER_SEGMENT
        if memory[AT.in_table]:
            length = max(np.int64(table[base + 1]) + (memory[AT.phase] < table[base]), 1)
        else:
            length = memory[AT.shot_prelude]
        count = min(length - memory[AT.played], samples - done)
        if count <= 0:
            _next_segment(memory, table[base])
            continue
        if memory[AT.in_table]:
            for column in range(3):
                low, high = table[base + 2 + 2 * column], table[base + 3 + 2 * column]
                _ramp(memory, low, high, column == 0, setpoints[column, done : done + count])
        else:
            _hold(memory, memory[AT.prelude_x0], setpoints, done, done + count)
        memory[AT.played] += count
        done += count
    return done


@inlined
def _next_segment(memory: Memory, duration_fraction: int) -> None:
    memory[AT.played] = 0
    if not memory[AT.in_table]:
        memory[AT.in_table] = 1
        memory[AT.phase] = following = 0
    else:
        memory[AT.phase] = (memory[AT.phase] - duration_fraction) & _U32
        following = memory[AT.segment] + 1
        if following - 1 == memory[AT.shot_last] and memory[AT.repeats_left]:
            memory[AT.repeats_left] -= 1
            memory[AT.segment] = memory[AT.shot_first]
            return
    if following < memory[AT.shot_length]:
        memory[AT.segment] = following
    else:
        memory[AT.busy] = 0
        memory[AT.shot_count] = (memory[AT.shot_count] + 1) & _U32


@inlined
def _ramp(memory: Memory, low: int, high: int, is_threshold: bool, out: Setpoints) -> None:
    start = np.int64(np.int32(high)) >> 8
    slope = (np.int64(np.int8(high)) << 32) | np.int64(low)
    phase = memory[AT.phase] >> (DURATION_FRACTION - PHASE_FRACTION)
    first = (start << (SLOPE_FRACTION - START_FRACTION)) + ((slope * phase) >> PHASE_FRACTION)
    if slope == 0:
        level = first >> SLOPE_FRACTION
        _fill(out, _widen(level) if is_threshold else level)
        return
    # Unsigned, so that a table which overflows wraps as it does on the board.
    value = np.uint64(first) + np.uint64(slope) * np.uint64(memory[AT.played])
    for k in range(len(out)):
        out[k] = np.int16(value >> np.uint64(SLOPE_FRACTION))
        value += np.uint64(slope)
    if is_threshold:
        for k in range(len(out)):
            out[k] = _widen(out[k])


@inlined
def _hold(memory: Memory, x0: int, setpoints: Setpoints, start: int, stop: int) -> None:
    _fill(setpoints[0, start:stop], _widen(x0))
    _fill(setpoints[1, start:stop], memory[AT.rest_x1])
    _fill(setpoints[2, start:stop], memory[AT.rest_damping])


@inlined
def _fill(out: Setpoints, value: int) -> None:
    for k in range(len(out)):
        out[k] = value


@inlined
def _widen(x0: int) -> int:
    return _UNREACHABLE if x0 >= FULL_SCALE else -_UNREACHABLE if x0 <= -FULL_SCALE else x0


@kernel
def _run(memory: Memory, table: Words, adc: NDArray[np.int16], out: NDArray[np.int16]) -> None:
    block = 2048
    setpoints = np.empty((3, block), np.int32)
    for start in range(0, len(out), block):
        adc_i, adc_q = adc[0, start : start + block], adc[1, start : start + block]
        drives = out[start : start + block]
        begin_block(memory, table, setpoints, len(drives))
        config, state = load_loop(memory)
        for k in range(len(drives)):
            x0, x1, damping = setpoints[0, k], setpoints[1, k], setpoints[2, k]
            drives[k], state = step(config, state, adc_i[k], adc_q[k], x0, x1, damping)
        end_block(memory, state, adc_i[-1], adc_q[-1], drives[-1])


class FastBoard:
    """The board's registers and table, as the host sees them and as the kernels take them."""

    def __init__(self) -> None:
        self.memory: Memory = np.zeros(len(_SLOTS), np.int64)
        self.table: Words = np.zeros(TABLE_WORDS, np.uint32)
        self.reset()

    def reset(self) -> None:
        """Put every register back to its reset value. The table is kept, as block RAM is."""
        self.memory[:] = 0
        self.memory[: len(REGISTERS)] = [register.reset for register in REGISTERS.values()]

    def write(self, name: str, raw: SupportsIndex) -> None:
        memory = self.memory
        memory[getattr(AT, name)] = control(name).wrap(raw)
        if not memory[AT.enable]:
            memory[AT.live_drive] = 0
        if memory[AT.table_write] and not memory[AT.busy]:
            self.table[memory[AT.table_address]] = memory[AT.table_data]

    def read(self, name: str) -> int:
        if name == "table_readback":
            return int(self.table[self.memory[AT.table_address]])
        return int(self.memory[getattr(AT, REGISTERS[name].name)])

    def run(self, adc_i: ArrayLike, adc_q: ArrayLike) -> NDArray[np.int16]:
        """The drive for each of these samples, with the loop left open."""
        adc = np.array([adc_i, adc_q], np.int16)
        drive = np.empty(adc.shape[1], np.int16)
        _run(self.memory, self.table, adc, drive)
        return drive
