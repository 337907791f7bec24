"""A run operation by operation: the success rate, and work, heat and the feedback's energy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from labctl.gui import style
from labctl.gui.plots.base import Axes, Canvas, Table, faint, key
from labctl.gui.plots.detail import Bins
from labctl.gui.plots.overlay import Overlay
from labctl.theory import Prediction
from labctl.values.arrays import Floats
from labctl.values.results import Results

_ENERGIES = {"heat": style.ORANGE, "feedback": style.GREEN, "work": style.BLUE}
_MOST_POINTS = 300


class Points:
    """One value per operation, with error bars. Beyond a few hundred, neighbours are averaged."""

    def __init__(self, plot: Axes, colour: str) -> None:
        self._plot = plot
        self.bars = plot.line(faint(colour, 0.45), connect="pairs")
        self.dots: Any = pg.ScatterPlotItem(size=5, pen=None, brush=colour, antialias=True)
        plot.addItem(self.dots)

    def set(self, values: Floats, errors: Floats) -> Floats:
        """Returns the heights that must be in view."""
        bins = Bins(0, values.size, math.ceil(values.size / _MOST_POINTS))
        numbers, values, errors = map(bins.mean, (np.arange(values.size) + 1.0, values, errors))
        shown = np.isfinite(values)
        self.dots.setData(numbers[shown], values[shown])
        barred = shown & np.isfinite(errors)
        ends = (values[barred, None] + errors[barred, None] * [-1, 1]).ravel()
        self.bars.setData(np.repeat(numbers[barred], 2), ends)
        return np.concatenate([values[shown], ends])

    def remove(self) -> None:
        self._plot.removeItem(self.bars)
        self._plot.removeItem(self.dots)


class Operations(Canvas):
    def __init__(self) -> None:
        super().__init__("Figures per operation")
        self.results: Results | None = None
        self.prediction: Prediction | None = None
        self._overlays: list[tuple[Overlay, Points, Points]] = []

        self.success_plot = self.add(Axes("Success rate", "Operation", "Surviving shots (%)"), 0)
        self.success_plot.table = self._success_table
        self.success_model = self.success_plot.line(style.MODEL, antialias=True)
        self.success = Points(self.success_plot, style.BLUE)

        plot = self.energy_plot = self.add(Axes("Cost", "Operation", "Energy (kT)"), 1)
        plot.table = self._energy_table
        plot.set_legend(key(*(("●", _ENERGIES[n], n) for n in ("work", "heat", "feedback"))))
        self.landauer = plot.level("ln 2")
        self.landauer.setValue(math.log(2))
        self.work_model = plot.line(style.MODEL, antialias=True)
        self.energies = {name: Points(plot, colour) for name, colour in _ENERGIES.items()}
        for row, (each, stretch) in enumerate(zip(self.plots, (4, 5), strict=True)):
            each.setMouseEnabled(x=False, y=False)
            each.disableAutoRange()
            self.ci.layout.setRowStretchFactor(row, stretch)
            self.ci.layout.setRowPreferredHeight(row, 0)

    def set_overlays(self, overlays: Sequence[Overlay]) -> None:
        for _, success, work in self._overlays:
            success.remove()
            work.remove()
        self._overlays = [
            (each, Points(self.success_plot, colour), Points(self.energy_plot, colour))
            for each, colour in zip(overlays, style.OVERLAYS, strict=False)
        ]
        self.redraw()

    def redraw(self) -> None:
        if (results := self.results) is None:
            return
        rates = [self.success.set(100 * results.success_rate, 100 * results.success_rate_se)]
        energies = [
            points.set(getattr(results, f"{name}_kT"), getattr(results, f"{name}_kT_se"))
            for name, points in self.energies.items()
        ]
        count = results.success_rate.size
        for overlay, success, work in self._overlays:
            rates.append(success.set(100 * overlay.success_rate, 100 * overlay.success_rate_se))
            energies.append(work.set(overlay.work_kT, overlay.work_kT_se))
            count = max(count, overlay.work_kT.size)
        self._draw_model()

        lowest_rate = min(np.concatenate(rates).min(initial=90), 90)
        self.success_plot.setYRange(max(10 * math.floor(lowest_rate / 10), 0), 100, padding=0.05)
        shown = np.concatenate([[0, 1], *energies])
        low, high = math.floor(2 * shown.min()) / 2, math.ceil(2 * shown.max()) / 2
        self.energy_plot.setYRange(low, high, padding=0.03)
        for plot in self.plots:
            plot.setXRange(0.5, count + 0.5, padding=0.02)
            whole = [[(n, str(n)) for n in range(1, count + 1)]]
            plot.getAxis("bottom").setTicks(whole if count < 10 else None)

    def _draw_model(self) -> None:
        model = self.prediction
        self.success_plot.set_legend(key(("━", style.MODEL, "RE model")) if model else "")
        for curve in (self.success_model, self.work_model):
            curve.setVisible(model is not None)
        if model:
            every = slice(None, None, math.ceil(model.work_kT.size / _MOST_POINTS))
            numbers = np.arange(model.work_kT.size) + 1.0
            if numbers.size == 1:  # a line needs two points
                numbers, every = np.array([0.7, 1.3]), slice(None)
            for curve, values in (
                (self.success_model, 100 * model.success_rate),
                (self.work_model, model.work_kT),
            ):
                curve.setData(numbers[every], np.broadcast_to(values, numbers.shape)[every])

    def _success_table(self) -> Table:
        if (results := self.results) is None:
            return {}
        table = {
            "operation (from 1)": np.arange(results.success_rate.size) + 1,
            "success rate (share of shots)": results.success_rate,
            "standard error of success rate (share of shots)": results.success_rate_se,
        }
        if self.prediction:
            table["success rate in the RE model (share of shots)"] = self.prediction.success_rate
        return table

    def _energy_table(self) -> Table:
        if (results := self.results) is None:
            return {}
        table: dict[str, Any] = {"operation (from 1)": np.arange(results.work_kT.size) + 1}
        for name in ("work", "heat", "feedback", "energy_change"):
            words = name.replace("_", " ")
            table[f"{words} (kT)"] = getattr(results, f"{name}_kT")
            table[f"standard error of {words} (kT)"] = getattr(results, f"{name}_kT_se")
        if self.prediction:
            table["work in the RE model (kT)"] = self.prediction.work_kT
        return table
