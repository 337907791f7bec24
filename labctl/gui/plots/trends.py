"""How the rig and the work have moved over a run, shot by shot."""

from collections import Counter

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF

from labctl.gui import style
from labctl.gui.engine.history import Past
from labctl.gui.plots.base import Axes, Table, faint, key, pen
from labctl.gui.plots.time_axis import Stack

# Title, the axis's label, and the least span, so that a steady reading looks steady.
_PLOTS = {
    "pressure_mbar": ("Pressure", "(mbar)", 0.02),
    "light": ("Light", "(%)", 0.05),
    "zero_nm": ("Zero", "(nm)", 0.0),
    "Q": ("Q", " ", 0.02),
    "work_kT": ("Work", "(kT)", 0.0),
}
_LEGENDS = {
    "light": "fringe contrast, as a share of the calibration's",
    "zero_nm": "drift since the calibration",
    "Q": "as tracked",
}


class Trends(Stack):
    def __init__(self) -> None:
        super().__init__("Trends", "Shot")
        self.past: Past | None = None
        self.curves = {}
        for name, (title, label, _) in _PLOTS.items():
            plot = self.stack(title, label, 1)
            plot.table = self._table
            plot.getAxis("left").setWidth(64)
            spread = plot.line(faint(style.BLUE, 0.25), connect="pairs")
            self.curves[name] = plot.line(style.BLUE, title, antialias=True), spread
        self.ci.layout.setRowStretchFactor(len(_PLOTS) - 1, 2)
        self.retakes = pg.VTickGroup(yrange=[0, 0.2], pen=pen(style.RED, 2))
        self.plots[-1].addItem(self.retakes, ignoreBounds=True)
        self._span = (0.0, 0.0)

    def clear_past(self) -> None:
        self.past, self._span = None, (0, 0)
        self.retakes.setXVals([])
        for plot, curves in zip(self.plots, self.curves.values(), strict=True):
            plot.set_legend("")
            for curve in curves:
                curve.setData([], [])

    def show_past(self, past: Past) -> None:
        self.past = past
        for plot, (name, (mean, spread)) in zip(self.plots, self.curves.items(), strict=True):
            means, least, greatest = past.trends[name]
            known = np.isfinite(means)
            mean.setData(past.numbers[known], means[known])
            ends = np.stack([least[known], greatest[known]], 1).ravel()
            spread.setData(np.repeat(past.numbers[known], 2), ends)
            plot.set_legend(_LEGENDS.get(name, "") if known.any() else "none recorded")
            if known.any():
                middle = (ends.min() + ends.max()) / 2
                reach = max(np.ptp(ends), _PLOTS[name][2] * abs(middle)) / 2 or 0.1
                plot.vb.fit(y=(middle - reach, middle + reach), padding=0.1)
        self.retakes.setXVals([event.get("shots", 0) + 0.5 for event in past.retakes])
        self.plots[-1].set_legend(key(("❙", style.RED, describe_retakes(past))))
        if self._span == (0, 0) or np.allclose(self.view[:2], self._span):  # not zoomed in
            self.plots[0].setXRange(0, past.shots + 1, padding=0)
            self._span = (0, past.shots + 1)
        self.read_again()

    def double_clicked(self, plot: Axes, position: QPointF) -> None:
        if not plot.vb.let_go() and self.past:
            self._span = (0, 0)
            self.show_past(self.past)

    def _table(self) -> Table:
        if self.past is None:
            return {}
        table = {"shot (from 1)": self.past.numbers}
        for name, (title, label, _) in _PLOTS.items():
            for kind, values in zip(
                ("mean", "least", "greatest"), self.past.trends[name], strict=True
            ):
                table[f"{kind} of {title} {label.strip() or '(1)'}"] = values
        return table


def describe_retakes(past: Past) -> str:
    causes = Counter(str(event.get("cause", "other")) for event in past.retakes)
    by_cause = ", ".join(f"{count} {cause}" for cause, count in causes.most_common())
    count = causes.total()
    return f"{count} retake{'s' * (count > 1)}: {by_cause}" if count else "no retakes"
