"""Measured values with error bars."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from labctl.gui.plots.base import Axes, faint
from labctl.gui.plots.detail import Bins
from labctl.values.arrays import Floats
from labctl.wording import format_estimate

MOST_POINTS = 300


class Points:
    """Beyond a few hundred, neighbours are averaged. Those made later are drawn on top."""

    def __init__(self, plot: Axes, colour: str, name: str, size: int = 5) -> None:
        self._plot, self._name = plot, name
        self.bars = plot.line(faint(colour, 0.45), connect="pairs")
        self.dots: Any = pg.ScatterPlotItem(size=size, pen=None, brush=colour, antialias=True)
        plot.addItem(self.dots)
        plot.readers.append(self._read)
        self.clear()

    def set(self, x: Floats, values: Floats, below: Floats, above: Floats | None = None) -> Floats:
        """The bars reach `below` and `above` each value. Returns the heights to keep in view."""
        bins = Bins(0, values.size, max(math.ceil(values.size / MOST_POINTS), 1))
        rows = np.array([x, values, below, below if above is None else above], float).T
        rows = bins.mean(rows)
        self._rows = rows = rows[np.isfinite(rows[:, 1])]
        self.dots.setData(rows[:, 0], rows[:, 1])
        barred = rows[np.isfinite(rows).all(axis=1)]
        ends = (barred[:, 1:2] + barred[:, 2:] * [-1, 1]).ravel()
        self.bars.setData(np.repeat(barred[:, 0], 2), ends)
        return np.concatenate([rows[:, 1], ends])

    def clear(self) -> None:
        self.set(*np.empty((3, 0)))

    def _read(self, x: float, y: float) -> str:
        if not (self._name and self._rows.size):
            return ""
        at, value, below, above = self._rows[np.abs(self._rows[:, 0] - x).argmin()]
        text = format_estimate(value, below)
        if abs(above - below) > 0.1 * (above + below):
            text = f"{value:.4g} ({value - below:.4g} to {value + above:.4g})"
        return f"{self._name} at {self._plot.value_text(0, at)}: {text}"
