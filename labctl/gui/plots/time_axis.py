"""Plots stacked on one axis, which is most often the time within a shot."""

import bisect
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QTimer, pyqtSignal

from labctl.gui.plots.base import Axes, Canvas
from labctl.gui.plots.detail import line_in_view
from labctl.values.arrays import Floats
from protocols import Protocol

_NARROWEST_MS = 0.05


class Stack(Canvas):
    """Plots one above the other, which share their horizontal axis."""

    def __init__(self, name: str, x_label: str) -> None:
        super().__init__(name)
        self._x_label = x_label
        self._stack: list[Axes] = []

    def stack(self, title: str, y_label: str, stretch: int) -> Axes:
        if self._stack:
            self._stack[-1].label_bottom(False)
        plot = self.add(Axes(title, self._x_label, y_label), len(self._stack))
        self.ci.layout.setRowStretchFactor(len(self._stack), stretch)
        plot.vb.stacked = True
        plot.disableAutoRange()
        plot.vb.sigXRangeChanged.connect(self._follow)
        plot.vb.sigResized.connect(self._moved)
        self._stack.append(plot)
        return plot

    @property
    def view(self) -> tuple[float, float, float]:
        """The two ends of the shared axis, and the pixels between them."""
        box = self._stack[0].vb
        low, high = box.viewRange()[0]
        return low, high, max(box.width() * self.devicePixelRatioF(), 100)

    def _follow(self, moved: Any, span: tuple[float, float]) -> None:
        # pyqtgraph's own linking goes by screen geometry, which a hidden tab does not have.
        for plot in self._stack:
            if not np.allclose(plot.vb.viewRange()[0], span, rtol=0, atol=1e-9):
                plot.setXRange(*span, padding=0)
        self._moved()

    def _moved(self) -> None: ...


class TimeFigure(Stack):
    """Zooms from the whole shot to a few samples. `redraw` draws only what is in view."""

    operations_at_first: int | None = None
    zoomed = pyqtSignal(int, arguments=["operation"])
    """The operation that fills the view, counted from 1; or 0."""

    def __init__(self, name: str) -> None:
        super().__init__(name, "Time (ms)")
        self.protocol: Protocol | None = None
        self._room_ms = 0.0
        self._rows: dict[str, Floats] = {}
        # A wheel sends many events at once, and they share one redraw.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._on_moved)

    def set_protocol(self, protocol: Protocol) -> None:
        """The zoom stays if the shot is as long as the one before."""
        earlier, self.protocol = self.protocol, protocol
        self._rows = {"t": protocol.t_s * 1e3, "x0": protocol.x0, "x1": protocol.x1}
        self._rows["damping"] = protocol.damping
        self._limit()
        if earlier is None or earlier.duration_s != protocol.duration_s:
            shown = protocol.operations[: self.operations_at_first]
            self._stack[0].setXRange(0, shown[-1].end_s * 1e3, padding=0)

    def make_room(self, until_ms: float) -> None:
        """For curves that outlast the protocol."""
        self._room_ms = until_ms
        if self.protocol:
            self._limit()

    def _limit(self) -> None:
        _, end_ms = self._span_ms(0)
        for plot in self._stack:
            plot.setLimits(xMin=0, xMax=end_ms, minXRange=min(_NARROWEST_MS, end_ms))

    def zoom(self, operation: int) -> None:
        """To one operation, counted from 1; or with 0, to the whole shot."""
        if self.protocol:
            self._stack[0].setXRange(*self._span_ms(operation), padding=0)

    def bring_into_view(self, operation: int) -> None:
        (start, end), (low, high, _) = self._span_ms(operation), self.view
        if not low <= start < end <= high:
            self.zoom(operation)

    def control(self, name: str) -> tuple[Floats, Floats]:
        """The part in view of the protocol's x0, x1 or damping."""
        return line_in_view(self._rows["t"], self._rows[name], *self.view)

    def redraw(self) -> None:
        raise NotImplementedError

    def _span_ms(self, operation: int) -> tuple[float, float]:
        assert self.protocol
        if not 0 < operation <= len(self.protocol.operations):
            return 0.0, max(self.protocol.duration_s * 1e3, self._room_ms)
        chosen = self.protocol.operations[operation - 1]
        return chosen.start_s * 1e3, chosen.end_s * 1e3

    def operation_at(self, t_ms: float) -> int:
        assert self.protocol
        return bisect.bisect(self.protocol.operations, t_ms * 1e-3, key=lambda o: o.start_s)

    def _zoomed_operation(self) -> int:
        low, high, _ = self.view
        operation = self.operation_at((low + high) / 2)
        return operation if np.allclose((low, high), self._span_ms(operation)) else 0

    def _moved(self) -> None:
        self._soon.start()

    def _on_moved(self) -> None:
        if self.protocol:
            self.redraw()
            self.zoomed.emit(self._zoomed_operation())

    def double_clicked(self, plot: Axes, position: QPointF) -> None:
        """Undoes a zoom of the height first, and then goes in and out of an operation."""
        if not plot.vb.let_go() and plot in self._stack and self.protocol:
            whole = np.allclose(self.view[:2], self._span_ms(0))
            self.zoom(self.operation_at(plot.vb.mapSceneToView(position).x()) if whole else 0)
