"""A protocol's shape as knots, and as the genes that the search varies.

Knots are four rows: time as a share of the duration, x0, x1 and damping. Straight lines join them.
Genes have no bounds. A sine folds each into its range, so that a control can rest on a bound.
"""

from dataclasses import dataclass

import numpy as np

from labctl.values.arrays import Floats
from protocols import Recipe
from protocols.table import table_recipe

Range = tuple[float, float]

SINGLE_WELL_MS = 0.5
"""The paper's wait after the translation. Plain ramps have it if it is at most a quarter of all."""

_STRETCH = 1.0  # a gap between knots may be e^this longer or shorter than the usual one
_DECIMALS = 4


@dataclass(frozen=True)
class Bounds:
    x0: Range
    x1: Range
    damping: Range | None
    """None if the protocol has none."""

    @property
    def columns(self) -> Floats:
        """A row of low and high for each control that the search shapes."""
        return np.array([self.x0, self.x1, *filter(None, [self.damping])])

    @property
    def gene_ranges(self) -> Floats:
        """x0 goes through asinh: a hundredth matters while it parts the wells, and later none."""
        return np.vstack([(-_STRETCH, _STRETCH), np.arcsinh(self.x0), self.columns[1:]])


def plain_ramps(duration_ms: float, X1: float, bounds: Bounds) -> Floats:
    """Merge, then translate for as long, as far as the bounds allow."""
    end = 1 - SINGLE_WELL_MS / duration_ms if duration_ms >= 4 * SINGLE_WELL_MS else 1
    knots = np.array(
        [
            [0, end / 2, end / 2, end, 1],
            np.clip([0, 0, 2 * X1, 2 * X1, 2 * X1], *bounds.x0),
            np.clip([X1, 0, 0, X1, X1], *bounds.x1),
            np.clip(np.zeros(5), *(bounds.damping or (0, 0))),
        ]
    )
    return knots if end < 1 else knots[:, :-1]


def to_knots(genes: Floats, bounds: Bounds) -> Floats:
    """Any leading axes of `genes` are kept."""
    low, high = bounds.gene_ranges.T[..., None]
    rows = low + (high - low) * (1 + np.sin(genes.reshape(*genes.shape[:-1], len(low), -1))) / 2
    knots = np.zeros((*genes.shape[:-1], 4, rows.shape[-1]))
    ends = np.cumsum(np.exp(rows[..., 0, 1:]), axis=-1)
    knots[..., 0, 1:] = ends / ends[..., -1:]
    knots[..., 1, :] = np.sinh(rows[..., 1, :])
    knots[..., 2 : len(low), :] = rows[..., 2:, :]
    return knots


def to_genes(knots: Floats, bounds: Bounds) -> Floats:
    low, high = bounds.gene_ranges.T[..., None]
    gaps = np.log(np.diff(knots[0]))
    stretch = np.r_[0, gaps - (gaps.max() + gaps.min()) / 2]
    rows = np.vstack([stretch, np.arcsinh(knots[1]), knots[2 : len(low)]])
    share = np.divide(rows - low, high - low, out=np.zeros_like(rows), where=high > low)
    return np.arcsin(np.clip(2 * share - 1, -1, 1)).ravel()


def controls_at(knots: Floats, times: Floats) -> Floats:
    """Rows of x0, x1 and damping."""
    return np.array([np.interp(times, knots[0], row) for row in knots[1:]])


def halved(knots: Floats) -> Floats:
    """The same shape, with a knot more in the middle of each gap."""
    places = np.arange(2 * knots.shape[1] - 1) / 2
    return np.array([np.interp(places, np.arange(row.size), row) for row in knots])


def roughness(knots: Floats, bounds: Bounds) -> Floats:
    """How often the controls cross their ranges, all told. Any leading axes are kept."""
    widths = np.diff(bounds.columns).clip(1e-9)
    return np.sum(abs(np.diff(knots[..., 1 : 1 + len(widths), :])) / widths, axis=(-2, -1))


def rounded(knots: Floats, bounds: Bounds) -> Floats:
    """To the digits that are worth writing down."""
    controls = knots[1:].round(_DECIMALS) + 0.0  # adding 0 turns -0 into 0
    for row, (low, high) in zip(controls, bounds.columns, strict=False):
        row.clip(low, high, out=row)
    return np.vstack([knots[0].round(_DECIMALS + 1), controls])


def shape_recipe(knots: Floats) -> Recipe:
    """As a table file with no unit of time would load."""
    return table_recipe("protocol", knots[0], None, knots[1:].T)
