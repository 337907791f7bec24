"""Small parts that the panels share. Whatever text they are given is shown as it is."""

import html
from collections.abc import Callable, Iterable

from PyQt6.QtCore import QEvent, QObject, QPoint, QRect, QSize, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

STRETCH = None


def set_tone(widget: QWidget, tone: str) -> None:
    """Choose one of the looks in `style`."""
    if widget.property("tone") != tone and (style := widget.style()):
        widget.setProperty("tone", tone)
        style.unpolish(widget)
        style.polish(widget)


def as_tip(text: str) -> str:
    """Qt takes a tool tip for HTML whenever it looks like it."""
    return f"<p style='white-space:pre-wrap'>{html.escape(text)}</p>" if text else ""


def set_tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(as_tip(text))


class Text(QLabel):
    """A plain-text label. One that wraps takes no room while it is empty."""

    def __init__(self, text: str = "", tone: str = "", wrap: bool = False) -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("tone", tone)
        if wrap:
            self.setWordWrap(True)
            self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self.setMinimumWidth(1)
            if not text:
                self.hide()

    def say(self, text: str, tone: str | None = None) -> None:
        if tone is not None:
            set_tone(self, tone)
        if text != self.text():
            self.setText(text)
            if self.wordWrap():
                self.setVisible(bool(text))


class OneLine(Text):
    """One line that never widens its panel. What does not fit is in the tool tip."""

    def __init__(self, text: str = "", tone: str = "") -> None:
        super().__init__(text, tone)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def say(self, text: str, tone: str | None = None) -> None:
        if (line := " ".join(text.splitlines())) != self.text():
            set_tip(self, text)
        super().say(line, tone)

    def minimumSizeHint(self) -> QSize:
        return QSize(20, self.fontMetrics().height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideMiddle, self.width()
        )
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


class DropDown(QComboBox):
    """Deaf to the wheel, which is meant for the panel that it lies in."""

    def __init__(self, items: Iterable[str] = ()) -> None:
        super().__init__()
        self.addItems(items)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class Floating(QFrame):
    """Lies over `anchor` and takes no room, so that showing it moves nothing."""

    def __init__(self, parent: QWidget, anchor: QWidget) -> None:
        super().__init__(parent)
        self._anchor = anchor
        anchor.installEventFilter(self)
        self.hide()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self.place()
        return False

    def place(self) -> None:
        room, layout = self._anchor.rect(), self.layout()
        assert layout
        layout.activate()
        box = self.within(room, layout.totalHeightForWidth(room.width()))
        self.setGeometry(box.translated(self._anchor.mapTo(self.parentWidget(), QPoint())))
        self.raise_()

    def within(self, room: QRect, height: int) -> QRect:
        """Its place in the anchor's rectangle, given the height that it needs."""
        raise NotImplementedError


def button(text: str, action: Callable[[], object], tip: str = "", tone: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("tone", tone)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: action())
    set_tip(made, tip)
    return made


def placeholder(text: str) -> Text:
    """Stands in an empty view, and says how to fill it."""
    label = Text(text, "muted", wrap=True)
    label.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return label


def log_view(lines: int) -> QPlainTextEdit:
    view = QPlainTextEdit()
    view.setReadOnly(True)
    view.setMaximumBlockCount(lines)
    return view


def rule() -> QFrame:
    line = QFrame()
    line.setProperty("tone", "rule")
    line.setFixedHeight(1)
    return line


def row(*parts: QWidget | QLayout | None, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, margin, spacing)


def column(*parts: QWidget | QLayout | None, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, margin, spacing)


def holding(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidgetResizable(True)
    area.setWidget(widget)
    return area


def _filled(
    layout: QBoxLayout, parts: tuple[QWidget | QLayout | None, ...], margin: int, spacing: int
) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for part in parts:
        if part is STRETCH:
            layout.addStretch()
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout
