"""The permanent regime: the histogram of work, and <K> folded over the operations."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from labctl.gui import style
from labctl.gui.engine.history import WORK_BIN_KT, Past
from labctl.gui.plots.base import Axes, Canvas, Table, faint, key, pen
from labctl.gui.plots.overlay import Overlay
from labctl.gui.plots.scales import round_up
from labctl.theory import Prediction
from labctl.values.results import Results


class Statistics(Canvas):
    def __init__(self) -> None:
        super().__init__("Statistics")
        self.results: Results | None = None
        self.prediction: Prediction | None = None
        self.overlays: Sequence[Overlay] = ()
        self._edges, self._counts = np.empty((2, 0))

        plot = self.work_plot = self.add(Axes("P(W)", "Work in one operation (kT)", "P (1/kT)"), 0)
        plot.table = self._work_table
        plot.readers.append(self._read_bin)
        self.histogram = plot.line(style.BLUE, fillLevel=0, brush=faint(style.BLUE, 0.25))
        self.mean = pg.InfiniteLine(pen=pen(style.INK))
        for line in (self.mean, pg.InfiniteLine(math.log(2), pen=pen(style.MUTED, dashed=True))):
            plot.addItem(line, ignoreBounds=True)

        plot = self.add(Axes("Folded ⟨K⟩", "Time within an operation (ms)", "⟨K⟩ (kT)"), 1)
        self.folded_plot, plot.table = plot, self._folded_table
        plot.level("kT/2").setValue(0.5)
        self.errors = plot.line(faint(style.BLUE, 0.25), connect="pairs")
        self.others = [
            plot.line(colour, f"overlay {number}", antialias=True)
            for number, colour in enumerate(style.OVERLAYS, 1)
        ]
        self.model = plot.line(style.MODEL, "RE model", antialias=True)
        self.folded = plot.line(style.BLUE, "surviving shots", antialias=True)

    def show_past(self, past: Past | None) -> None:
        """Bins are pooled until they are about as wide as Scott's rule has them."""
        total = past.work_counts.sum() if past else 0
        self._edges, self._counts = np.empty((2, 0))
        self.mean.setVisible(bool(total))
        self.work_plot.set_legend("no operation has survived so far" if past else "")
        self.histogram.setData([], [])
        if not (past and total):
            return
        filled = np.flatnonzero(past.work_counts)
        mean = np.average(past.work_kT, weights=past.work_counts)
        spread = math.sqrt(np.average((past.work_kT - mean) ** 2, weights=past.work_counts))
        pooled = round(round_up(max(1.5 * spread / total ** (1 / 3) / WORK_BIN_KT, 1)))
        firsts = np.arange(filled[0] - filled[0] % pooled, filled[-1] + 1, pooled)
        self._counts = np.add.reduceat(past.work_counts, firsts)
        lowest = past.work_kT[firsts[0]] - WORK_BIN_KT / 2
        self._edges = lowest + np.arange(firsts.size + 1) * pooled * WORK_BIN_KT
        self.histogram.setData(np.repeat(self._edges, 2), np.pad(np.repeat(self._density, 2), 1))
        self.mean.setValue(mean)
        self.work_plot.vb.fit(
            (math.floor(min(lowest, 0)), math.ceil(max(self._edges[-1], 1))),
            (0, math.ceil(10.5 * self._density.max()) / 10),
        )
        counted = ("▮", style.BLUE, f"{total:,.0f} surviving operations")
        self.work_plot.set_legend(
            key(counted, ("│", style.INK, "mean"), ("┆", style.MUTED, "ln 2"))
        )
        self.read_again()

    def redraw(self) -> None:
        if (results := self.results) is None:
            return
        t_ms, kinetic = results.fold_t_ms, results.kinetic_folded_kT
        self.folded.setData(t_ms, kinetic)
        ends = kinetic[:, None] + results.kinetic_folded_kT_se[:, None] * [-1, 1]
        known = np.isfinite(ends).all(axis=1)
        self.errors.setData(np.repeat(t_ms[known], 2), ends[known].ravel())
        legend = [("━", style.BLUE, "surviving shots")]
        drawn: list[Results | Overlay] = [results, *self.overlays]
        for curve in (self.model, *self.others):
            curve.setData([], [])
        if model := self.prediction:
            self.model.setData(model.fold_t_ms, model.kinetic_folded_kT)
            legend.append(("━", style.MODEL, "RE model"))
        for overlay, curve in zip(self.overlays, self.others, strict=False):
            curve.setData(overlay.fold_t_ms, overlay.kinetic_folded_kT)
        self.folded_plot.set_legend(key(*legend))
        heights = [each.kinetic_folded_kT for each in drawn]
        heights += [model.kinetic_folded_kT] if model else []
        top = np.fmax.reduce(np.concatenate(heights), initial=0.6)
        end_ms = max(each.fold_t_ms[0] + each.fold_t_ms[-1] for each in drawn)
        self.folded_plot.vb.fit((0, end_ms), (0, math.ceil(2.2 * top) / 2), padding=0.01)
        self.read_again()

    @property
    def _density(self) -> np.ndarray:
        return self._counts / self._counts.sum() / np.diff(self._edges)

    def _read_bin(self, x: float, y: float) -> str:
        index = int(np.searchsorted(self._edges, x)) - 1
        if not 0 <= index < self._counts.size:
            return ""
        low, high = self._edges[index : index + 2]
        return f"{self._counts[index]:,.0f} from {low:z.2f} to {high:z.2f} kT"

    def _work_table(self) -> Table:
        if not self._counts.size:
            return {}
        return {
            "work from (kT)": self._edges[:-1].round(9),
            "work to (kT)": self._edges[1:].round(9),
            "operations (count)": self._counts.astype(int),
            "P (1/kT)": self._density,
        }

    def _folded_table(self) -> Table:
        if (results := self.results) is None:
            return {}
        table = {
            "t (ms)": results.fold_t_ms,
            "K (kT)": results.kinetic_folded_kT,
            "standard error of K (kT)": results.kinetic_folded_kT_se,
        }
        if model := self.prediction:
            kinetic = np.interp(results.fold_t_ms, model.fold_t_ms, model.kinetic_folded_kT)
            table["K in the RE model (kT)"] = kinetic
        for number, overlay in enumerate(self.overlays, 1):
            table[f"t of overlay {number} (ms)"] = overlay.fold_t_ms
            table[f"K of overlay {number} (kT)"] = overlay.kinetic_folded_kT
        return table
