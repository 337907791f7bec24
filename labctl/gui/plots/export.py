"""Saving a figure or one of its plots as a picture, and a plot's data as CSV."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QBuffer, QIODevice, QMarginsF, QRectF, QSize, Qt
from PyQt6.QtGui import QColor, QImage, QPageSize, QPaintDevice, QPainter, QPdfWriter, QPen
from PyQt6.QtSvg import QSvgGenerator

from labctl.errors import InputError
from labctl.gui import style
from labctl.gui.plots.base import Axes, Canvas, Table

_PIXELS_PER_POINT = 2
_LINE_HEIGHT = 20
_ROWS_AT_A_TIME = 200


def save_table(table: Table, path: Path, comment: str = "") -> None:
    """Every number is written so that it reads back exactly. `comment` goes on a first line."""
    columns = [np.asarray(column) for column in table.values()]
    with path.open("w", encoding="utf-8", newline="", errors="replace") as file:
        if comment:
            # It holds the user's text, in which a spreadsheet must find no cell with a formula.
            inert = re.sub(r"""([,;]["\s]*)(?=[=+@-])""", r"\1'", " ".join(comment.split()))
            file.write(f"# {inert}\r\n")
        writer = csv.writer(file)
        writer.writerow(table)
        # In pieces: one call for all of P(x,t) would hold up every thread for seconds.
        for start in range(0, max(len(column) for column in columns), _ROWS_AT_A_TIME):
            pieces = [column[start : start + _ROWS_AT_A_TIME].astype(str) for column in columns]
            writer.writerows(itertools.zip_longest(*pieces, fillvalue=""))


def save_picture(figure: Canvas, path: Path, plot: Axes | None = None) -> None:
    """The figure, or one of its plots, as it is on screen, under the figure's captions."""
    if (kind := path.suffix.lower()) not in (".png", ".svg", ".pdf"):
        raise InputError(f"a picture is saved as .png, .svg or .pdf, and {path.name} is none")
    buffer, dots_per_inch = QBuffer(), figure.logicalDpiX()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    with _singled_out(figure, plot) as source:
        size = QSize(
            int(source.width()), int(source.height()) + _LINE_HEIGHT * len(figure.captions)
        )
        if kind == ".svg":
            drawing = QSvgGenerator()
            drawing.setOutputDevice(buffer)
            drawing.setResolution(dots_per_inch)
            drawing.setSize(size)
            drawing.setViewBox(QRectF(0, 0, size.width(), size.height()))
            _paint(figure, source, drawing, size)
        elif kind == ".pdf":
            page = QPdfWriter(buffer)
            page.setResolution(dots_per_inch)
            inches, exact = size.toSizeF() / dots_per_inch, QPageSize.SizeMatchPolicy.ExactMatch
            page.setPageSize(QPageSize(inches, QPageSize.Unit.Inch, "", exact))
            page.setPageMargins(QMarginsF())
            _paint(figure, source, page, size)
        else:
            image = QImage(size * _PIXELS_PER_POINT, QImage.Format.Format_RGB32)
            image.setDevicePixelRatio(_PIXELS_PER_POINT)
            with _pens_widened(figure, _PIXELS_PER_POINT):
                _paint(figure, source, image, size)
            image.save(buffer, "PNG")
    path.write_bytes(buffer.data().data())


@contextmanager
def _singled_out(figure: Canvas, plot: Axes | None) -> Iterator[QRectF]:
    """Gives the part of the scene to draw. A plot from a stack gets numbers on its axis."""
    if plot is None:
        yield figure.mapToScene(figure.rect()).boundingRect()
        return
    parts = [plot, plot.key] if plot.key else [plot]
    others = [item for item in figure.ci.items if item not in parts]
    labelled = plot.getAxis("bottom").style["showValues"]
    plot.label_bottom(True)
    figure.ci.layout.activate()
    plot.layout.activate()
    # Hiding them would give their room away.
    for item in others:
        item.setOpacity(0)
    try:
        yield plot.sceneBoundingRect().united(parts[-1].sceneBoundingRect()).adjusted(-4, 0, 12, 0)
    finally:
        plot.label_bottom(labelled)
        for item in others:
            item.setOpacity(1)


@contextmanager
def _pens_widened(figure: Canvas, factor: float) -> Iterator[None]:
    """A curve's width counts in the picture's own pixels, however fine those are."""
    curves = [item for item in figure.scene().items() if isinstance(item, pg.PlotCurveItem)]
    pens = {curve: curve.opts["pen"] for curve in curves if curve.opts["pen"]}
    try:
        for curve, pen in pens.items():
            wider = QPen(pen)
            wider.setWidthF(pen.widthF() * factor)
            curve.setPen(wider)
        yield
    finally:
        for curve, pen in pens.items():
            curve.setPen(pen)


def _paint(figure: Canvas, source: QRectF, device: QPaintDevice, size: QSize) -> None:
    painter = QPainter(device)
    try:
        painter.fillRect(0, 0, size.width(), size.height(), QColor(style.PAPER))
        top = 0
        for colour, text in figure.captions:
            font = figure.font()
            painter.setFont(font)
            excess = painter.fontMetrics().horizontalAdvance(text) / (size.width() - 16)
            font.setPointSizeF(font.pointSizeF() / max(1.05 * excess, 1))
            painter.setFont(font)
            painter.setPen(QColor(colour))
            line = QRectF(8, top, size.width() - 8, _LINE_HEIGHT)
            painter.drawText(line, Qt.AlignmentFlag.AlignVCenter, text)
            top += _LINE_HEIGHT
        figure.scene().prepareForPaint()
        figure.scene().render(painter, QRectF(0, top, source.width(), source.height()), source)
    finally:
        painter.end()
