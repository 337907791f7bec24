"""One look for every plot, and what a plot must offer in order to be read and exported."""

import html
import math
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt6.QtCore import QEvent, QPointF, Qt
from PyQt6.QtGui import QColor, QPen
from PyQt6.QtWidgets import QApplication

from labctl.gui import style
from labctl.gui.plots.cursor import Cursor
from labctl.gui.plots.scales import Scale, Viewport, power_text
from labctl.gui.widgets import as_tip

Table = Mapping[str, ArrayLike]
"""Columns by header, each header with its unit. A short column is padded with empty cells."""

Reader = Callable[[float, float], str]
"""Given the cursor's place in the plot's coordinates, a line on what is drawn there, or ""."""

AXIS_WIDTH = 50
_LONG_LABEL = 26


def pen(colour: str, width: float = 1, dashed: bool = False) -> QPen:
    line = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    made: QPen = pg.mkPen(colour, width=width, style=line)
    return made


def faint(colour: str, alpha: float) -> str:
    """The colour as it looks at this opacity on white. An opaque pen draws much faster."""
    channels = QColor(colour).getRgb()[:3]
    return "#" + "".join(f"{round(255 + ((c or 0) - 255) * alpha):02x}" for c in channels)


def key(*entries: tuple[str, str, str]) -> str:
    """A legend as one line of rich text, from (mark, colour, plain words)."""
    return "&nbsp;&nbsp; ".join(
        f'<span style="color:{colour}">{mark}</span>&nbsp;{html.escape(words)}'
        for mark, colour, words in entries
    )


class Heading(pg.LabelItem):
    """A plot's title. Unlike pyqtgraph's own, a long one never widens the plot."""

    def updateMin(self) -> None:
        height = self.itemRect().height()
        self.setMinimumSize(0, height)
        self._sizeHint = {
            Qt.SizeHint.MinimumSize: (0, height),
            Qt.SizeHint.PreferredSize: (0, height),
            Qt.SizeHint.MaximumSize: (-1, -1),
            Qt.SizeHint.MinimumDescent: (0, 0),
        }
        self.updateGeometry()


class Axes(pg.PlotItem):
    """`table` gives its data at full detail. It is called in the window's thread."""

    def __init__(self, title: str, x_label: str, y_label: str, cramped: bool = False) -> None:
        """A `cramped` plot has its legend below its title, and a long y label on two lines."""
        scales = {side: Scale(side) for side in ("left", "bottom")}
        super().__init__(viewBox=Viewport(), axisItems=scales, enableMenu=False)
        self.title, self._cramped, self._labels = title, cramped, [x_label, y_label]
        self.table: Callable[[], Table] = dict
        self.readers: list[Reader] = []
        self.key: Axes | None = None
        """A colour scale, without which a picture of this plot means nothing."""
        self.hideButtons()
        self.layout.removeItem(self.titleLabel)
        self.titleLabel.hide()
        self._heading = Heading(justify="left", color=style.INK, size=_points(0))
        self.layout.addItem(self._heading, 0, 1)
        self.layout.setRowMaximumHeight(0, 100)
        self._legend = ""
        self._write_heading()
        font = QApplication.font()
        font.setPointSizeF(font.pointSizeF() - 1)
        y_lines = [y_label]
        if cramped and len(y_label) > _LONG_LABEL:
            y_lines = textwrap.wrap(y_label, len(y_label) * 2 // 3)
        for side, lines in (("left", y_lines), ("bottom", [x_label])):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setLabel("<br>".join(map(html.escape, lines)), **{"font-size": _points(-0.5)})
            axis.setPen(style.RULE_DARK)
            axis.setTextPen(style.MUTED)
            axis.setStyle(tickFont=font, tickLength=4, maxTickLevel=1, maxTextLevel=1)
            axis.setTickDensity(0.8)
        self.getAxis("left").setWidth(AXIS_WIDTH + 14 * (len(y_lines) - 1))

    def label_bottom(self, labelled: bool) -> None:
        """Of plots that are stacked, only the lowest needs numbers on its axis."""
        axis = self.getAxis("bottom")
        axis.setStyle(showValues=labelled)
        axis.showLabel(labelled)
        axis.setHeight(None if labelled else 5)

    def set_x_label(self, label: str) -> None:
        self._labels[0] = label
        self.getAxis("bottom").setLabel(html.escape(label), **{"font-size": _points(-0.5)})

    def set_title(self, title: str) -> None:
        if title != self.title:
            self.title = title
            self._write_heading()

    def set_tip(self, text: str) -> None:
        self._heading.setToolTip(as_tip(text))

    def set_legend(self, legend: str) -> None:
        if legend != self._legend:
            self._legend = legend
            self._write_heading()

    def line(self, colour: str, name: str = "", **options: Any) -> Any:
        """The cursor reads a line that has a name."""
        curve = pg.PlotCurveItem(**({"pen": pen(colour), "connect": "finite"} | options))
        self.addItem(curve)
        if name:
            self.readers.append(self.reader_of(curve, name))
        return curve

    def reader_of(self, curve: Any, name: str) -> Reader:
        def read(x: float, y: float) -> str:
            xs, ys = curve.getData()
            if not (curve.isVisible() and xs is not None and xs.size and xs[0] <= x <= xs[-1]):
                return ""
            value = float(np.interp(x, xs, ys))
            return f"{name}: {self.value_text(1, value)}" if math.isfinite(value) else ""

        return read

    def value_text(self, axis: int, place: float) -> str:
        """With its unit, and as many digits as the zoom resolves."""
        logarithmic = self.getAxis(("bottom", "left")[axis]).logMode
        low, high = self.vb.viewRange()[axis]
        value = 10.0 ** min(place, 300) if logarithmic else place
        in_spans = (1 if logarithmic else abs(value)) / (high - low)
        digits = min(max(math.ceil(math.log10(max(in_spans, 1e-9)) + 3), 3), 12)
        unit = re.search(r"\(([^()]*)\)$", self._labels[axis])
        return power_text(value, digits) + (f" {unit[1]}" if unit else "")

    def read(self, x: float, y: float) -> list[str]:
        """The cursor's place, then the value there of each thing that is drawn."""
        place = f"{self.value_text(0, x)},  {self.value_text(1, y)}"
        return [place, *filter(None, (read(x, y) for read in self.readers))]

    def level(self, text: str, position: float = 0.995) -> Any:
        """A labelled horizontal line."""
        line = pg.InfiniteLine(angle=0, pen=pen(style.MUTED, dashed=True))
        line.label = pg.InfLineLabel(
            line,
            text,
            position=position,
            color=style.INK,
            fill="#ffffffc0",
            anchors=[(1, 0), (1, 0)],
        )
        line.label.setFont(self.getAxis("left").style["tickFont"])
        line.setZValue(5)
        self.addItem(line, ignoreBounds=True)
        return line

    def _write_heading(self) -> None:
        legend = f'<span style="font-size:{_points(-1)}">{self._legend}</span>'
        gap = "<br>" if self._cramped else "&nbsp;&nbsp;&nbsp; "
        self._heading.setText(f"<b>{html.escape(self.title)}</b>{gap}{legend}")


class Canvas(pg.GraphicsLayoutWidget):
    """Plots that share a cursor, and can be exported as one picture."""

    def __init__(self, name: str) -> None:
        self.hairs: Cursor | None = None  # events arrive before construction ends
        super().__init__()
        self.name = name
        self.captions: list[tuple[str, str]] = []
        """(Colour, text) for every export: where the data are from, and whether they are real."""
        self.plots: list[Axes] = []
        self.setBackground(style.PAPER)
        self.ci.setContentsMargins(4, 2, 10, 2)
        self.ci.setSpacing(2)
        self.hairs = Cursor(self)
        self._pointer: QPointF | None = None
        self.scene().sigMouseMoved.connect(self.point_at)
        self.scene().sigMouseClicked.connect(self._on_click)

    def add(self, plot: Axes, row: int, column: int = 0, **spans: int) -> Axes:
        """Rows and columns start out equal."""
        self.addItem(plot, row, column, **spans)
        self.plots.append(plot)
        self.ci.layout.setColumnPreferredWidth(column, 0)
        self.ci.layout.setColumnStretchFactor(column, 1)
        self.ci.layout.setRowPreferredHeight(row, 0)
        self.ci.layout.setRowStretchFactor(row, 1)
        self.ci.layout.setHorizontalSpacing(14)
        plot.vb.sigRangeChanged.connect(self.read_again)
        return plot

    def plot_at(self, position: QPointF) -> Axes | None:
        return next((p for p in self.plots if p.vb.sceneBoundingRect().contains(position)), None)

    def point_at(self, position: QPointF | None) -> None:
        assert self.hairs
        self._pointer = position
        if position is not None and (plot := self.plot_at(position)):
            place = plot.vb.mapSceneToView(position)
            box = self.mapFromScene(plot.vb.sceneBoundingRect()).boundingRect()
            self.hairs.show(box, self.mapFromScene(position), plot.read(place.x(), place.y()))
        else:
            self.hairs.hide()

    def read_again(self) -> None:
        """For when the data change under a cursor that stands still."""
        if self._pointer is not None:
            self.point_at(self._pointer)

    def leaveEvent(self, event: QEvent | None) -> None:
        super().leaveEvent(event)
        if self.hairs:
            self.point_at(None)

    def double_clicked(self, plot: Axes, position: QPointF) -> None:
        plot.vb.let_go()

    def _on_click(self, event: Any) -> None:
        if event.double() and (plot := self.plot_at(event.scenePos())):
            self.double_clicked(plot, event.scenePos())


def _points(change: float) -> str:
    return f"{QApplication.font().pointSizeF() + change:g}pt"
