"""Draws the plots that calibration and alignment hand over as plain data."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg

from labctl.gui import style
from labctl.gui.plots.base import Axes, Canvas, Table, key, pen
from labctl.values import plots as data

_POINT_COLOURS = (style.BLUE, style.GREEN, style.GREY)
_LINE_COLOURS = (style.MODEL, style.INK, style.GREEN)
_FEW_POINTS = 50
_LEAST_SPAN = 0.1
"""Of a linear axis. A perfect simulated clock would otherwise show its rounding errors."""


class Fits(Canvas):
    """`cells` gives (row, column, rows spanned) for each plot; by default they go three abreast."""

    def __init__(self, name: str, cells: Sequence[tuple[int, int, int]] = ()) -> None:
        super().__init__(name)
        self.curves: dict[str, list[Any]] = {}
        self._cells = cells
        self._shape: list[object] = []

    def show_plots(self, plots: Sequence[data.Plot]) -> None:
        shape: list[object] = [(p.name, p.title, [s.label for s in p.series]) for p in plots]
        if shape != self._shape:
            self._shape = shape
            self._lay_out(plots)
        for drawn, plot in zip(self.plots, plots, strict=True):
            drawn.table = partial(_table, plot)
            if plot.equal_axes:  # a short arc means little without the origin
                reach = np.ceil(max(np.abs([s.x, s.y]).max(initial=1) for s in plot.series))
                drawn.vb.fit((-reach, reach), (-reach, reach))
            for curve, series in zip(self.curves[plot.name], plot.series, strict=True):
                # A logarithmic axis has no place for the spectrum of a dead or clipped signal.
                shown = series.y > 0 if plot.log_y else slice(None)
                curve.setData(series.x[shown], series.y[shown])
        self.read_again()

    def _lay_out(self, plots: Sequence[data.Plot]) -> None:
        self.ci.clear()
        self.plots, self.curves = [], {}
        for index, plot in enumerate(plots):
            row, column, rows = (
                self._cells[index] if index < len(self._cells) else (*divmod(index, 3), 1)
            )
            drawn = self.add(
                Axes(plot.title, plot.x_label, plot.y_label, cramped=not self._cells),
                row,
                column,
                rowspan=rows,
            )
            drawn.setLogMode(plot.log_x, plot.log_y)
            drawn.setAspectLocked(plot.equal_axes)
            if plot.log_y:
                drawn.getAxis("left").setWidth(72)
            else:
                drawn.setLimits(minYRange=_LEAST_SPAN)
            self.curves[plot.name] = _add_curves(drawn, plot.series)


def _add_curves(plot: Axes, every: Sequence[data.Series]) -> list[Any]:
    """Where several sets of points have a fit each, a fit takes its points' colour."""
    styles = [series.style for series in every]
    paired = styles.count("line") == styles.count("points") > 1
    curves, legend = [], []
    looks: dict[str, Any]
    for index, series in enumerate(every):
        like_points = series.style == "points" or paired or len(every) == 1
        colours = _POINT_COLOURS if like_points else _LINE_COLOURS
        colour = colours[styles[:index].count(series.style) % len(colours)]
        if series.style == "points":
            size = 3 if series.x.size > _FEW_POINTS else 6
            looks = {"pen": None, "symbolSize": size, "symbolPen": None, "symbolBrush": colour}
            legend.append(("●", colour, series.label))
        else:
            looks = {"pen": pen(colour), "connect": "finite", "antialias": len(every) > 1}
            legend += [] if paired else [("━", colour, series.label)]
        curves.append(pg.PlotDataItem(**looks))
        plot.addItem(curves[-1])
        if not plot.vb.state["aspectLocked"] and np.all(np.diff(series.x) > 0):
            plot.readers.append(plot.reader_of(curves[-1], series.label))
    legend += [("━", style.MUTED, "fits")] if paired else []
    plot.set_legend(key(*legend) if len(legend) > 1 else "")
    return curves


def _table(plot: data.Plot) -> Table:
    return {
        f"{series.label or f'series {number}'}: {label}": np.asarray(values)
        for number, series in enumerate(plot.series, 1)
        for label, values in ((plot.x_label, series.x), (plot.y_label, series.y))
    }
