"""Cross hairs and their reading. They are widgets over the plots, so no export has them."""

from PyQt6.QtCore import QPoint, QRect, Qt
from PyQt6.QtWidgets import QFrame, QWidget

from labctl.gui.widgets import Text, set_tone

_GAP = 14


class Cursor:
    def __init__(self, canvas: QWidget) -> None:
        self._canvas = canvas
        self.reading = Text(tone="reading")
        self._upright, self._level = QFrame(), QFrame()
        self._parts: tuple[QWidget, ...] = (self._upright, self._level, self.reading)
        for part in self._parts:
            part.setParent(canvas)  # type: ignore[call-overload]
            part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        for hair in (self._upright, self._level):
            set_tone(hair, "hair")
        self.hide()

    def show(self, plot: QRect, at: QPoint, lines: list[str]) -> None:
        self._upright.setGeometry(at.x(), plot.top(), 1, plot.height())
        self._level.setGeometry(plot.left(), at.y(), plot.width(), 1)
        self.reading.say("\n".join(lines))
        self.reading.adjustSize()
        width, height, room = self.reading.width(), self.reading.height(), self._canvas.size()
        left = at.x() + _GAP if at.x() + _GAP + width < room.width() else at.x() - _GAP - width
        top = at.y() + _GAP if at.y() + _GAP + height < room.height() else at.y() - _GAP - height
        self.reading.move(max(left, 0), max(top, 0))
        for part in self._parts:
            part.show()

    def hide(self) -> None:
        for part in self._parts:
            part.hide()
