"""Join pieces into few straight segments, and find the stretch of segments that repeats."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware.pieces import KNOT_SLACK, LONGEST_RAMP, Pieces
from firmware.registers import FULL_SCALE, TABLE_SEGMENTS
from firmware.scales import Floats
from firmware.table import Repeat

MOST_PLAYED = 2**18
"""The most segments in a shot, counting each pass of a repeat."""

REPEAT_ERROR = 0.01
"""How many counts a later pass may differ from the first, and still be played as a repeat."""

# Below this many pieces plain Python is done before Numba has been imported.
_WORTH_COMPILING = 10_000
_PERIODS_TRIED = 64


@dataclass(frozen=True)
class Segments:
    """Durations in samples (n,), starts and slopes in counts (3, n), and the worst misses (3,)."""

    durations: Floats
    starts: Floats
    slopes: Floats
    errors: Floats


def fit(pieces: Pieces, tolerance: Floats) -> Segments | None:
    """Segments within `tolerance` counts of the pieces, or None if that takes too many."""
    arrays = (pieces.edges, pieces.span, pieces.first, pieces.final, tolerance)
    room = min(len(pieces.span), MOST_PLAYED)
    heads, slopes = np.empty(room, np.int64), np.empty((3, room))
    if len(pieces.span) < _WORTH_COMPILING:
        count = _join(heads, slopes, *(array.tolist() for array in arrays))
    else:
        count = _compiled_join()(heads, slopes, *arrays)
    if count > room:
        return None
    heads, slopes = heads[:count], slopes[:, :count]

    bounds = np.r_[heads, len(pieces.span)]
    starts, sizes = pieces.first[:, heads], np.diff(bounds)
    elapsed = pieces.edges[:-1] - np.repeat(pieces.edges[heads], sizes)
    slope = np.repeat(slopes, sizes, axis=1)
    line = np.repeat(starts, sizes, axis=1) + slope * elapsed
    errors = np.maximum(
        np.abs(line - pieces.first).max(axis=1),
        np.abs(line + slope * pieces.span - pieces.final).max(axis=1),
    )
    return Segments(np.diff(pieces.edges[bounds]), starts, slopes, errors)


@functools.cache
def _compiled_join() -> Any:
    from firmware.jit import kernel

    return kernel(_join)


def _join(
    heads: Any, slopes: Any, edges: Any, span: Any, first: Any, final: Any, tolerance: Any
) -> int:
    """Extend each segment for as long as some slope passes close to both ends of every piece.

    Fills in each segment's first piece and slopes; returns their count, or more than fit.
    """
    low, high, best = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
    head = count = 0
    while head < len(span):
        if count == len(heads):
            return count + 1
        heads[count] = piece = head
        for column in range(3):
            low[column], high[column] = -np.inf, np.inf
        while piece < len(span):
            near = edges[piece] - edges[head]
            far = near + span[piece]
            fits = piece == head or far <= LONGEST_RAMP
            for column in range(3):
                start = first[column][head]
                for elapsed, value in ((near, first[column][piece]), (far, final[column][piece])):
                    # Going past full scale would wrap, and stopping short of it is no single well.
                    slack = min(tolerance[column], FULL_SCALE + 0.25 - abs(value))
                    if elapsed > 0:
                        low[column] = max(low[column], (value - slack - start) / elapsed)
                        high[column] = min(high[column], (value + slack - start) / elapsed)
                direct = (final[column][piece] - start) / far if far > 0 else 0.0
                best[column] = min(max(direct, low[column]), high[column])
                fits = fits and low[column] <= high[column]
            if not fits:
                break
            for column in range(3):
                slopes[column, count] = best[column]
            piece += 1
        head = piece
        count += 1
    return count


def fold(segments: Segments) -> tuple[Segments, Repeat]:
    """Keep one pass of the stretch that repeats through the table's middle, if there is one."""
    total = len(segments.durations)
    ends = segments.starts + segments.slopes * segments.durations
    # Scaled so that segments are alike when they differ by less than 1 in every row.
    shape = np.vstack(
        [segments.durations / KNOT_SLACK, np.r_[segments.starts, ends] / REPEAT_ERROR]
    )
    middle = total // 2
    before = shape[:, max(middle - TABLE_SEGMENTS, 0) : middle][:, ::-1]
    periods = 1 + np.flatnonzero(_alike(before, shape[:, middle, None]))

    best, saved = Repeat(), 0
    for period in periods[:_PERIODS_TRIED].tolist():
        if total - period <= saved:
            break
        repeat = _longest_repeat(shape, period, middle - period)
        if repeat.count * period > saved:
            best, saved = repeat, repeat.count * period
    if not saved:
        return segments, best

    body, played = slice(best.first, best.last + 1), slice(best.first, best.last + 1 + saved)
    durations = segments.durations.copy()
    durations[body] = durations[played].reshape(best.count + 1, -1).mean(axis=0)
    keep = np.r_[: body.stop, played.stop : total]
    starts, slopes = segments.starts[:, keep], segments.slopes[:, keep]
    return Segments(durations[keep], starts, slopes, segments.errors + REPEAT_ERROR), best


def _longest_repeat(shape: Floats, period: int, through: int) -> Repeat:
    breaks = np.flatnonzero(~_alike(shape[:, period:], shape[:, :-period]))
    first = int(breaks[breaks < through].max(initial=-1)) + 1
    stop = int(breaks[breaks > through].min(initial=shape.shape[1] - period)) + period
    count = (stop - first) // period
    passes = shape[:, first : first + count * period].reshape(len(shape), count, period)
    # Neighbouring passes are alike, but values or times could still creep over many.
    lateness = np.cumsum(passes[0] - passes[0].mean(axis=0))
    if np.abs(lateness).max() > 0.5 or not _alike(passes, passes[:, :1]).all():
        return Repeat()
    return Repeat(first, first + period - 1, count - 1)


def _alike(one: Floats, other: Floats) -> Any:
    return (np.abs(one - other) < 1).all(axis=0)
