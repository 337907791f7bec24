"""One look for every plot, and what a plot must offer in order to be exported."""

import html
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPen
from PyQt6.QtWidgets import QApplication

from labctl.gui import style

Table = Mapping[str, ArrayLike]
"""Columns by header, each header with its unit. A short column is padded with empty cells."""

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
        super().__init__(enableMenu=False)
        self.title, self._cramped = title, cramped
        self.table: Callable[[], Table] = dict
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

    def set_legend(self, legend: str) -> None:
        if legend != self._legend:
            self._legend = legend
            self._write_heading()

    def line(self, colour: str, width: float = 1, dashed: bool = False, **options: Any) -> Any:
        curve = pg.PlotCurveItem(
            pen=pen(colour, width, dashed), **({"connect": "finite"} | options)
        )
        self.addItem(curve)
        return curve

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
    """Plots that are exported as one picture."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.origin = ""
        """Goes into every export, to say whether the rig was real. Holds no text of a user's."""
        self.plots: list[Axes] = []
        self.setBackground(style.PAPER)
        self.ci.setContentsMargins(4, 2, 10, 2)
        self.ci.setSpacing(2)

    def add(self, plot: Axes, row: int, column: int = 0, **spans: int) -> Axes:
        self.addItem(plot, row, column, **spans)
        self.plots.append(plot)
        return plot


def _points(change: float) -> str:
    return f"{QApplication.font().pointSizeF() + change:g}pt"
