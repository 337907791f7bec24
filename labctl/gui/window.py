"""The window: lays out the parts, and brings them up to date from the worker's bulletin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSize, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QAction, QCloseEvent
from PyQt6.QtWidgets import QMainWindow, QMenu, QPlainTextEdit, QSplitter, QTabWidget, QWidget

from labctl.errors import InputError
from labctl.gui import dialogs
from labctl.gui.banners import Banner
from labctl.gui.engine.bulletin import LOG_LINES, Frame, Notice, sentence
from labctl.gui.engine.stored import load_frame
from labctl.gui.engine.worker import Activity
from labctl.gui.exporting import ExportMenu
from labctl.gui.preferences import Preferences
from labctl.gui.protocol_panel import ProtocolPanel
from labctl.gui.rig_chooser import RigChooser
from labctl.gui.rig_panel import RigPanel
from labctl.gui.run_bar import RunBar
from labctl.gui.scan_dialog import ScanDialog
from labctl.gui.session import Session
from labctl.gui.tabs.alignment import AlignmentTab
from labctl.gui.tabs.calibration import CalibrationTab
from labctl.gui.tabs.preview import PreviewTab
from labctl.gui.tabs.queue import QueueTab
from labctl.gui.tabs.results import ResultsTab
from labctl.gui.widgets import Line, button, column, holding, row, rule, scrolling, two_lines
from labctl.rig.config import RUN_SECTIONS, preset_names, settable_keys
from labctl.sequencer.plan import MAX_SHOTS, Job

TICK_MS = 20
_NOTICEABLE_S = 1.0
_OPTIONS = {"model": "RE &model", "log_density": "Logarithmic &P", "log_kinetic": "Logarithmic &K"}
_COMPILING = Notice(
    "info",
    "labctl is compiling its numerical code, which it does once after an install or an update. "
    "A run that is started meanwhile begins when it is done.",
)


class Window(QMainWindow):
    closed = pyqtSignal(arguments=[])

    def __init__(self, session: Session, preferences: Preferences) -> None:
        super().__init__()
        self.session, self.preferences = session, preferences
        self._closed = self._asked_to_close = self._explained = False
        self._when_free: list[QAction] = []
        self._lay_out()
        self._add_menus()
        self._restore()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.tick)
        self._timer.start(TICK_MS)
        session.worker.connect(session.config)

    def _lay_out(self) -> None:
        session = self.session
        self.bar = RunBar(session, self.start)
        self.protocol, self.rig = ProtocolPanel(session), RigPanel(session)
        self.preview, self.results = PreviewTab(), ResultsTab(session)
        self.queue = QueueTab(session, self.run_queue, self.open_run, self.overlay_run)
        self.alignment, self.calibration = AlignmentTab(session), CalibrationTab(session)
        self.log, self.last_line = QPlainTextEdit(), Line(tone="muted")
        self.log.setReadOnly(True)
        self.log.setFrameShape(QPlainTextEdit.Shape.NoFrame)
        self.log.setMaximumBlockCount(LOG_LINES)
        self.tabs = QTabWidget()
        for name in ("preview", "results", "queue", "alignment", "calibration", "log"):
            self.tabs.addTab(getattr(self, name), name.capitalize())

        self.chooser = RigChooser(self, session, self.preferences, self.protocol.show_rig)
        self.protocol.planned.connect(self.preview.show_plan)
        self.protocol.edited.connect(self._show_preview)
        self.calibration.changed.connect(self.protocol.check)
        self.enqueue = button("Add to queue", lambda: self._enqueue([self.protocol.job()]))
        self.scan = button("Scan…", self._ask_scan, "Queue one run for each value of a parameter")
        side = column(scrolling(self.protocol), row(self.enqueue, self.scan), rule(), self.rig)
        side.setStretch(0, 1)
        side.setContentsMargins(2, 6, 6, 6)
        self.splitter = QSplitter(Qt.Orientation.Horizontal)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.addWidget(sidebar := holding(side))
        sidebar.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 36))
        self.last_line.setFixedHeight(two_lines(self))
        self.splitter.addWidget(holding(column(self.tabs, self.last_line, spacing=3)))
        self.splitter.setStretchFactor(1, 1)
        self.splitter.setSizes([1, 10_000])
        whole = column(self.bar, self.splitter, margin=8)
        whole.setContentsMargins(8, 4, 8, 4)
        whole.setStretch(1, 1)
        self.setCentralWidget(holding(whole))
        self.banner = Banner(self, self.last_line, session, self.resume_run)

    def _add_menus(self) -> None:
        bar = self.menuBar()
        assert bar
        file, rig, view = (QMenu(name, self) for name in ("&File", "&Rig", "&View"))
        self.export = ExportMenu(self, self.session)
        for menu in (file, rig, view, self.export):
            bar.addMenu(menu)

        def add(menu: QMenu, text: str, act: Callable[[], object], free: bool = False) -> QAction:
            action = QAction(text, self)
            action.triggered.connect(lambda: act())
            menu.addAction(action)
            if free:
                self._when_free.append(action)
            return action

        def ask_folder(title: str, then: dialogs.OnPath) -> Callable[[], None]:
            return lambda: dialogs.ask_folder(self, title, self.session.worker.runs_folder, then)

        add(file, "Open a &protocol…", self.protocol.ask_file)
        add(file, "&Open a run…", ask_folder("Open a run", self.open_run), True).setShortcut(
            "Ctrl+O"
        )
        add(file, "&Resume a run…", ask_folder("Resume a run", self.resume_run), True)
        file.addSeparator()
        add(file, "&Store new runs in…", ask_folder("Store new runs in", self._store_in))
        file.addSeparator()
        add(file, "&Quit", self.close).setShortcut("Ctrl+Q")

        add(rig, "&Settings…", self.chooser.ask_settings, True)
        rig.addSeparator()
        add(rig, "Open a rig &file…", self.chooser.ask_file, True)
        for name in preset_names():
            add(rig, f"Preset: {name}", partial(self.chooser.open, name), True)

        self.options = {key: add(view, text, self._show_options) for key, text in _OPTIONS.items()}
        view.addSeparator()
        add(view, "&Overlay a run…", ask_folder("Overlay a run", self.overlay_run))
        add(view, "&Clear overlays", self.results.clear_overlays)

    def _restore(self) -> None:
        preferences = self.preferences
        screen = self.screen()
        room = screen.availableSize() * 0.85 if screen else QSize()
        self.resize(room.expandedTo(QSize(1340, 700)))
        self.restoreGeometry(preferences.saved_layout("window"))
        self.splitter.restoreState(preferences.saved_layout("sidebar"))
        self.results.splitter.restoreState(preferences.saved_layout("results"))
        self.bar.full_speed.setChecked(preferences.full_speed)
        for key, action in self.options.items():
            action.setCheckable(True)
            action.setChecked(preferences.options.get(key, False))
        self._show_options()
        self.protocol.shots.setValue(preferences.shots)
        self.protocol.open(preferences.protocol, preferences.parameters)

    def _remember(self) -> None:
        preferences = self.preferences
        preferences.save_layout("window", self.saveGeometry())
        preferences.save_layout("sidebar", self.splitter.saveState())
        if self.results.frame:  # it has no size before it is first shown
            preferences.save_layout("results", self.results.splitter.saveState())
        preferences.full_speed = self.bar.full_speed.isChecked()
        if isinstance(shots := self.protocol.shots.value(), int) and 1 <= shots <= MAX_SHOTS:
            preferences.shots = shots
        if not self.protocol.refused:
            preferences.protocol = self.protocol.source
            preferences.parameters = self.protocol.parameters
        preferences.remember_rig(self.session.choice)

    def tick(self) -> None:
        session = self.session
        if session.worker.finished:
            self._timer.stop()
            self._leave()
            return
        session.background.deliver()
        if session.bulletin.changed_file and not session.busy:
            self._reread()
        self._explain_wait()
        for part in (self.results, self.queue, self.alignment, self.calibration, self.banner):
            part.refresh()
        self.bar.refresh(startable=not self.protocol.refused)
        self.rig.refresh(self.results.frame)
        self.enqueue.setEnabled(not self.protocol.refused)
        self.scan.setEnabled(not self.protocol.refused)
        for action in self._when_free:
            action.setEnabled(not session.busy)
        waiting = sum(entry.waiting for entry in session.worker.queue.entries)
        if self.tabs.tabText(2) != (name := f"Queue ({waiting})" if waiting else "Queue"):
            self.tabs.setTabText(2, name)
        self.setWindowTitle(f"labctl – {self.bar.badge.text()}")
        unread = session.bulletin.unread
        if lines := [unread.popleft() for _ in range(len(unread))]:
            self.log.appendPlainText("\n".join(lines))
            self.last_line.say(lines[-1])

    def _leave(self) -> None:
        """Someone who closed the window must learn that the bias may still be up."""
        if (problem := self.session.worker.left_unsafe) and self._asked_to_close:
            dialogs.alarm(self, sentence(problem), self.close)
        else:
            self.close()

    def _reread(self) -> None:
        bulletin = self.session.bulletin
        change, bulletin.changed_file = bulletin.changed_file, ""
        try:
            self.chooser.reread()
        except InputError as error:
            advice = f"Mend it, or choose a rig in the Rig menu: {error}"
        else:
            advice = "The window now shows it as it is: check it, and try again."
        self.session.refuse(f"{change}, so it was not used. {advice}")
        self.protocol.reread()
        self.queue.check()
        if self.results.frame is None:
            self._turn_to(self.preview)

    def _explain_wait(self) -> None:
        bulletin, busy_s = self.session.bulletin, self.session.compiler.busy_s
        connecting = self.session.worker.activities[:1] == [Activity.CONNECT]
        if busy_s > _NOTICEABLE_S and not self._explained and bulletin.notice is None:
            bulletin.notice, self._explained = _COMPILING, True
        elif bulletin.notice is _COMPILING and not (busy_s or connecting):
            bulletin.notice = None

    def start(self) -> None:
        session, panel = self.session, self.protocol
        self._begin(lambda: session.worker.run(panel.job(), session.choice, panel.shown))

    def run_queue(self) -> None:
        self._begin(lambda: self.session.worker.run_queue(lambda: self.session.choice))

    def resume_run(self, directory: Path) -> None:
        self._begin(lambda: self.session.worker.resume_run(directory, self.session.choice))

    def _begin(self, work: Callable[[], None]) -> None:
        if self.session.require_free():
            if self.session.bulletin.notice is not _COMPILING:
                self.session.bulletin.notice = None
            self.session.background.forget("run")
            work()
            self._turn_to(self.results)

    def open_run(self, directory: Path) -> None:
        self.session.background.send("run", lambda: load_frame(directory), self._show_stored)

    def _show_stored(self, frame: Frame) -> None:
        if self.session.require_free():
            bulletin, results = self.session.bulletin, frame.results
            bulletin.frame, bulletin.notice = frame, None
            bulletin.log(f"Opened {results.directory}")
            if not results.complete:
                text = (
                    f"This run is unfinished: {results.shots} of {results.shots_requested} shots."
                )
                bulletin.announce("info", text, results.directory)
            self._turn_to(self.results)

    def overlay_run(self, directory: Path) -> None:
        if self.results.frame is None and not self.session.busy:
            self.open_run(directory)
        else:
            self.results.overlay(directory)
            self._turn_to(self.results)

    def _ask_scan(self) -> None:
        form, simulated = self.protocol.form, self.session.config.simulated
        sections = (*RUN_SECTIONS, "setup", *(["sim"] if simulated else []))
        keys = [key for key in settable_keys() if key.partition(".")[0] in sections]
        keys = [*(form.editors if form else ()), *keys]
        dialogs.present(ScanDialog(self, self.protocol.job(), keys, self._enqueue))

    def _enqueue(self, jobs: list[Job]) -> None:
        self.queue.add(jobs)
        self._turn_to(self.queue)

    def _store_in(self, folder: Path) -> None:
        self.session.worker.runs_folder, self.preferences.runs_folder = folder, str(folder)
        self.session.bulletin.log(f"New runs will be stored in {folder}")
        self.protocol.check()
        self.queue.check()

    def _show_options(self) -> None:
        self.preferences.options = {key: act.isChecked() for key, act in self.options.items()}
        self.results.set_options(**self.preferences.options)

    def _show_preview(self) -> None:
        """Preparing the next run does not take the live one off the screen."""
        if not self.session.busy:
            self._turn_to(self.preview)

    def _turn_to(self, tab: QWidget) -> None:
        self.tabs.setCurrentWidget(tab)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        """The window stays, and shows what happens, until the rig is safe and released."""
        assert event
        worker = self.session.worker
        if worker.finished:
            if not self._closed:
                self._closed = True
                self._timer.stop()
                self._remember()
                self.closed.emit()
            return
        event.ignore()
        if worker.quitting or not {Activity.RUN, Activity.CALIBRATE} & set(worker.activities):
            self._quit()
        else:
            dialogs.confirm(
                self,
                "The rig is at work. Stop it, make it safe and quit?\n\n"
                "The shots taken so far are kept, and the run can be resumed.",
                "Stop and quit",
                "Keep working",
                self._quit,
            )

    def _quit(self) -> None:
        self._asked_to_close = True
        self.session.worker.quit()
