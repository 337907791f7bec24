"""One run, live or stored, with any others laid over it."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QSplitter, QStackedLayout, QStackedWidget, QTabBar, QWidget

from labctl import theory
from labctl.catalogue.labels import Identity, differences, labels
from labctl.gui import style
from labctl.gui.engine.bulletin import Frame
from labctl.gui.engine.history import History, Past
from labctl.gui.engine.stored import model_of
from labctl.gui.plots.overlay import Overlay, provenance
from labctl.gui.plots.statistics import Statistics
from labctl.gui.plots.trends import Trends
from labctl.gui.session import Session
from labctl.gui.tabs.details import Details
from labctl.gui.tabs.shots import ShotsView
from labctl.gui.tabs.summary import Summary
from labctl.gui.viewer import RunViewer
from labctl.gui.widgets import OneLine, button, column, holding, placeholder, row, set_tip, set_tone
from labctl.values.results import Results

_EMPTY = "Press Start to take a run, or find a stored one under Runs."
_WAITING = "The first shot will appear here once the rig is ready and calibrated."
_HISTORY_EVERY_S = 1.0


class ResultsTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.viewer = session, RunViewer(session)
        self.frame: Frame | None = None
        self.overlays: list[Overlay] = []
        self._identities: list[Identity] = []
        self._labels: list[str] = []
        self._model: tuple[theory.Prediction | None, str] = (None, "")
        self._with_model = True
        self._history: History | None = None
        self._history_of: Frame | None = None
        self._history_due_s = 0.0

        self.shots, self.statistics = ShotsView(session), Statistics()
        self.trends, self.details, self.summary = Trends(), Details(), Summary()
        self.timeline, self.operations = self.shots.timeline, self.summary.operations
        self.views, self._stack = QTabBar(), QStackedWidget()
        set_tone(self.views, "views")
        self.views.setDrawBase(False)
        for name in ("shots", "statistics", "trends", "details"):
            self.views.addTab(name.capitalize())
            self._stack.addWidget(getattr(self, name))
        self.views.currentChanged.connect(self._stack.setCurrentIndex)
        self.title = OneLine()
        self.back = button("Back to the live run", self.viewer.show_own)

        self.splitter = QSplitter(Qt.Orientation.Horizontal)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.addWidget(self._stack)
        self.splitter.addWidget(self.summary)
        self.splitter.setSizes([6800, 3200])
        top = row(self.title, self.back, self.views)
        top.setStretch(0, 1)
        top.addStrut(self.back.sizeHint().height())
        page = column(top, margin=8, spacing=2)
        page.addWidget(self.splitter, 1)
        self._pages = QStackedLayout(self)
        self._placeholder = placeholder(_EMPTY)
        self._pages.addWidget(self._placeholder)
        self._pages.addWidget(holding(page))

    def refresh(self) -> None:
        self.viewer.refresh()
        frame, stored = self.viewer.frame, self.viewer.sighting is not None
        self.back.setVisible(stored and self._session.running)
        self._pages.setCurrentIndex(frame is not None)
        if frame is None:
            self.frame = None
            self._placeholder.say(_WAITING if self._session.running or stored else _EMPTY)
            return
        if frame is not self.frame:
            self._show(frame)
        if self.isVisible() and self._stack.currentWidget() is not self.shots:
            self._read_history(frame)

    def show_shot(self) -> None:
        """Draws a new shot of the run on show at once. All else follows at the next tick."""
        frame, shown = self.viewer.frame, self.timeline.frame
        if frame and shown and frame is not shown and _same_run(frame, shown):
            self.shots.show_frame(frame, other_run=False)
            self.timeline.viewport().repaint()

    def overlay(self, directory: Path) -> None:
        read = partial(Overlay.read, directory)
        self._session.background.send(("overlay", directory), read, self._add_overlay)

    def clear_overlays(self) -> None:
        self._set_overlays([])

    def rename(self, directory: Path, name: str) -> None:
        if self.frame and self.frame.results.directory == directory:
            self._identities[0] = replace(self._identities[0], name=name)
        self._set_overlays(
            [
                replace(each, identity=replace(each.identity, name=name))
                if each.directory == directory
                else each
                for each in self.overlays
            ]
        )

    def set_options(self, model: bool, log_density: bool, log_kinetic: bool) -> None:
        self._with_model = model
        self.timeline.log_density, self.timeline.log_kinetic = log_density, log_kinetic
        self._show_model(self._model)

    def _show(self, frame: Frame) -> None:
        earlier, self.frame, results = self.frame, frame, frame.results
        other_run = earlier is None or not _same_run(earlier, frame)
        if other_run:
            self._begin(results)
        self.statistics.results = results
        if self.statistics.isVisible():
            self.statistics.redraw()
        self.summary.show_results(results)
        if other_run or frame is not self.timeline.frame:
            self.shots.show_frame(frame, other_run)
        if other_run:
            self._set_overlays([o for o in self.overlays if o.directory != results.directory])
        self._caption(results)

    def _begin(self, results: Results) -> None:
        background, identity = self._session.background, Identity.of(results)
        self._identities = [identity]
        self._history = self._history_of = None
        self._history_due_s = 0.0
        background.forget("history")
        self.trends.clear_past()
        self.statistics.show_past(None)
        self.details.forget_run()
        self._model = (None, "")
        for figure in (self.timeline, self.operations, self.statistics):
            figure.prediction = None
        predict = partial(model_of, results.protocol, results.calibration, identity)
        background.send("model", predict, self._show_model)

    def _read_history(self, frame: Frame) -> None:
        """From disk, and only while it is in view, so that it never slows the latest shot."""
        background, history, directory = (
            self._session.background,
            self._history,
            frame.results.directory,
        )
        if background.pending("history") or time.monotonic() < self._history_due_s or not directory:
            return

        def read() -> tuple[History, Past]:
            reader = history or History(directory)
            return reader, reader.catch_up()

        def show(found: tuple[History, Past]) -> None:
            self._history, past = found
            self._history_due_s = time.monotonic() + _HISTORY_EVERY_S
            self.statistics.show_past(past)
            self.statistics.redraw()
            self.trends.show_past(past)
            if history is None:
                self.details.show_run(frame.results, self._history.manifest)
            self.details.show_events(past.events)

        def give_up(message: str) -> None:
            self._history_due_s = float("inf")
            self._session.refuse(message)

        # A hold or a retake adds to the log, and brings no frame.
        if frame is not self._history_of or not frame.results.complete:
            self._history_of = frame
            background.send("history", read, show, give_up, routine=history is not None)

    def _add_overlay(self, new: Overlay) -> None:
        others = [each for each in self.overlays if each.directory != new.directory]
        if self.frame and self.frame.results.directory == new.directory:
            return
        if len(others) == len(style.OVERLAYS):
            self._session.refuse(f"at most {len(others)} runs can be overlaid; a report takes more")
        else:
            self._set_overlays([*others, new])

    def _set_overlays(self, overlays: list[Overlay]) -> None:
        """They are listed in the order in which they were taken."""
        changed = {o.directory for o in overlays} != {o.directory for o in self.overlays}
        overlays = self.overlays = sorted(overlays, key=lambda o: (o.created, o.directory))
        if changed:
            self.timeline.set_overlays(overlays)
            self.operations.set_overlays(overlays)
            self.statistics.overlays = overlays
            self.statistics.redraw()
        if self.frame is None:
            return
        every = self._identities = [self._identities[0], *(each.identity for each in overlays)]
        self._labels = labels(every)
        rests = differences(every)[1]
        own, *others = (
            ", ".join(filter(None, [i.name, r])) for i, r in zip(every, rests, strict=True)
        )
        lines = [
            f"{number}: {text or each.directory.name} ({each.provenance})"
            for number, (text, each) in enumerate(zip(others, overlays, strict=True), 1)
        ]
        self.summary.show_legend([f"On show: {own}".rstrip(": "), *lines] if lines else [])
        self._caption(self.frame.results)

    def _caption(self, results: Results) -> None:
        self.title.say(f"{self._labels[0]}, {provenance(results)}")
        set_tip(self.title, f"{self.title.text()}\n{results.directory}")
        captions = [(style.INK, f"{self.title.text()}, in {results.directory}")]
        self.trends.captions = captions.copy()
        for number, each in enumerate(self.overlays, 1):
            text = f"{self._labels[number]}, {each.provenance}, in {each.directory}"
            captions.append((style.OVERLAYS[number - 1], f"overlay {number}: {text}"))
        self.timeline.captions = self.operations.captions = self.statistics.captions = captions

    def _show_model(self, model: tuple[theory.Prediction | None, str]) -> None:
        self._model = prediction, objection = model
        self.operations.objection = objection if self._with_model else ""
        for figure in (self.timeline, self.operations, self.statistics):
            figure.prediction = prediction if self._with_model else None
            figure.redraw()


def _same_run(one: Frame, other: Frame) -> bool:
    """And in the same session."""
    first, second = one.results, other.results
    return first.protocol is second.protocol and first.directory == second.directory
