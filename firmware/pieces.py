"""Cut a requested table into pieces that are straight in board counts.

Times here are in samples, and values have one row each for x0, x1 and damping.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware.scales import Floats, Scales

KNOT_SLACK = 2**-13
"""A knot this little after a sample counts as on it, so that rounding cannot delay a jump.

It is no round decimal, because times that people type would land exactly on one.
"""

CHORD_ERROR = 0.04
"""How many counts the x0 curve may bow away from a piece."""

LONGEST_RAMP = 2**21
"""Over this many samples the rounding of a slope adds up to 1/16 count."""

_LONGEST_HOLD = 2**31
_MOST_CUTS = 500_000
_PROBES = np.array([[0.25], [0.5], [0.75]])


@dataclass(frozen=True)
class Pieces:
    """Piece k plays from `edges[k]` to `edges[k + 1]`, and is `first` to `final` over `span`.

    On the sample grid a span ends at the piece's last sample, one short of the next edge.
    """

    edges: Floats
    span: Floats
    first: Floats
    final: Floats


def on_grid(knots: Floats, values: Floats, scales: Scales) -> Pieces | None:
    """Pieces that begin on samples, with the request's values there. None if too many."""
    edges = np.ceil(knots - KNOT_SLACK)
    rows = np.flatnonzero(np.diff(edges) > 0)
    return _straighten(knots, values, scales, np.r_[edges[rows], edges[-1]], rows, True)


def off_grid(knots: Floats, values: Floats, scales: Scales) -> Pieces | None:
    """Pieces that begin at the knots, between samples or not. None if the board cannot play them.

    Only these repeat exactly when a period is not a whole number of samples.
    """
    rows = np.flatnonzero(np.diff(knots) > KNOT_SLACK / 100)
    edges = np.r_[knots[rows], knots[-1]]
    if np.diff(edges).min() <= 2:
        return None
    pieces = _straighten(knots, values, scales, edges, rows, False)
    # Over more than two samples, any change has a slope that fits its field.
    return pieces if pieces is not None and pieces.span.min() > 2 else None


def _straighten(
    knots: Floats,
    values: Floats,
    scales: Scales,
    edges: Floats,
    rows: NDArray[np.intp],
    snap: bool,
) -> Pieces | None:
    """Halve pieces until the x0 curve is straight over each, and none is too long."""
    most = len(rows) + _MOST_CUTS
    unchecked = np.arange(len(rows))
    while len(unchecked):
        begin = edges[unchecked]
        span = edges[unchecked + 1] - begin - snap
        divisible = span > 1
        unchecked, begin, span = unchecked[divisible], begin[divisible], span[divisible]
        first, final = (_at(knots, values, rows[unchecked], t) for t in (begin, begin + span))
        longest = np.where((first == final).all(axis=0), _LONGEST_HOLD, LONGEST_RAMP)
        cut = (span > longest) | (_bow(first[0], final[0], scales) > CHORD_ERROR)

        after, middle = unchecked[cut] + 1, begin[cut] + span[cut] / 2
        edges = np.insert(edges, after, np.ceil(middle) if snap else middle)
        rows = np.insert(rows, after, rows[after - 1])
        second_halves = after + np.arange(len(after))
        unchecked = np.column_stack([second_halves - 1, second_halves]).ravel()
        if len(rows) > most:
            return None

    begin, span = edges[:-1], np.diff(edges) - snap
    first, final = (_to_raw(_at(knots, values, rows, t), scales) for t in (begin, begin + span))
    return Pieces(edges, span, first, final)


def _at(knots: Floats, values: Floats, rows: NDArray[np.intp], times: Floats) -> Floats:
    """The request at each time, on the line from the given row to the next."""
    share = np.clip((times - knots[rows]) / (knots[rows + 1] - knots[rows]), 0, 1)
    before = values.take(rows, axis=1)
    return before + share * (values.take(rows + 1, axis=1) - before)


def _bow(first: Floats, final: Floats, scales: Scales) -> Floats:
    """How far the curve leaves its chord between two values of x0, in counts."""
    low, high = scales.x0_to_raw(first), scales.x0_to_raw(final)
    inside = first + _PROBES * (final - first)
    curve = scales.x0_to_raw(inside.ravel()).reshape(inside.shape)
    return np.abs(curve - (low + _PROBES * (high - low))).max(axis=0)


def _to_raw(values: Floats, scales: Scales) -> Floats:
    x0, x1, damping = values
    return np.array(
        [scales.x0_to_raw(x0), x1 * scales.x1_raw_per_sigma0, damping * scales.damping_raw_per_unit]
    )
