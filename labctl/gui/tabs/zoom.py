"""The controls that zoom a time axis."""

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QSpinBox, QWidget

from labctl.gui.plots.time_axis import TimeFigure
from labctl.gui.widgets import Text, button, row, set_tip


class Zoom(QWidget):
    def __init__(self, figure: TimeFigure) -> None:
        super().__init__()
        self._figure = figure
        self.operation = QSpinBox()
        self.operation.setSpecialValueText("–")
        self.operation.setKeyboardTracking(False)
        self.operation.valueChanged.connect(figure.zoom)
        set_tip(self.operation, "Or double-click a plot. The wheel zooms, and dragging pans.")
        self.whole = button("Whole shot", lambda: figure.zoom(0))
        self.setLayout(row(Text("Zoom to operation", "muted"), self.operation, self.whole))
        figure.zoomed.connect(self._follow)

    def _follow(self, operation: int) -> None:
        protocol = self._figure.protocol
        with QSignalBlocker(self.operation):
            self.operation.setMaximum(len(protocol.operations) if protocol else 0)
            self.operation.setValue(operation)
