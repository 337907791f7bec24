"""A run operation by operation: the success rate, and work, heat and the feedback's energy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.gui import style
from labctl.gui.plots.base import Axes, Canvas, Table, key
from labctl.gui.plots.overlay import Overlay
from labctl.gui.plots.points import MOST_POINTS, Points
from labctl.theory import Prediction
from labctl.values.arrays import Floats
from labctl.values.results import Results

_ENERGIES = {"heat": style.ORANGE, "feedback": style.GREEN, "work": style.BLUE}
_OVERLAY_SIZE = 4


class Operations(Canvas):
    def __init__(self) -> None:
        super().__init__("Figures per operation")
        self.results: Results | None = None
        self.prediction: Prediction | None = None
        self.objection = ""
        """Why there is no prediction."""
        self.overlays: Sequence[Overlay] = ()

        self.success_plot = self.add(Axes("Success rate", "Operation", "Surviving shots (%)"), 0)
        self.success_plot.table = self._success_table
        plot = self.energy_plot = self.add(Axes("Cost", "Operation", "Energy (kT)"), 1)
        plot.table = self._energy_table
        plot.set_legend(key(*(("●", _ENERGIES[n], n) for n in ("work", "heat", "feedback"))))
        self.landauer = plot.level("ln 2")
        self.landauer.setValue(math.log(2))
        # First, so that the run on show lies on top.
        self.others = [
            [Points(each, colour, f"overlay {number}", _OVERLAY_SIZE) for each in self.plots]
            for number, colour in enumerate(style.OVERLAYS, 1)
        ]
        self.success_model, self.work_model = (
            each.line(style.MODEL, "RE model", antialias=True) for each in self.plots
        )
        self.success = Points(self.success_plot, style.BLUE, "success")
        self.energies = {name: Points(plot, colour, name) for name, colour in _ENERGIES.items()}
        for row, stretch in enumerate((4, 5)):
            self.ci.layout.setRowStretchFactor(row, stretch)

    def set_overlays(self, overlays: Sequence[Overlay]) -> None:
        self.overlays = overlays
        for success, work in self.others:
            success.clear()
            work.clear()
        self.redraw()

    def redraw(self) -> None:
        if (results := self.results) is None:
            return
        count = results.success_rate.size
        rates = [_set_rates(self.success, results)]
        energies = [
            _set(points, getattr(results, f"{name}_kT"), getattr(results, f"{name}_kT_se"))
            for name, points in self.energies.items()
        ]
        for overlay, (success, work) in zip(self.overlays, self.others, strict=False):
            rates.append(_set_rates(success, overlay))
            energies.append(_set(work, overlay.work_kT, overlay.work_kT_se))
            count = max(count, overlay.work_kT.size)
        self._draw_model()

        lowest_rate = min(np.concatenate(rates).min(initial=90), 90)
        shown, operations = np.concatenate([[0, 1], *energies]), (0.5, count + 0.5)
        self.success_plot.vb.fit(operations, (max(10 * math.floor(lowest_rate / 10), 0), 100))
        low, high = math.floor(2 * shown.min()) / 2, math.ceil(2 * shown.max()) / 2
        self.energy_plot.vb.fit(operations, (low, high))
        for plot in self.plots:
            whole = [[(n, str(n)) for n in range(1, count + 1)]]
            plot.getAxis("bottom").setTicks(whole if count < 10 else None)
        self.read_again()

    def _draw_model(self) -> None:
        model = self.prediction
        none = "no model applies" if self.objection else ""
        self.success_plot.set_legend(key(("━", style.MODEL, "RE model")) if model else none)
        self.success_plot.set_tip(self.objection)
        for curve in (self.success_model, self.work_model):
            curve.setVisible(model is not None)
        if model:
            every = slice(None, None, math.ceil(model.work_kT.size / MOST_POINTS))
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
            "operation (from 1)": self._numbers(results),
            "success rate (share of shots)": results.success_rate,
            "standard error of success rate (share of shots)": results.success_rate_se,
            "low end of its 95% interval (share of shots)": results.success_rate_low,
            "high end of its 95% interval (share of shots)": results.success_rate_high,
        }
        if self.prediction:
            table["success rate in the RE model (share of shots)"] = self.prediction.success_rate
        for number, each in enumerate(self.overlays, 1):
            name = f"success rate of overlay {number} (share of shots)"
            table[name] = each.success_rate
            table[f"low end of the interval of {name}"] = each.success_rate_low
            table[f"high end of the interval of {name}"] = each.success_rate_high
        return table

    def _energy_table(self) -> Table:
        if (results := self.results) is None:
            return {}
        table: dict[str, Any] = {"operation (from 1)": self._numbers(results)}
        for name in ("work", "heat", "feedback", "energy_change"):
            words = name.replace("_", " ")
            table[f"{words} (kT)"] = getattr(results, f"{name}_kT")
            table[f"standard error of {words} (kT)"] = getattr(results, f"{name}_kT_se")
        if self.prediction:
            table["work in the RE model (kT)"] = self.prediction.work_kT
        for number, each in enumerate(self.overlays, 1):
            name = f"work of overlay {number} (kT)"
            table |= {name: each.work_kT, f"standard error of {name}": each.work_kT_se}
        return table

    def _numbers(self, results: Results) -> ArrayLike:
        count = max([results.work_kT.size, *(each.work_kT.size for each in self.overlays)])
        return np.arange(count) + 1


def _set(points: Points, values: Floats, errors: Floats) -> Floats:
    return points.set(np.arange(1, values.size + 1, dtype=float), values, errors)


def _set_rates(points: Points, run: Results | Overlay) -> Floats:
    rate, low, high = (
        100 * run.success_rate,
        100 * run.success_rate_low,
        100 * run.success_rate_high,
    )
    return points.set(np.arange(1, rate.size + 1, dtype=float), rate, rate - low, high - rate)
