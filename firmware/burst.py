"""Several shots after one trigger, from one table. Every version of the logic can play it.

With S a shot's segments, and `odd` and `even` what leads up to a shot of that number, the table is

    S | odd S | even S odd S

Cut after the first part it plays one shot, and after the second two. The third repeats.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware.registers import DURATION_FRACTION, START_FRACTION, TABLE_SEGMENTS, WORDS_PER_SEGMENT
from firmware.table import Repeat, Table, pack, unpack

Wait = tuple[int, int]
"""So many samples with this raw threshold."""


@dataclass(frozen=True)
class BurstTable:
    whole: Table
    """What is uploaded. It plays four shots."""
    shot_segments: int

    def registers(self, shots: int) -> dict[str, int]:
        """The values that make the table play one shot, or any even number."""
        if shots < 1 or (shots > 1 and shots % 2):
            raise ValueError(f"a burst is one shot or an even number, not {shots}")
        lengths = {1: self.shot_segments, 2: self.whole.repeat.first}
        return {
            "table_length": lengths.get(shots, self.whole.segments),
            "repeat_count": max(shots // 2 - 2, 0),
        }


def burst_table(
    shot: Table, rest_x1_raw: int, before_even: Sequence[Wait], before_odd: Sequence[Wait]
) -> BurstTable | None:
    """Each shot plays exactly the samples of `shot`. None if the board's table is too small."""
    order = shot.repeat.order(shot.segments)
    if 4 * order.size + len(before_even) + 2 * len(before_odd) > TABLE_SEGMENTS:
        return None
    played = shot.words.reshape(-1, WORDS_PER_SEGMENT)[order].ravel()
    # A shot may end between two samples. The wait takes up the rest, so the next starts afresh.
    overrun = -sum(unpack(played)[0].tolist()) % 2**DURATION_FRACTION

    def waiting(waits: Sequence[Wait]) -> np.ndarray:
        samples, x0 = np.array([wait for wait in waits if wait[0]], np.int64).T
        durations = samples << DURATION_FRACTION
        durations[0] += overrun
        starts = np.array([x0, np.full_like(x0, rest_x1_raw), 0 * x0]) << START_FRACTION
        return pack(durations, starts, 0 * starts)

    even, odd = waiting(before_even), waiting(before_odd)
    pair = np.concatenate([played, odd, played])
    words = np.concatenate([pair, even, pair])
    repeat = Repeat(pair.size // WORDS_PER_SEGMENT, words.size // WORDS_PER_SEGMENT - 1, 0)
    waited = sum(samples for samples, _ in (*before_odd, *before_even, *before_odd))
    whole = replace(shot, words=words, repeat=repeat, samples=4 * shot.samples + waited)
    return BurstTable(whole, order.size)
