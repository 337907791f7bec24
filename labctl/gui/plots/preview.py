"""A protocol before it is played: its controls, and the potential under the cursor."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF

from labctl.gui import style
from labctl.gui.plots.base import Axes, Table, key, pen
from labctl.gui.plots.time_axis import TimeFigure
from protocols import Protocol, potential

_POINTS = 401
_FEW_CORNERS = 100
_COLOURS = {"x0": style.GREEN, "x1": style.ORANGE, "damping": style.BLUE}


class Preview(TimeFigure):
    operations_at_first = 4

    def __init__(self) -> None:
        super().__init__("Protocol")
        self.cursor_ms = 0.0
        self.controls_plot = self.stack("Controls", "Position (σ0)", 5)
        self.controls_plot.set_legend(
            key(("━", style.GREEN, "threshold x0"), ("━", style.ORANGE, "well centre x1"))
        )
        self.x0 = self.controls_plot.line(style.GREEN, "x0")
        self.x1 = self.controls_plot.line(style.ORANGE, "x1")
        self.damping_plot = self.stack("Feedback damping", "Gain (1/Q)", 3)
        self.damping = self.damping_plot.line(style.BLUE, "damping")
        self._cursors = [pg.InfiniteLine(pen=pen(style.INK, dashed=True)) for _ in self.plots]
        for plot, line in zip(self.plots, self._cursors, strict=True):
            plot.addItem(line, ignoreBounds=True)
            plot.table = self._controls_table

        self.potential_plot = self.add(Axes("Potential", "x (σ0)", "U (kT)"), 0, 1, rowspan=2)
        self.potential_plot.table = self._potential_table
        self.potential = self.potential_plot.line(style.INK, "U", antialias=True)
        self.potential.setPen(pen(style.INK, 2))
        self._threshold = pg.InfiniteLine(pen=pen(style.GREEN, dashed=True))
        self.potential_plot.addItem(self._threshold, ignoreBounds=True)
        self.ci.layout.setColumnStretchFactor(0, 2)
        self.ci.layout.setRowStretchFactor(0, 5)
        self.scene().sigMouseMoved.connect(self._on_hover)

    def show_protocol(self, protocol: Protocol) -> None:
        self.set_protocol(protocol)
        self._wells = max(float(np.abs(protocol.x1).max()), abs(protocol.rest_x1))
        reach = max(self._wells, float(np.abs(protocol.x0).max()), 1)
        self.controls_plot.vb.fit(y=(-reach, reach), padding=0.06)
        low, high = min(protocol.damping.min(), 0), max(protocol.damping.max(), 0)
        self.damping_plot.vb.fit(y=(low, high if high > low else 0.1), padding=0.1)
        self.damping_plot.set_legend("" if high > low else "off")
        self.redraw()

    def redraw(self) -> None:
        for name in _COLOURS:
            t_ms, values = self.control(name)
            # A thick, smooth line is slow to draw through many corners.
            few = t_ms.size < _FEW_CORNERS
            colour = _COLOURS[name]
            getattr(self, name).setData(t_ms, values, pen=pen(colour, 1 + few), antialias=few)
        low, high, _ = self.view
        self.set_cursor(min(max(self.cursor_ms, low), high))

    def set_cursor(self, t_ms: float) -> None:
        assert self.protocol
        self.cursor_ms = t_ms
        for line in self._cursors:
            line.setValue(t_ms)
        x0, x1, _ = (float(value) for value in self.protocol.at(t_ms * 1e-3))
        reach = 2 * self._wells + 2
        x = np.linspace(-reach, reach, _POINTS)
        energy = potential(x, x0, x1)
        self.potential.setData(x, energy)
        self._threshold.setValue(x0)
        height = max(self._wells**2, 4)
        self.potential_plot.vb.fit((-reach, reach), (energy.min(), energy.min() + height))
        self.potential_plot.set_legend(f"at t = {t_ms:.2f} ms")

    def _on_hover(self, position: QPointF) -> None:
        if self.protocol and (plot := self.plot_at(position)) and plot.vb.stacked:
            self.set_cursor(plot.vb.mapSceneToView(position).x())

    def _controls_table(self) -> Table:
        if (protocol := self.protocol) is None:
            return {}
        return {
            "t (ms)": protocol.t_s * 1e3,
            "x0 (sigma0)": protocol.x0,
            "x1 (sigma0)": protocol.x1,
            "damping (1/Q)": protocol.damping,
        }

    def _potential_table(self) -> Table:
        if self.protocol is None:
            return {}
        x, energy = self.potential.getData()
        return {"x (sigma0)": x, f"U at {self.cursor_ms:.6g} ms (kT)": energy}
