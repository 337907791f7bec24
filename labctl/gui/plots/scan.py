"""Several runs against the setting in which they differ: work and success, with the model."""

import math
from collections.abc import Sequence

import numpy as np

from labctl.gui import style
from labctl.gui.engine.scans import FoundScan, ScanPoint
from labctl.gui.forms import as_text
from labctl.gui.plots.base import Axes, Canvas, Table, key
from labctl.gui.plots.points import Points

_LOGARITHMIC_FROM = 20
"""The ratio of the greatest value to the least."""


class ScanFigure(Canvas):
    def __init__(self) -> None:
        super().__init__("Scan")
        self._setting = ""
        self._points: Sequence[ScanPoint] = ()
        self.work_plot = self.add(Axes("Work", "", "Work per operation (kT)"), 0, 0)
        self.success_plot = self.add(Axes("Success", "", "Surviving shots (%)"), 0, 1)
        self.work_plot.level("ln 2").setValue(math.log(2))
        self.models = [plot.line(style.MODEL, "RE model", antialias=True) for plot in self.plots]
        self._marks = [Points(plot, style.MODEL, "", size=4) for plot in self.plots]
        self.work = Points(self.work_plot, style.BLUE, "work", size=7)
        self.success = Points(self.success_plot, style.BLUE, "success", size=7)
        for plot in self.plots:
            plot.table = self._table

    def show_scan(self, scan: FoundScan) -> None:
        points = self._points = scan.points
        self._setting = scan.setting
        kinds = {"simulated" if each.simulated else "real" for each in points if each.folder}
        origin = " and ".join(sorted(kinds)) + " rig" * bool(kinds)
        self.captions = [(style.INK, f"{scan.setting} scanned in {scan.shared}; {origin}")]
        places = self._lay_out_axis([point.value for point in points])

        def column(name: str) -> np.ndarray:
            return np.array([getattr(point, name) for point in points], float)

        work = self.work.set(places, column("work_kT"), column("work_kT_se"))
        rate, (low, high) = 100 * column("success"), 100 * column("success_interval").T
        rates = self.success.set(places, rate, rate - low, high - rate)
        order, models = places.argsort(), (column("model_work_kT"), 100 * column("model_success"))
        for plot, curve, marks, values in zip(
            self.plots, self.models, self._marks, models, strict=True
        ):
            marks.set(places, values, math.nan * values)
            known = order[np.isfinite(values[order])]
            curve.setData(places[known], values[known])
            legend = [("●", style.BLUE, origin)] * bool(origin)
            plot.set_legend(key(*legend, *[("━", style.MODEL, "RE model")] * bool(known.size)))

        margin = 0.04 * np.ptp(places) or 0.5
        span, kT = (places.min() - margin, places.max() + margin), [0, 1, *work, *models[0]]
        self.work_plot.vb.fit(span, (np.nanmin(kT), math.ceil(2 * np.nanmax(kT)) / 2))
        least = np.nanmin([90, *rates, *models[1]])
        self.success_plot.vb.fit(span, (10 * math.floor(least / 10), 100))
        self.read_again()

    def _lay_out_axis(self, values: Sequence[object]) -> np.ndarray:
        """Values that are not all numbers, such as "off", stand side by side in their order."""
        numbers = [v for v in values if isinstance(v, int | float) and not isinstance(v, bool)]
        logarithmic, ticks = False, None
        if len(numbers) == len(values):
            logarithmic = 0 < _LOGARITHMIC_FROM * min(numbers) <= max(numbers)
            places = np.log10(numbers) if logarithmic else np.array(numbers, float)
        else:
            names = list(dict.fromkeys(map(as_text, values)))
            places = np.array([names.index(as_text(value)) for value in values], float)
            ticks = [list(enumerate(names))]
        for plot in self.plots:
            plot.set_x_label(self._setting)
            plot.getAxis("bottom").setLogMode(logarithmic)
            plot.getAxis("bottom").setTicks(ticks)
        return places

    def _table(self) -> Table:
        points = self._points
        return {
            self._setting: [as_text(point.value) for point in points],
            "work (kT)": [point.work_kT for point in points],
            "standard error of work (kT)": [point.work_kT_se for point in points],
            "success rate (share of shots)": [point.success for point in points],
            "low end of its interval (share of shots)": [p.success_interval[0] for p in points],
            "high end of its interval (share of shots)": [p.success_interval[1] for p in points],
            "work in the RE model (kT)": [point.model_work_kT for point in points],
            "success rate in the RE model (share of shots)": [p.model_success for p in points],
            "run (folder)": [point.folder for point in points],
        }
