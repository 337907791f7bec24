"""The window: lays out the parts, and brings them up to date from the worker's bulletin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSize, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QDialog, QFrame, QMainWindow, QSplitter, QTabWidget, QWidget

from labctl.catalogue.listing import ListedRun, listed_run
from labctl.errors import InputError
from labctl.gui import dialogs
from labctl.gui.attention import Attention
from labctl.gui.banners import Banner, UnsafePanel
from labctl.gui.engine.bulletin import LOG_LINES, Notice, sentence
from labctl.gui.engine.worker import Activity
from labctl.gui.menus import Menus
from labctl.gui.note_dialog import NoteDialog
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
from labctl.gui.tabs.runs import RunActions, RunsTab
from labctl.gui.widgets import OneLine, button, column, holding, log_view, row, rule, scrolling
from labctl.rig.config import RUN_SECTIONS, settable_keys
from labctl.sequencer import State
from labctl.sequencer.plan import MAX_SHOTS, Job

TICK_MS = 20
_NOTICEABLE_S = 1.0
_TABS = ("preview", "results", "queue", "runs", "alignment", "calibration", "log")
_WATCHING_TABS = ("results", "runs", "log")
_COMPILING = Notice(
    "info",
    "labctl is compiling its numerical code, which it does once after an install or an update. "
    "A run that is started meanwhile begins when it is done.",
)


class Window(QMainWindow):
    closed = pyqtSignal(arguments=[])
    _woken = pyqtSignal(arguments=[])

    def __init__(self, session: Session, preferences: Preferences) -> None:
        super().__init__()
        self.session, self.preferences = session, preferences
        self._closed = self._asked_to_close = self._explained = False
        self.attention = Attention(self, session)
        self._lay_out()
        self.menus = Menus(self)
        self._restore()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.tick)
        self._timer.start(TICK_MS)
        self._woken.connect(self.results.show_shot)
        session.bulletin.on_frame = self._woken.emit
        session.worker.connect(session.config)
        if left := self._runs_left:
            session.bulletin.announce("info", f"The queue is as you left it, with {left} to take.")

    def _lay_out(self) -> None:
        session = self.session
        self.bar = RunBar(session, self.start)
        self.protocol, self.rig = ProtocolPanel(session), RigPanel(session)
        self.preview, self.results = PreviewTab(), ResultsTab(session)
        actions = RunActions(
            self.open_run, self.overlay_runs, self.annotate, self.resume_run, self._enqueue
        )
        self.queue, self.runs = (
            QueueTab(session, self.run_queue, actions),
            RunsTab(session, actions),
        )
        self.alignment, self.calibration = AlignmentTab(session), CalibrationTab(session)
        self.log, self.last_line = log_view(LOG_LINES), OneLine(tone="muted")
        self.log.setFrameShape(QFrame.Shape.NoFrame)
        self.tabs = QTabWidget()
        self.tabs.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 54))
        for name in _TABS:
            place = self.tabs.addTab(getattr(self, name), name.capitalize())
            self.tabs.setTabVisible(place, not session.watching or name in _WATCHING_TABS)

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
        self.last_line.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 6)  # and for notices
        self.splitter.addWidget(holding(column(self.tabs, self.last_line, spacing=3)))
        self.splitter.setStretchFactor(1, 1)
        self.splitter.setSizes([1, 10_000])
        sidebar.setHidden(session.watching)
        whole = column(self.bar, self.splitter, margin=8)
        whole.setContentsMargins(8, 4, 8, 4)
        whole.setStretch(1, 1)
        self.setCentralWidget(holding(whole))
        self.banner = Banner(self, self.last_line, session, self.resume_run, self._realign)
        self.unsafe = UnsafePanel(self, self.tabs, session)

    def _restore(self) -> None:
        preferences = self.preferences
        screen = self.screen()
        room = screen.availableSize() * 0.85 if screen else QSize()
        self.resize(room.expandedTo(QSize(1340, 700)))
        self.restoreGeometry(preferences.saved_layout("window"))
        self.splitter.restoreState(preferences.saved_layout("sidebar"))
        self.results.splitter.restoreState(preferences.saved_layout("results"))
        self.bar.full_speed.setChecked(preferences.full_speed)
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
        for part in (self.results, self.queue, self.runs, self.alignment, self.calibration):
            part.refresh()
        self.banner.refresh()
        self.unsafe.refresh()
        shown = self.results.frame
        watched = shown.results.simulated if shown else None
        self.bar.refresh(
            not self.protocol.refused, watched if session.watching else session.config.simulated
        )
        self.attention.refresh(self.bar.badge.text())
        self.rig.refresh(session.bulletin.frame or shown)
        self.menus.note.setEnabled(shown is not None)
        self.enqueue.setEnabled(not self.protocol.refused)
        self.scan.setEnabled(not self.protocol.refused)
        for action in self.menus.when_free:
            action.setEnabled(not session.busy)
        waiting = sum(entry.waiting for entry in session.worker.queue.entries)
        if self.tabs.tabText(2) != (name := f"Queue ({waiting})" if waiting else "Queue"):
            self.tabs.setTabText(2, name)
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
        self._begin(lambda: self.session.worker.run_queue(lambda: self.session.choice), stay=True)

    def resume_run(self, directory: Path) -> None:
        self._begin(lambda: self.session.worker.resume_run(directory, self.session.choice))

    def _begin(self, work: Callable[[], None], stay: bool = False) -> None:
        if self.session.require_free():
            if self.session.bulletin.notice is not _COMPILING:
                self.session.bulletin.notice = None
            self.results.viewer.show_own()
            work()
            if not stay:
                self._turn_to(self.results)

    def open_run(self, directory: Path) -> None:
        self.results.viewer.open(directory, lambda: self._turn_to(self.results))

    def overlay_runs(self, directories: list[Path]) -> None:
        """With no run on show, the first becomes that."""
        if self.results.frame is None and not self.session.running:
            self.results.viewer.open(directories[0], lambda: self._overlay(directories[1:]))
        else:
            self._overlay(directories)

    def _overlay(self, directories: list[Path]) -> None:
        for directory in directories:
            self.results.overlay(directory)
        self._turn_to(self.results)

    def find_run(self) -> None:
        self._turn_to(self.runs)
        self.runs.activateWindow()
        self.runs.search.setFocus()
        self.runs.search.selectAll()

    def detach_runs(self) -> None:
        """So that a live run stays in view. Closing that window brings the tab back."""
        if (place := self.tabs.indexOf(self.runs)) < 0:
            return
        self.tabs.removeTab(place)
        apart = QDialog(self)
        apart.setWindowTitle("Runs")
        apart.setLayout(column(self.runs))
        apart.resize(self.tabs.width(), self.tabs.height() * 2 // 3)
        apart.finished.connect(lambda: self.tabs.insertTab(place, self.runs, "Runs"))
        self.runs.show()
        dialogs.present(apart)

    def annotate_shown(self) -> None:
        if (frame := self.results.frame) and frame.results.directory:
            self.annotate(frame.results.directory)

    def annotate(self, directory: Path) -> None:
        def saved(name: str) -> None:
            self.session.bulletin.log(f"Noted in {directory}")
            self.results.rename(directory, name)
            self.runs.list_soon()

        def ask(run: ListedRun) -> None:
            dialogs.present(NoteDialog(self, self.session, run, saved))

        self.session.background.send("note", partial(listed_run, directory), ask)

    def _realign(self) -> None:
        self._turn_to(self.alignment)
        self.alignment.toggle()

    def _ask_scan(self) -> None:
        form, simulated = self.protocol.form, self.session.config.simulated
        sections = (*RUN_SECTIONS, "setup", *(["sim"] if simulated else []))
        keys = [key for key in settable_keys() if key.partition(".")[0] in sections]
        keys = [*(form.editors if form else ()), *keys]
        dialogs.present(ScanDialog(self, self.session, self.protocol.job(), keys, self._enqueue))

    def _enqueue(self, jobs: list[Job]) -> None:
        self.queue.add(jobs)
        self._turn_to(self.queue)

    def store_in(self, folder: Path) -> None:
        self.session.worker.runs_folder, self.preferences.runs_folder = folder, str(folder)
        self.session.bulletin.log(f"New runs will be stored in {folder}")
        self.runs.browse(folder)
        self.protocol.check()
        self.queue.check()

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
            left = self._runs_left
            kept = f" The queue is kept too, with {left} to take." if left else ""
            dialogs.confirm(
                self,
                "The rig is at work. Stop it, make it safe and quit?\n\n"
                f"The shots taken so far are kept, and the run can be resumed.{kept}",
                "Stop and quit",
                "Keep working",
                self._quit,
            )

    @property
    def _runs_left(self) -> str:
        count = sum(e.state is not State.COMPLETE for e in self.session.worker.queue.entries)
        return f"{count} run{'s' * (count > 1)}" if count else ""

    def _quit(self) -> None:
        self._asked_to_close = True
        self.session.worker.quit()
