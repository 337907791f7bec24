"""From samples to frames, with the arithmetic of redpitaya_recorder.v."""

import numpy as np
from numpy.typing import NDArray

from firmware.jit import kernel


def first_frame(shift: int) -> NDArray[np.int64]:
    """The three sums, the samples that the frame still needs, and their weight."""
    span = 1 << shift
    return np.array([span // 2] * 3 + [max(span // 2, 1), min(span, 2)], np.int64)


@kernel
def average(
    samples: NDArray[np.int16],
    start: int,
    stop: int,
    partial: NDArray[np.int64],
    shift: int,
    tag: int,
    ring: NDArray[np.int16],
    place: int,
    room: int,
) -> int:
    """Put frames in the ring from `place` on, up to `room` of them. Return how many were due."""
    i, q, drive, needed, weight = partial[0], partial[1], partial[2], partial[3], partial[4]
    made = 0
    for k in range(np.uint64(start), np.uint64(stop)):
        i += weight * samples[0, k]
        q += weight * samples[1, k]
        drive += weight * samples[2, k]
        needed -= 1
        if not needed:
            if made < room:
                at = np.uint64((place + made) & (len(ring) - 1))
                ring[at, 0], ring[at, 1] = i >> shift, q >> shift
                ring[at, 2], ring[at, 3] = drive >> shift, tag
            made += 1
            needed, weight = 1 << shift, 1
            i = q = drive = needed >> 1
    partial[0], partial[1], partial[2], partial[3], partial[4] = i, q, drive, needed, weight
    return made
