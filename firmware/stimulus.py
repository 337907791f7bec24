"""Random and directed stimulus, for holding the emulator's two forms and the Verilog equal.

A script is a list of actions: a register write, a block of samples (2, n), or `RESET`.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from firmware.ports import NO_WRITE, index
from firmware.registers import (
    CONTROLS,
    FULL_SCALE,
    LATENCY_CLOCKS,
    SETTLE_CLOCKS,
    TABLE_SEGMENTS,
    TABLE_WORDS,
    Register,
)
from firmware.table import Integers, pack

Action = tuple[str, int] | Integers | None
RESET = None

_COMMANDS = ("fire", "heartbeat", "clear")
_SETTINGS = [r for r in CONTROLS if r.name not in (*_COMMANDS, "enable", "table_write")]
_PLAIN = {
    **{register.name: register.reset for register in _SETTINGS},
    "gain_i": 1 << 16,
    "trip_level": FULL_SCALE,
    "output_limit": FULL_SCALE,
    "watchdog_samples": 2**32 - 1,
    "rest_x1": 1000,
}


def upload(words: NDArray[np.uint32]) -> Iterator[Action]:
    """The writes that store a table."""
    yield from (("table_address", 0), ("table_data", int(words[0])), ("table_write", 1))
    for address, word in enumerate(words[1:].tolist(), start=1):
        yield from (("table_address", address), ("table_data", word))
    yield "table_write", 0


def random_episode(rng: np.random.Generator, events: int = 24, block: int = 60) -> Iterator[Action]:
    """A small table and a working loop, then shots disturbed by anything a host could do.

    The signal's size is drawn first and the thresholds follow it, so that in small episodes
    values often tie, and in large ones they saturate.
    """
    size = int(rng.choice([3, 40, 3000, 32768]))
    segments = int(rng.integers(1, 6))
    yield "enable", 0
    yield _signal(rng, size, 1)
    yield from upload(_random_table(rng, segments, size))
    yield from _working_loop(rng, segments, size).items()
    yield from (_command(rng, "clear"), ("enable", 1), _command(rng, "fire"))
    for _ in range(events):
        yield _signal(rng, size, int(rng.integers(1, block)))
        yield from _disturbance(rng, size)


def extreme_registers(rng: np.random.Generator, samples: int = 25) -> Iterator[Action]:
    """Each control at each of its extremes in turn, before a shot and again in mid-shot."""
    for register in CONTROLS:
        yield "enable", 0
        yield _signal(rng, 1, 1)
        yield from upload(_random_table(rng, 3, 3000))
        for value in _extremes(register):
            yield from (("enable", 0), _signal(rng, 1, 1))
            yield from (*_working_loop(rng, 3, 3000).items(), ("enable", 1))
            for size in (3000, 32768):
                yield from ((register.name, value), _command(rng, "clear"), _command(rng, "fire"))
                yield _signal(rng, size, samples)
        yield "table_write", 0


def longest_table(rng: np.random.Generator) -> Iterator[Action]:
    """A full table, read back, then played with a repeat at its very end and with none."""
    yield from (RESET, *_PLAIN.items())
    yield from upload(_random_table(rng, TABLE_SEGMENTS, 3000, longest=3))
    yield from (("table_address", address) for address in range(TABLE_WORDS))
    yield from (("repeat_first", TABLE_SEGMENTS - 9), ("repeat_last", TABLE_SEGMENTS - 1))
    for shot, (length, repeats) in enumerate([(TABLE_SEGMENTS, 5), (2 * TABLE_SEGMENTS - 1, 0)]):
        yield from (("table_length", length), ("repeat_count", repeats))
        yield from (("enable", 1), ("fire", shot + 1), _signal(rng, 3000, 3 * TABLE_SEGMENTS))


def interrupted_shots(rng: np.random.Generator) -> Iterator[Action]:
    """Reset, watchdog, trip and disable, each in mid-shot and each followed by a good shot."""
    words = pack(
        np.array([30 << 32]), np.array([[0], [900 << 8], [50 << 8]]), np.full((3, 1), 1 << 24)
    )
    shot = [*_PLAIN.items(), ("table_length", 1), ("prelude_samples", 4), ("enable", 1)]
    yield from (RESET, *upload(words))
    for interruption in (RESET, ("watchdog_samples", 20), ("trip_level", 1), ("enable", 0)):
        yield from (RESET, *shot, ("fire", 1))
        yield _signal(rng, 300, 15)
        yield interruption
        yield _signal(rng, 300, 25)
        yield from (*shot, ("clear", 1), ("fire", 2))
        yield _signal(rng, 300, 40)


def long_counts(rng: np.random.Generator) -> Iterator[Action]:
    """A prelude, a ramp, a repeat, a hold-off and a watchdog that each count past 2^16."""
    many = 2**16 + 9
    slopes = rng.integers(-(2**22), 2**22, (3, 2))
    words = pack(np.array([many << 32, 1 << 32]), rng.integers(0, 2**20, (3, 2)), slopes)
    yield from (RESET, *_PLAIN.items(), *upload(words))
    yield from (("table_length", 2), ("repeat_first", 1), ("repeat_last", 1))
    yield from (("repeat_count", many), ("prelude_samples", many), ("holdoff_samples", 2**16 - 1))
    yield from (("watchdog_samples", 3 * many + 20), ("enable", 1), ("fire", 1))
    yield _signal(rng, 3000, 3 * many + 40)


def to_clocks(
    script: Iterable[Action], spacing: int, rng: np.random.Generator | None = None
) -> Integers:
    """Rows of `ports.STIMULUS`, with a sample offered every `spacing` clocks.

    Without `rng`, the pipeline empties before each write and the write settles, so the result can
    be compared sample by sample. With it, samples also come at random, and writes race with them.
    """
    blocks, pending = [], []
    for action in script:
        if action is None:
            # LabVIEW, not the logic, puts the controls back; the reset is held until they are.
            pending += [(1, 0, 0, 0, index(r.name), r.reset) for r in CONTROLS]
        elif isinstance(action, tuple):
            pending.append((0, 0, 0, 0, index(action[0]), action[1]))
        else:
            pending += [(0, 0, 0, 0, NO_WRITE, 0)] * (0 if rng else SETTLE_CLOCKS)
            clocks = action.shape[1] * spacing
            rows = np.zeros((clocks + (0 if rng else LATENCY_CLOCKS), 6), np.int64)
            rows[:clocks:spacing, 1] = 1
            rows[:clocks, 2:4] = np.repeat(action.T, spacing, axis=0)
            rows[:, 4] = NO_WRITE
            blocks += [np.array(pending, np.int64).reshape(-1, 6), rows]
            pending = []
    rows = np.concatenate([*blocks, np.array(pending, np.int64).reshape(-1, 6)])
    if rng:
        rows[:, 1] |= rng.random(len(rows)) < rng.choice([0, 0.1, 1])
        # A reset of one clock, which leaves the controls as they are.
        rows[:, 0] |= rng.random(len(rows)) < 0.5 / len(rows)
    return rows


def _working_loop(rng: np.random.Generator, segments: int, size: int) -> dict[str, int]:
    def near(scale: int) -> int:
        return int(rng.integers(-scale, scale))

    def sometimes(value: int | np.integer, otherwise: int = 0) -> int:
        return int(value) if rng.random() < 0.5 else otherwise

    first = int(rng.integers(segments))
    return _PLAIN | {
        "gain_i": sometimes(near(1 << 17), 1 << 16),
        "gain_q": sometimes(near(1 << 16)),
        "offset": sometimes(near(size)),
        "lowpass_alpha": sometimes(rng.integers(1 << 16), 1 << 16),
        "velocity_shift": int(rng.integers(6)),
        "lead": sometimes(rng.integers(600)),
        "hysteresis": sometimes(near(size // 4 + 2)),
        "holdoff_samples": sometimes(rng.integers(5)),
        "damping_shift": int(rng.integers(16, 32)),
        "output_limit": sometimes(rng.integers(FULL_SCALE), FULL_SCALE),
        "rest_x0": near(size),
        "rest_x1": near(32768),
        "rest_damping": sometimes(near(32768)),
        "prelude_x0": sometimes(rng.choice([-32768, -FULL_SCALE, FULL_SCALE]), near(size)),
        "prelude_samples": sometimes(rng.integers(12)),
        "table_length": segments,
        "repeat_first": first,
        "repeat_last": int(rng.integers(first, segments)),
        "repeat_count": int(rng.integers(4)),
    }


def _disturbance(rng: np.random.Generator, size: int) -> Iterator[Action]:
    kind = rng.integers(100)
    if kind < 35:
        yield _command(rng, "fire")
    elif kind < 45:
        yield _command(rng, "heartbeat")
    elif kind < 60:
        yield from (("watchdog_samples", 2**32 - 1), ("trip_level", FULL_SCALE), ("enable", 1))
        yield from (_command(rng, "clear"), _command(rng, "fire"))
    elif kind < 64:
        yield from (("watchdog_samples", int(rng.integers(80))), _command(rng, "heartbeat"))
    elif kind < 68:
        yield "trip_level", int(rng.integers(size // 2, size))
    elif kind < 72:
        yield from (("enable", 0), _signal(rng, size, 2), ("enable", int(rng.random() < 0.8)))
    elif kind < 78:
        yield from (("table_address", int(rng.integers(40))), ("table_data", int(rng.integers(9))))
        yield from (("table_write", 1), _command(rng, "fire"), _signal(rng, size, 3))
        yield "table_write", 0
    elif kind < 79:
        yield RESET
        yield from (*_working_loop(rng, 1, size).items(), ("enable", 1))
    else:
        register = _SETTINGS[rng.integers(len(_SETTINGS))]
        any_value = int(rng.integers(register.minimum, register.maximum + 1))
        yield register.name, int(rng.choice([*_extremes(register), any_value, any_value]))


def _command(rng: np.random.Generator, name: str) -> tuple[str, int]:
    return name, int(rng.integers(1 << 16))


def _extremes(register: Register) -> list[int]:
    low, high = register.minimum, register.maximum
    return sorted({low, low + 1, max(low, -1), 0, 1, high // 2 + 1, high - 1, high})


def _random_table(
    rng: np.random.Generator, segments: int, size: int, longest: int = 12
) -> NDArray[np.uint32]:
    """Whole, half and arbitrary durations, down to none; gentle ramps, and some that overflow."""
    durations = rng.integers(0, longest << 32, segments)
    durations &= -1 << rng.choice([0, 31, 32], segments)
    scale = np.array([[size], [32768], [32768]])
    starts = rng.integers(-scale << 8, scale << 8, (3, segments))
    slopes = rng.integers(-scale << 24, scale << 24, (3, segments)) >> rng.integers(0, 9, segments)
    single_well = rng.random(segments) < 0.1
    starts[0, single_well] = rng.choice([-FULL_SCALE, FULL_SCALE], single_well.sum()) << 8
    slopes[0, single_well] = 0
    return pack(durations, starts, slopes)


def _signal(rng: np.random.Generator, size: int, samples: int) -> Integers:
    """Noise, a slow swing, or jumps between the converter's ends."""
    kind = rng.integers(4)
    if kind == 0:
        return rng.choice([-size, size - 1], (2, samples))
    if kind == 1:
        return rng.integers(-size, size, (2, samples))
    turns = rng.random((2, 1)) + rng.random() * 0.1 * np.arange(samples)
    return np.floor((size - 1) * np.sin(2 * np.pi * turns)).astype(np.int64)
