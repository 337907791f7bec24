"""The control that zooms a time axis."""

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QSpinBox

from labctl.gui.plots.time_axis import TimeFigure
from labctl.gui.widgets import set_tip

_HOW_TO_ZOOM = (
    "The wheel zooms and dragging pans; on an axis, only along that axis. "
    "A double click zooms to an operation, or back out."
)


class Zoom(QSpinBox):
    def __init__(self, figure: TimeFigure) -> None:
        super().__init__()
        self._figure = figure
        self.setPrefix("Operation ")
        self.setSpecialValueText("Zoom to operation")
        self.setKeyboardTracking(False)
        self.valueChanged.connect(figure.zoom)
        set_tip(self, _HOW_TO_ZOOM)
        figure.zoomed.connect(self._follow)

    def _follow(self, operation: int) -> None:
        protocol = self._figure.protocol
        with QSignalBlocker(self):
            self.setMaximum(len(protocol.operations) if protocol else 0)
            self.setValue(operation)
