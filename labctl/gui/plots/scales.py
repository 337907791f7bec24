"""A plot's two scales: where their ticks go, and how the mouse zooms them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt

Span = tuple[float, float]

_LABEL_PIXELS = {"bottom": 52, "left": 17}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DECADES = 200
"""Beyond this, powers of ten overflow."""


class Scale(pg.AxisItem):
    """Unlike pyqtgraph's own, a logarithmic one has only as many labels as there is room for."""

    def tickValues(self, low: float, high: float, pixels: float) -> Any:
        if not self.logMode:
            return super().tickValues(low, high, pixels)
        low, high = sorted((low, high))
        return [(None, log_ticks(low, high, pixels / _LABEL_PIXELS[self.orientation]))]

    def logTickStrings(self, values: Sequence[float], scale: float, spacing: object) -> list[str]:
        return [power_text(10.0**value) for value in values]


def log_ticks(low: float, high: float, room: float) -> list[float]:
    """Round values between two logarithms, as logarithms, no closer than 1/`room` of the span."""
    if not (-_MOST_DECADES < low < high < _MOST_DECADES and room > 0):
        return []
    gap, decades = (high - low) / room, np.arange(math.floor(low), math.ceil(high) + 1)
    if high - low < 1 and gap < math.log10(2):
        step = round_up(10**high - 10 ** (high - gap))
        ticks = np.log10(step * np.arange(math.ceil(10**low / step), 10**high // step + 1))
    elif gap <= math.log10(2):
        ticks = (decades[:, None] + np.log10([1, 2, 5])).ravel()
    else:
        ticks = decades[decades % math.ceil(gap) == 0]
    return [float(tick) for tick in ticks if low <= tick <= high]


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten. An axis that ends there stands still as means settle."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next((m * unit for m in (1, 2, 5) if m * unit >= value), 10 * unit)


def power_text(value: float, digits: int = 6) -> str:
    if value == 0 or 1e-3 <= abs(value) < 1e6 or not math.isfinite(value):
        return f"{float(f'{value:.{digits}g}'):.12g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


class Viewport(pg.ViewBox):
    """Follows the data, except along an axis that the operator has moved. A double click lets go.

    In a `stacked` one the mouse moves only x, unless it is on the other axis or Ctrl is down.
    """

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.stacked = False
        self._moved = [False, False]
        self._home: list[Span | None] = [None, None]

    def fit(self, x: Span | None = None, y: Span | None = None, padding: float = 0.03) -> None:
        """Say what should be in view."""
        for axis, span in enumerate((x, y)):
            if span:
                margin = padding * (span[1] - span[0])
                self._home[axis] = (span[0] - margin, span[1] + margin)
        self._go_home()

    def let_go(self) -> bool:
        """Returns whether there was anything to undo."""
        moved, self._moved = self._moved, [False, False]
        for axis, home in enumerate(self._home):
            if moved[axis] and home is None:
                self.enableAutoRange(axis)
        self._go_home()
        return any(moved)

    def _go_home(self) -> None:
        x, y = (
            None if moved else home for moved, home in zip(self._moved, self._home, strict=True)
        )
        if x or y:
            self.setRange(xRange=x, yRange=y, padding=0)

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        self._move(super().wheelEvent, event, axis)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        self._move(super().mouseDragEvent, event, axis)

    def _move(self, handle: Callable[..., object], event: Any, axis: int | None) -> None:
        if axis is None and event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            axis = 1
        elif axis is None and self.stacked:
            axis = 0
        handle(event, axis=axis)
        self._moved[0] |= axis != 1 and not self.stacked
        self._moved[1] |= axis != 0
