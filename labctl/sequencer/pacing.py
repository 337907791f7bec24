"""How many shots go into a record, when the instruments are read, and how long that all takes.

These choices rest on counts of shots and on the rig's clock alone, never on how far the analysis
has come. That is why a seed gives the same simulated run however busy the computer is.
"""

import math
import time
from collections import deque

from labctl.calibration.drift import acquire_s
from labctl.rig.config import RigConfig
from labctl.rig.program import Program

STAKE = 0.25
"""Of the shots since the start or the last spoiled one, this share may be at stake at once: in one
record, waiting for a reading, or waiting for the disk. A rig that spoils shots often is thus taken
one shot at a time, and wastes no more than it would without bursts."""
VOUCH_EVERY_S = 0.1
WATCH_EVERY_S = 2.0
"""Within a long shot there is nothing to vouch for, but trouble should still end it."""

_GAUGE_S, _BIAS_S = 0.033, 0.006
"""A reading's messages, at 9600 baud and over GPIB."""
_CALIBRATION_S = 26.0
_RECORDS_REHEARSED, _RECORDS_TIMED = 600, 30


class Pace:
    def __init__(self, program: Program, config: RigConfig, first: int, requested: int) -> None:
        self._longest, self._requested = program.longest_burst, requested
        self.reading_s = _GAUGE_S * bool(config.gauge) + _BIAS_S * bool(config.bias)
        self.read_at_s = -math.inf
        self.go_back_to(first)

    def go_back_to(self, shot: int) -> None:
        self.next_shot = self._since = shot

    @property
    def remaining(self) -> int:
        return self._requested - self.next_shot

    @property
    def stake(self) -> int:
        return int(STAKE * (self.next_shot - self._since))

    @property
    def burst(self) -> int:
        """Shots for the next record. The table plays pairs, which begin with an even shot."""
        pairs = min(self._longest, self.stake, self.remaining) // 2
        return 2 * pairs if pairs and self.next_shot % 2 == 0 else 1

    def reading_is_due(self, unvouched: int, now_s: float, record_ends_s: float) -> bool:
        age_s = now_s - self.read_at_s
        if unvouched:
            return unvouched >= self.stake or age_s >= VOUCH_EVERY_S
        return age_s >= WATCH_EVERY_S and now_s + self.reading_s < record_ends_s


def predict_rig_time_s(program: Program, config: RigConfig, shots: int) -> float:
    """Rehearses the first records with the rules above, and takes the rest to go like the last."""
    pace, unvouched = Pace(program, config, 0, shots), 0
    now_s = pace.reading_s + acquire_s(program.calibration)
    marks = [(0, now_s)]
    while pace.remaining and len(marks) <= _RECORDS_REHEARSED:
        count = pace.burst
        busy_s = count * program.shot_s
        if unvouched and pace.reading_is_due(unvouched, now_s, now_s + busy_s):
            pace.read_at_s, unvouched, busy_s = now_s, 0, max(busy_s, pace.reading_s)
        now_s += busy_s + config.daq.turnaround_s
        unvouched += count
        pace.next_shot += count
        marks.append((pace.next_shot, now_s))
    shots_then, then_s = marks[-min(len(marks), _RECORDS_REHEARSED // 6)]
    return now_s + pace.remaining * (now_s - then_s) / (pace.next_shot - shots_then)


def predict_setup_s(config: RigConfig, *, calibrating: bool) -> float:
    ramp_s = abs(config.setup.bias_v) / config.bias.ramp_v_per_s if config.bias else 0.0
    return 2 * ramp_s + config.setup.settle_s * bool(config.bias) + _CALIBRATION_S * calibrating


class Stopwatch:
    """The wall-clock time that a shot has taken of late."""

    def __init__(self) -> None:
        self._marks: deque[tuple[int, float]] = deque(maxlen=_RECORDS_TIMED)

    def mark(self, shots: int) -> None:
        self._marks.append((shots, time.perf_counter()))

    def reset(self) -> None:
        self._marks.clear()

    def time_for_s(self, shots: int) -> float | None:
        if len(self._marks) < 2:
            return None
        (first, first_s), (last, last_s) = self._marks[0], self._marks[-1]
        return shots * (last_s - first_s) / (last - first)
