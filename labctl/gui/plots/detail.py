"""Level of detail: reduce a long record to the pixels that show it. Zoomed in, nothing is lost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.values.arrays import Floats


@dataclass(frozen=True)
class Bins:
    """Points `start` to `stop` of a record, taken `size` at a time. The last bin may be short."""

    start: int
    stop: int
    size: int

    @classmethod
    def in_view(cls, t: Floats, low: float, high: float, pixels: float) -> "Bins":
        """At least one bin a pixel. Bins start at multiples of their size, so panning is steady."""
        first, last = np.searchsorted(t, [low, high])
        first, last = max(int(first) - 1, 0), min(int(last) + 1, t.size)
        size = max(1, int((last - first) / max(pixels, 1)))
        return cls(first - first % size, last, size)

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        """Over the first axis."""
        part = values[self.start : self.stop]
        if self.size == 1:
            return part
        whole = len(part) // self.size * self.size
        # Summed in their own type, counts take a third of the time. A bin holds far below 2^32.
        means = part[:whole].reshape(-1, self.size, *part.shape[1:]).sum(1, part.dtype) / self.size
        rest = part[whole:]
        return np.concatenate([means, rest.mean(0, keepdims=True)]) if len(rest) else means

    def outline(self, t: Floats, values: Floats) -> tuple[Floats, Floats]:
        """A line through the least and the greatest value of each bin, so that no spike is lost."""
        part = values[self.start : self.stop]
        if self.size <= 2:
            return t[self.start : self.stop], part
        firsts = np.arange(0, part.size, self.size)
        ends = np.stack([np.minimum.reduceat(part, firsts), np.maximum.reduceat(part, firsts)], 1)
        falling = part[firsts] > part[np.minimum(firsts + self.size, part.size) - 1]
        ends[falling] = ends[falling, ::-1]
        return np.repeat(self.mean(t), 2), ends.ravel()


def line_in_view(
    t: Floats, values: Floats, low: float, high: float, pixels: float
) -> tuple[Floats, Floats]:
    """As `Bins.outline`, for times that are uneven or repeat, such as a protocol's rows."""
    first, last = np.searchsorted(t, low), np.searchsorted(t, high, side="right")
    t, values = t[max(first - 1, 0) : last + 1], values[max(first - 1, 0) : last + 1]
    if t.size <= 4 * pixels:
        return t, values
    firsts = np.unique([0, *np.searchsorted(t, np.linspace(low, high, int(pixels) + 1)[:-1])])
    firsts = firsts[firsts < t.size]
    lasts = np.append(firsts[1:], t.size) - 1
    least, greatest = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    return (
        np.stack([t[firsts], t[firsts], t[lasts], t[lasts]], 1).ravel(),
        np.stack([values[firsts], least, greatest, values[lasts]], 1).ravel(),
    )
