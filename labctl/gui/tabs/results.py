"""One run, live or stored, with any others laid over it."""

from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QSplitter, QStackedLayout, QWidget

from labctl import theory
from labctl.gui import style
from labctl.gui.engine.bulletin import Frame
from labctl.gui.engine.worker import Activity
from labctl.gui.plots.operations import Operations
from labctl.gui.plots.overlay import Overlay, describe_run
from labctl.gui.plots.timeline import Timeline
from labctl.gui.session import Session
from labctl.gui.tabs.zoom import Zoom
from labctl.gui.widgets import Line, Text, column, holding, placeholder, row, set_tip
from labctl.storage.replay import load_results
from labctl.values.results import Results
from labctl.wording import format_estimate

_EMPTY = "Press Start to take a run, or open a stored one from the File menu."
_WAITING = "The first shot will appear here once the rig is ready and calibrated."
_SATURATED = "Mean over the surviving operations from the sixth on; with fewer, the last"
_ENERGIES = {
    "Work": "work_sat_kT",
    "Heat": "heat_sat_kT",
    "Feedback": "feedback_sat_kT",
    "Peak ⟨K⟩": "kinetic_peak_kT",
}


class ResultsTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.frame: Frame | None = None
        self.overlays: list[Overlay] = []
        self._prediction: theory.Prediction | None = None
        self._with_model = True
        self.timeline, self.operations = Timeline(), Operations()
        self.title, self.zoom = Line(), Zoom(self.timeline)
        self._legend = [Line() for _ in style.OVERLAYS]
        for line, colour in zip(self._legend, style.OVERLAYS, strict=True):
            line.setStyleSheet(f"color: {colour}")
            line.hide()

        self.figures = {name: Line() for name in ("Success", *_ENERGIES)}
        grid = QGridLayout()
        grid.setContentsMargins(14, 4, 0, 0)
        grid.setVerticalSpacing(1)
        grid.setHorizontalSpacing(14)
        grid.setColumnStretch(1, 1)
        for index, (name, value) in enumerate(self.figures.items()):
            label = Text(name, "muted")
            set_tip(label, _SATURATED if index else "Shots in which every operation succeeded")
            grid.addWidget(label, index, 0)
            grid.addWidget(value, index, 1)

        self.splitter = QSplitter(Qt.Orientation.Horizontal)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.addWidget(self.timeline)
        self.splitter.addWidget(holding(column(grid, self.operations)))
        self.splitter.setSizes([6800, 3200])
        top = row(self.title, self.zoom)
        top.setStretch(0, 1)
        page = column(top, *self._legend, margin=8, spacing=2)
        page.addWidget(self.splitter, 1)
        self._pages = QStackedLayout(self)
        self._placeholder = placeholder(_EMPTY)
        self._pages.addWidget(self._placeholder)
        self._pages.addWidget(holding(page))

    def refresh(self) -> None:
        frame = self._session.bulletin.frame
        if frame is None:
            running = Activity.RUN in self._session.worker.activities
            self._placeholder.say(_WAITING if running else _EMPTY)
        if frame is None or frame is self.frame:
            return
        earlier, self.frame = self.frame, frame
        results = frame.results
        if earlier is None or earlier.results.protocol is not results.protocol:
            self._predict(results)
        self._pages.setCurrentIndex(1)
        self.title.say(describe_run(results))
        set_tip(self.title, f"{self.title.text()}\n{results.directory}")
        success = format_estimate(100 * results.success_rate[-1], 100 * results.success_rate_se[-1])
        self.figures["Success"].say(_with_unit(success, "%"))
        for name, key in _ENERGIES.items():
            text = format_estimate(getattr(results, key), getattr(results, f"{key}_se"))
            self.figures[name].say(_with_unit(text, "kT"))
        self._caption(results)
        self.timeline.show_frame(frame)
        self.operations.results = results
        self.operations.redraw()

    def overlay(self, directory: Path) -> None:
        def load() -> Overlay:
            return Overlay.of(load_results(directory))

        self._session.background.send(("overlay", directory), load, self._add_overlay)

    def clear_overlays(self) -> None:
        self._set_overlays([])

    def set_options(self, model: bool, log_density: bool, log_kinetic: bool) -> None:
        self._with_model = model
        self.timeline.log_density, self.timeline.log_kinetic = log_density, log_kinetic
        self._show_prediction(self._prediction)

    def _add_overlay(self, new: Overlay) -> None:
        others = [each for each in self.overlays if each.directory != new.directory]
        if len(others) == len(style.OVERLAYS):
            self._session.refuse(f"at most {len(others)} runs can be overlaid; a report takes more")
        else:
            self._set_overlays([*others, new])

    def _set_overlays(self, overlays: list[Overlay]) -> None:
        self.overlays = overlays
        for index, line in enumerate(self._legend):
            line.setVisible(index < len(overlays))
            line.say(f"━●  {overlays[index].label}" if index < len(overlays) else "")
        if self.frame:
            self._caption(self.frame.results)
        self.timeline.set_overlays(overlays)
        self.operations.set_overlays(overlays)

    def _caption(self, results: Results) -> None:
        captions = [(style.INK, f"{describe_run(results)}, in {results.directory}")]
        for number, overlay in enumerate(self.overlays, 1):
            text = f"overlay {number}: {overlay.label}, in {overlay.directory}"
            captions.append((style.OVERLAYS[number - 1], text))
        self.timeline.captions = self.operations.captions = captions

    def _predict(self, results: Results) -> None:
        protocol, lever = results.protocol, results.calibration
        self._prediction = self.timeline.prediction = self.operations.prediction = None
        self._session.background.send(
            "model",
            lambda: theory.predict(protocol, f0_hz=lever.f0_hz, Q=lever.Q),
            self._show_prediction,
        )

    def _show_prediction(self, prediction: theory.Prediction | None) -> None:
        self._prediction = prediction
        for figure in (self.timeline, self.operations):
            figure.prediction = prediction if self._with_model else None
            figure.redraw()


def _with_unit(estimate: str, unit: str) -> str:
    return "–" if estimate == "none" else f"{estimate} {unit}"
