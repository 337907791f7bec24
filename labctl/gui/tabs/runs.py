"""The run browser: find a stored run, and show, overlay, annotate, repeat, resume or report it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLineEdit, QSplitter, QWidget

from labctl.catalogue.listing import ListedRun
from labctl.gui import dialogs
from labctl.gui.engine.bulletin import Notice, sentence
from labctl.gui.engine.shelf import Listing, Shelf, local_time, make_report, repeat_job
from labctl.gui.session import Session
from labctl.gui.tabs.run_table import RunTable
from labctl.gui.tabs.scan import ScanView
from labctl.gui.widgets import STRETCH, OneLine, button, column, log_view, row
from labctl.sequencer.plan import Job

_LIST_EVERY_S = 3.0
_UNFINISHED = ("stopped", "failed", "killed")
_MOST_LINES = 1000


@dataclass(frozen=True)
class RunActions:
    """What the window does with a run that is picked in a table."""

    show: Callable[[Path], object]
    overlay: Callable[[list[Path]], object]
    annotate: Callable[[Path], object]
    resume: Callable[[Path], object]
    enqueue: Callable[[list[Job]], object]


class RunsTab(QWidget):
    def __init__(self, session: Session, actions: RunActions) -> None:
        super().__init__()
        self._session, self._actions = session, actions
        self._shelf = Shelf(session.worker.runs_folder)
        self.listing: Listing | None = None
        self._due_s = 0.0
        self._selected: list[ListedRun] = []

        self.search = QLineEdit()
        self.search.setPlaceholderText("Search names, notes and settings, such as: tau_ms=4 failed")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._search)
        self.table, self.count = RunTable(), OneLine(tone="muted")
        self.table.doubleClicked.connect(self._show)
        self.table.selection.selectionChanged.connect(self._follow_selection)
        self.about, self.scan = log_view(_MOST_LINES), ScanView(session)
        self.about.hide()

        self.view = button("Show", self._show)
        self.overlay = button(
            "Overlay", lambda: actions.overlay(self._folders), "Draw these over the run on show"
        )
        self.note = button("Name or note…", lambda: actions.annotate(self._folders[0]))
        self.report = button("Report", self._report, "One page on these runs, with its figures")
        self.repeat = button("Repeat", self._repeat, "Add runs with these settings to the queue")
        self.resume = button("Resume", lambda: actions.resume(self._folders[0]))
        for needs_the_rig in (self.repeat, self.resume) if session.watching else ():
            needs_the_rig.hide()
        folder = button("Folder…", self._ask_folder, "List the runs in another folder")
        panes = QSplitter(Qt.Orientation.Vertical)
        panes.setChildrenCollapsible(False)
        for pane in (self.table, self.about, self.scan):
            panes.addWidget(pane)
        panes.setSizes([3000, 900, 3000])
        buttons = row(self.view, self.overlay, self.report, self.note, STRETCH)
        for each in (self.repeat, self.resume):
            buttons.addWidget(each)
        layout = column(row(self.search, folder), self.count, panes, buttons, margin=8)
        layout.setStretch(2, 1)
        self.setLayout(layout)

    def browse(self, folder: Path) -> None:
        self._shelf, self.listing = Shelf(folder), None
        self._session.background.forget("runs")
        self.table.show_listing(Listing())
        self.list_soon()

    def list_soon(self) -> None:
        self._due_s = 0.0

    def refresh(self) -> None:
        background = self._session.background
        if not self.isVisible():
            self.list_soon()
            return
        if time.monotonic() > self._due_s and not background.pending("runs"):
            if self.listing is None:
                self.count.say(f"Reading {self._shelf.folder}…")
            background.send("runs", self._shelf.read, self._list, routine=self._due_s > 0)
            self._due_s = time.monotonic() + _LIST_EVERY_S
        runs = self._selected
        sound = bool(runs) and all(run.status != "damaged" for run in runs)
        for each in (self.overlay, self.repeat):
            each.setEnabled(sound)
        self.report.setEnabled(sound and not background.pending("report"))
        for each in (self.view, self.note):
            each.setEnabled(sound and len(runs) == 1)
        unfinished = len(runs) == 1 and runs[0].status in _UNFINISHED
        self.resume.setEnabled(unfinished and not self._session.busy)

    @property
    def _folders(self) -> list[Path]:
        return [run.directory for run in self._selected]

    def _list(self, listing: Listing) -> None:
        if listing is not self.listing:
            self.listing = listing
            self.table.show_listing(listing)
            self._count()

    def _search(self, text: str) -> None:
        self.table.search(text)
        self._count()

    def _count(self) -> None:
        listing, found = self.listing or Listing(), len(self.table.rows)
        runs = f"{len(listing.rows)} run{'s' * (len(listing.rows) != 1)} in {self._shelf.folder}"
        shared = f". All have {listing.shared}" if listing.shared else ""
        self.count.say((runs if found == len(listing.rows) else f"{found} of {runs}") + shared)
        self._follow_selection()

    def _follow_selection(self) -> None:
        earlier, runs = self._selected, self.table.selected
        self._selected = runs
        if len(runs) == len(earlier) and all(a is b for a, b in zip(runs, earlier, strict=True)):
            return
        self.about.setVisible(len(runs) == 1)
        if len(runs) == 1:
            self.about.setPlainText(_describe(runs[0]))
        self.scan.find_in([run.directory for run in runs if run.status != "damaged"], -1)

    def _show(self) -> None:
        for folder in self._folders[:1]:
            self._actions.show(folder)

    def _ask_folder(self) -> None:
        dialogs.ask_folder(self, "List the runs in", self._shelf.folder, self.browse)

    def _repeat(self) -> None:
        session, folders, config = self._session, self._folders, self._session.config

        def jobs() -> list[Job]:
            return [replace(repeat_job(each, config), seed=session.choice.seed) for each in folders]

        session.background.send(("repeat", *folders), jobs, self._actions.enqueue)

    def _report(self) -> None:
        bulletin = self._session.bulletin

        def done(page: Path) -> None:
            bulletin.announce("info", f"The report is ready: {page}", page=page)

        bulletin.notice = Notice("info", "Making the report…")
        self._session.background.send("report", partial(make_report, self._folders), done)


def _describe(run: ListedRun) -> str:
    lines = [] if run.status == "damaged" else [run.label]
    lines += [str(run.directory)]
    lines += [sentence(f"{run.status}: {run.reason}")] if run.reason else []
    return "\n".join(lines + [f"{local_time(note.time)}  {note.text}" for note in run.notes])
