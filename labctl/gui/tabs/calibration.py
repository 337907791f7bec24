"""The window's calibration: its constants, its fits, and the ways to get another."""

from pathlib import Path

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QGridLayout, QStackedLayout, QWidget

from labctl.controller.reuse import KnownCalibration, adopt_calibration
from labctl.gui import dialogs, style
from labctl.gui.plots.fits import Fits
from labctl.gui.session import Session
from labctl.gui.widgets import OneLine, Text, button, column, holding, placeholder, row
from labctl.storage.calibrations import FILE_NAME, save_calibration
from labctl.values.constants import figures

_KINDS = "Calibrations and runs (*.json *.h5)"
_COLUMNS = 3


class CalibrationTab(QWidget):
    changed = pyqtSignal(arguments=[])

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._known: KnownCalibration | None = None
        self._drawn = True
        self.figure = Fits("Calibration")
        self.calibrate = button(
            "Calibrate",
            lambda: session.worker.calibrate(session.choice),
            "Raises the bias and measures the rig's constants",
            "primary",
        )
        self.load = button(
            "Load…",
            lambda: dialogs.ask_file(self, "Load a calibration", _KINDS, self.load_from),
            "A calibration file, or the run.h5 of a run whose calibration is to be used",
        )
        self.save = button(
            "Save…", lambda: dialogs.ask_new_file(self, "Save", FILE_NAME, "*.json", self.save_to)
        )
        self.about = OneLine()
        self.constants = holding(QGridLayout())
        self._placeholder = placeholder(
            "The first run calibrates the rig, and later runs reuse that."
        )
        top = row(self.calibrate, self.about, self.load, self.save, spacing=10)
        top.setStretch(1, 1)
        self._pages = QStackedLayout()
        self._pages.addWidget(self._placeholder)
        self._pages.addWidget(self.figure)
        self._layout = column(top, self.constants, self._pages, margin=8)
        self._layout.setStretch(2, 1)
        self.setLayout(self._layout)

    def load_from(self, path: Path) -> None:
        session, config = self._session, self._session.config
        session.background.send("calibration", lambda: adopt_calibration(path, config), self._adopt)

    def save_to(self, path: Path) -> None:
        if known := self._known:
            self._session.background.send(
                ("save", path),
                lambda: save_calibration(known.calibration, path),
                lambda _: self._session.bulletin.log(f"Saved {path}"),
            )

    def refresh(self) -> None:
        session = self._session
        known = session.bulletin.calibration
        self.calibrate.setEnabled(not session.busy)
        self.load.setEnabled(not session.busy)
        self.save.setEnabled(known is not None)
        if known is None:
            return
        if known is not self._known:
            self._known, self._drawn = known, False
            self.changed.emit()
        if not self._drawn and self.isVisible():
            self._drawn = True
            self._draw(known)
        if session.calibration is None:
            self.about.say("For other rig settings. The next run will calibrate anew.", "warning")
        else:
            self.about.say(_describe(known), "")

    def _adopt(self, known: KnownCalibration) -> None:
        self._session.bulletin.calibration = known
        self._session.bulletin.log("Loaded a calibration. Later runs will use it.")

    def _draw(self, known: KnownCalibration) -> None:
        grid = QGridLayout()
        grid.setContentsMargins(4, 2, 0, 2)
        grid.setVerticalSpacing(1)
        grid.setHorizontalSpacing(10)
        every = figures(known.calibration)
        rows = -(-len(every) // _COLUMNS)
        for index, figure in enumerate(every):
            place, line = divmod(index, rows)
            grid.addWidget(Text(figure.label, "muted"), line, 2 * place)
            grid.addWidget(value := OneLine(), line, 2 * place + 1)
            value.say(figure.text)
            grid.setColumnStretch(2 * place + 1, 1)
        earlier, self.constants = self.constants, holding(grid)
        self._layout.replaceWidget(earlier, self.constants)
        earlier.deleteLater()
        self._placeholder.say("Only a calibration that was measured here has fits to show.")
        self.figure.captions = [(style.INK, f"Calibration: {_describe(known)}")]
        self._pages.setCurrentIndex(known.measurement is not None)
        self.figure.show_plots(known.measurement.plots if known.measurement else ())


def _describe(known: KnownCalibration) -> str:
    calibration = known.calibration
    return (
        f"{calibration.method.capitalize()}, {calibration.created.astimezone():%Y-%m-%d %H:%M}, "
        f"{'simulated' if calibration.simulated else 'real'} rig at {calibration.bias_v:g} V"
    )
