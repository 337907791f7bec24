"""A compiled table: its words, and what the board will play from them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from firmware.registers import (
    DURATION_FRACTION,
    PHASE_FRACTION,
    SLOPE_FRACTION,
    START_FRACTION,
    WORDS_PER_SEGMENT,
)
from firmware.scales import Floats, Scales

Integers = NDArray[np.int64]

_SLOPE_BITS = 16 + SLOPE_FRACTION
_ONE_SAMPLE = 1 << DURATION_FRACTION


def pack(durations: Integers, starts: Integers, slopes: Integers) -> NDArray[np.uint32]:
    """The words of n segments, from fixed-point durations (n,), starts and slopes (3, n)."""
    columns = (starts << _SLOPE_BITS) | (slopes & ((1 << _SLOPE_BITS) - 1))
    fields = np.ascontiguousarray(np.vstack([durations, columns]).T, "<i8")
    return fields.view("<u4").astype(np.uint32).ravel()


def unpack(words: NDArray[np.uint32]) -> tuple[Integers, Integers, Integers]:
    """The inverse of `pack`."""
    fields = words.astype("<u4").view("<i8").astype(np.int64).reshape(-1, 4).T
    spare = 64 - _SLOPE_BITS
    return fields[0], fields[1:] >> _SLOPE_BITS, (fields[1:] << spare) >> spare


@dataclass(frozen=True)
class Repeat:
    """Segments `first` to `last` are played `count` more times after their first pass."""

    first: int = 0
    last: int = 0
    count: int = 0

    def order(self, segments: int) -> Integers:
        """The segments in the order of play."""
        again = np.tile(np.arange(self.first, self.last + 1), self.count)
        return np.insert(np.arange(segments), self.last + 1, again)


@dataclass(frozen=True, eq=False)
class Table:
    """What to upload, and bounds on how far its playback strays from the request."""

    words: NDArray[np.uint32] = field(repr=False)
    repeat: Repeat
    samples: int
    error_steps: tuple[float, float, float]
    """At any sample, in counts of x0, x1 and damping."""
    x0_error_sigma0: float
    """Counted at the slope of the curve at x = 0."""
    x1_error_sigma0: float
    scales: Scales = field(repr=False)

    @property
    def segments(self) -> int:
        return len(self.words) // WORDS_PER_SEGMENT

    @property
    def duration_s(self) -> float:
        return self.samples / self.scales.sample_rate_hz

    @property
    def registers(self) -> dict[str, int]:
        """The register values that belong with `words`."""
        return {
            "table_length": self.segments,
            "repeat_first": self.repeat.first,
            "repeat_last": self.repeat.last,
            "repeat_count": self.repeat.count,
            "damping_shift": self.scales.damping_shift,
        }

    def played_raw(self, start: int = 0, stop: int | None = None) -> Integers:
        """Exactly the x0, x1 and damping counts of samples `start` to `stop`, as (3, n)."""
        durations, starts, slopes = unpack(self.words)
        order = self.repeat.order(self.segments)
        # Whole samples and fractions are summed apart, so that neither overflows.
        whole, fraction = (np.cumsum(np.r_[0, d[order]]) for d in divmod(durations, _ONE_SAMPLE))
        first_sample = whole - (-fraction // _ONE_SAMPLE)
        phase = (-fraction[:-1] % _ONE_SAMPLE) >> (DURATION_FRACTION - PHASE_FRACTION)

        wanted = range(self.samples)[start:stop]
        counts = np.diff(np.clip(first_sample, wanted.start, wanted.start + len(wanted)))
        elapsed = np.arange(wanted.start, wanted.stop) - np.repeat(first_sample[:-1], counts)
        played = np.empty((3, len(wanted)), np.int64)
        for out, value, slope in zip(played, starts[:, order], slopes[:, order], strict=True):
            first = (value << (SLOPE_FRACTION - START_FRACTION)) + (slope * phase >> PHASE_FRACTION)
            total = np.repeat(first, counts) + np.repeat(slope, counts) * elapsed
            out[:] = (total >> SLOPE_FRACTION).astype(np.int16)
        return played

    def played(self, start: int = 0, stop: int | None = None) -> tuple[Floats, Floats, Floats]:
        """x0 and x1 in sigma0, and the damping, for samples `start` to `stop`."""
        x0, x1, damping = self.played_raw(start, stop)
        levels = np.arange(x0.min(initial=0), x0.max(initial=0) + 1)
        return (
            self.scales.raw_to_x0(levels)[x0 - levels[0]],
            x1 / self.scales.x1_raw_per_sigma0,
            damping / self.scales.damping_raw_per_unit,
        )
