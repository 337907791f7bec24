"""Saving a figure as a picture, and a plot's data as CSV."""

import csv
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QBuffer, QRectF, QSize, Qt
from PyQt6.QtGui import QColor, QImage, QPaintDevice, QPainter, QPen
from PyQt6.QtSvg import QSvgGenerator

from labctl.errors import InputError
from labctl.gui import style
from labctl.gui.plots.base import Canvas, Table

_PIXELS_PER_POINT = 2
_LINE_HEIGHT = 20
_ROWS_AT_A_TIME = 200


def save_table(table: Table, path: Path, comment: str = "") -> None:
    """Every number is written so that it reads back exactly. `comment` goes on a first line."""
    columns = [np.asarray(column) for column in table.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        if comment:
            file.write(f"# {comment}\r\n")
        writer = csv.writer(file)
        writer.writerow(table)
        # In pieces: one call for all of P(x,t) would hold up every thread for seconds.
        for start in range(0, max(len(column) for column in columns), _ROWS_AT_A_TIME):
            pieces = [column[start : start + _ROWS_AT_A_TIME].astype(str) for column in columns]
            writer.writerows(itertools.zip_longest(*pieces, fillvalue=""))


def save_picture(figure: Canvas, path: Path, captions: list[tuple[str, str]]) -> None:
    """The figure as it is on screen, under one line for each (colour, plain text)."""
    size = QSize(figure.width(), figure.height() + _LINE_HEIGHT * len(captions))
    buffer = QBuffer()
    if path.suffix.lower() == ".svg":
        drawing = QSvgGenerator()
        drawing.setOutputDevice(buffer)
        drawing.setResolution(figure.logicalDpiX())
        drawing.setSize(size)
        drawing.setViewBox(QRectF(0, 0, size.width(), size.height()))
        _paint(figure, drawing, size, captions)
    elif path.suffix.lower() == ".png":
        image = QImage(size * _PIXELS_PER_POINT, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_PIXELS_PER_POINT)
        with _pens_widened(figure, _PIXELS_PER_POINT):
            _paint(figure, image, size, captions)
        image.save(buffer, "PNG")
    else:
        raise InputError(f"a picture is saved as .png or .svg, and {path.name} is neither")
    path.write_bytes(buffer.data().data())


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


def _paint(
    figure: Canvas, device: QPaintDevice, size: QSize, captions: list[tuple[str, str]]
) -> None:
    painter = QPainter(device)
    try:
        painter.fillRect(0, 0, size.width(), size.height(), QColor(style.PAPER))
        top = 0
        for colour, text in captions:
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
        source = figure.mapToScene(figure.rect()).boundingRect()
        figure.scene().render(painter, QRectF(0, top, figure.width(), figure.height()), source)
    finally:
        painter.end()
