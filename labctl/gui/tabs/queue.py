"""The queue: runs that are taken one after another, in the file format of `labctl queue`."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QHeaderView, QSplitter, QTreeWidget, QTreeWidgetItem, QWidget

from labctl.catalogue.labels import Identity
from labctl.controller.queue import Entry
from labctl.controller.queue_file import read_queue, write_queue
from labctl.errors import InputError
from labctl.gui import dialogs, style
from labctl.gui.engine.bulletin import sentence
from labctl.gui.engine.jobs import Checked, check_jobs
from labctl.gui.forms import as_text
from labctl.gui.job_dialog import JobDialog
from labctl.gui.protocol_panel import COMPENSATE
from labctl.gui.session import Session
from labctl.gui.tabs.runs import RunActions
from labctl.gui.tabs.scan import ScanView
from labctl.gui.widgets import STRETCH, Text, button, column, holding, row
from labctl.paths import PathLike
from labctl.recipes import load_recipe
from labctl.rig.config import preset_names
from labctl.sequencer import State
from labctl.sequencer.plan import Job
from labctl.storage.space import format_bytes
from labctl.wording import format_duration
from protocols import Recipe

_SCAN_EVERY_S = 1.0
_KINDS = "Queues (*.toml)"
_COLOURS = {State.RUNNING: style.BLUE, State.COMPLETE: style.GOOD, State.FAILED: style.RED}


class QueueTab(QWidget):
    def __init__(self, session: Session, start: Callable[[], object], actions: RunActions) -> None:
        super().__init__()
        self._session, self._queue = session, session.worker.queue
        self._entries: tuple[Entry, ...] = ()
        self._checked = False
        self._needs: dict[int, Checked] = {}
        self._choice = session.choice
        self._actions = actions
        self._scanned: tuple[object, int] | None = None
        self._scan_due_s = 0.0
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.table.setHeaderLabels(["No.", "Protocol", "Settings", "Shots", "State", "Outcome"])
        if header := self.table.header():
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.itemDoubleClicked.connect(self._open_selected)
        self.scan = ScanView(session)

        self.start = button("Run the queue", start, tone="primary")
        self.summary = Text(wrap=True)
        self.earlier = button("Earlier", lambda: self._move(-1))
        self.later = button("Later", lambda: self._move(1))
        self.edit = button("Edit…", self._edit_selected)
        self.remove = button("Remove", lambda: self._queue.remove(self._numbers()))
        self.view = button("Show", self._show_selected, "Show this run's results")
        self.overlay = button(
            "Overlay",
            lambda: actions.overlay(self._directories()),
            "Draw the selected runs over the one on show",
        )
        self.save = button(
            "Save…", lambda: dialogs.ask_new_file(self, "Save", "queue.toml", _KINDS, self.save_to)
        )
        load = button("Open…", lambda: dialogs.ask_file(self, "Open a queue", _KINDS, self.open))
        top = row(self.start, self.summary, load, self.save, spacing=10)
        top.setStretch(1, 1)
        bottom = row(
            self.earlier, self.later, self.edit, self.remove, STRETCH, self.view, self.overlay
        )
        panes = QSplitter(Qt.Orientation.Vertical)
        panes.setChildrenCollapsible(False)
        panes.addWidget(holding(column(self.table, bottom)))
        panes.addWidget(self.scan)
        panes.setSizes([4500, 5500])
        layout = column(top, panes, margin=8)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self._sum_up()

    def add(self, jobs: list[Job]) -> None:
        try:
            self._queue.add(jobs)
        except InputError as error:
            self._session.refuse(str(error))

    def open(self, path: Path) -> None:
        self._session.background.send(
            ("queue", path), lambda: read_queue(path), self._add_from_file
        )

    def save_to(self, path: Path) -> None:
        jobs = self._jobs(self._queue.entries)
        self._session.background.send(
            ("save", path),
            lambda: write_queue(jobs, path),
            lambda _: self._session.bulletin.log(f'Saved. To run it: labctl queue "{path}"'),
        )

    def refresh(self) -> None:
        entries = self._queue.entries
        if self._choice is not self._session.choice:
            self._choice = self._session.choice
            self._fill(entries)
            self.check()
        elif entries is not self._entries:
            self._fill(entries)
            self._sum_up()
        selected, stored = len(self.table.selectedItems()), len(self._directories())
        self.start.setEnabled(self._checked and not self._session.busy)
        self.save.setEnabled(bool(entries))
        self.earlier.setEnabled(selected == 1)
        self.later.setEnabled(selected == 1)
        self.remove.setEnabled(selected > 0)
        self.edit.setEnabled(selected == 1 and not stored)
        self.view.setEnabled(stored == 1)
        self.overlay.setEnabled(stored > 0)
        if self.isVisible() and not self.scan.reading:
            self._plot_scan()

    def _plot_scan(self) -> None:
        """The scan that the selected run is part of, or else the one that was begun last."""
        entries, frame = self._entries, self._session.bulletin.frame
        shots = frame.results.shots if frame else 0
        begun = [entry for entry in entries if entry.directory]
        anchor = next(reversed(self._selected() or begun), None)
        state = (entries, self._needs, anchor)
        if (state, shots) == self._scanned or (
            self._scanned and state == self._scanned[0] and time.monotonic() < self._scan_due_s
        ):
            return
        self._scanned, self._scan_due_s = (state, shots), time.monotonic() + _SCAN_EVERY_S
        runs: dict[int, Path | Identity] = {}
        for entry in entries if begun else ():
            if entry.directory and (entry.state is State.COMPLETE or entry.begun):
                runs[entry.number] = entry.directory
            elif entry.number in self._needs:
                runs[entry.number] = self._needs[entry.number].identity
        place = list(runs).index(anchor.number) if anchor and anchor.number in runs else -1
        self.scan.find_in(list(runs.values()), place)

    def check(self) -> None:
        """Refuse now what would otherwise end the queue in the night."""
        self._needs, folder = {}, self._session.worker.runs_folder
        waiting = [entry for entry in self._entries if not entry.directory]
        jobs = self._jobs(waiting)

        def accept(needs: list[Checked]) -> None:
            self._needs = {entry.number: each for entry, each in zip(waiting, needs, strict=True)}
            self._session.worker.checked = self._needs
            self._sum_up()

        self._checked = False
        self.summary.say("Checking…", "muted")
        self._session.background.send(
            "queue",
            lambda: check_jobs(jobs, folder),
            accept,
            lambda message: self.summary.say(sentence(message), "fault"),
        )

    def _sum_up(self) -> None:
        """Only new runs call for a new check, which takes a while in a long queue."""
        numbers = [entry.number for entry in self._entries if not entry.directory]
        if not self._needs.keys() >= set(numbers):
            self.check()
            return
        self._session.background.forget("queue")
        self._checked = self._queue.next() is not None
        if numbers:
            rig_time = format_duration(sum(self._needs[number].rig_time_s for number in numbers))
            disk = format_bytes(sum(self._needs[number].disk_bytes for number in numbers))
            self.summary.say(f"{len(numbers)} waiting: {rig_time} of rig time and {disk}.", "")
        elif self._checked:
            self.summary.say("The last run is not finished yet.", "")
        else:
            self.summary.say("No run waits. Use Add to queue or Scan, on the left.", "muted")

    def _jobs(self, entries: Iterable[Entry]) -> list[Job]:
        return [self._session.choice.place(entry.job) for entry in entries]

    def _add_from_file(self, jobs: list[Job]) -> None:
        self.add(jobs)
        if _rig(jobs[0].rig) != _rig(self._session.choice.file):
            self._session.refuse(
                f"This queue was written for the rig {jobs[0].rig or 'simulated'}. Here it will "
                f"run on the window's rig, {self._session.config.name}."
            )

    def _fill(self, entries: tuple[Entry, ...]) -> None:
        selected, self._entries = self._numbers(), entries
        self.table.clear()
        waiting = 0
        for entry in entries:
            job = entry.job if entry.directory else self._choice.place(entry.job)
            waiting += entry.waiting
            usual = (COMPENSATE, self._choice.in_file.loop.compensate_delay)
            pairs = (pair for pair in job.settings.items() if pair != usual)
            settings = ", ".join(f"{key}={as_text(value)}" for key, value in pairs)
            cells = [str(waiting) if entry.waiting else "", Path(job.protocol).name, settings]
            cells[1] = f"{job.name}: {cells[1]}" if job.name else cells[1]
            cells += [str(job.shots), "waiting" if entry.waiting else entry.state, entry.outcome]
            item = QTreeWidgetItem(self.table, cells)
            item.setForeground(4, QColor(_COLOURS.get(entry.state, style.MUTED)))
            item.setSelected(entry.number in selected)

    def _selected(self) -> list[Entry]:
        return [
            self._entries[self.table.indexOfTopLevelItem(i)] for i in self.table.selectedItems()
        ]

    def _numbers(self) -> set[int]:
        return {entry.number for entry in self._selected()}

    def _directories(self) -> list[Path]:
        return [entry.directory for entry in self._selected() if entry.directory]

    def _move(self, by: int) -> None:
        for number in self._numbers() & {entry.number for entry in self._queue.entries}:
            self._queue.move(number, by)

    def _open_selected(self) -> None:
        (self._show_selected if self._directories() else self._edit_selected)()

    def _show_selected(self) -> None:
        for directory in self._directories()[:1]:
            self._actions.show(directory)

    def _edit_selected(self) -> None:
        if not (selected := self._selected()):
            return
        entry, session = selected[0], self._session

        def save(job: Job) -> None:
            try:
                self._queue.edit(entry.number, job)
            except InputError as error:
                session.refuse(str(error))
            self._fill(self._queue.entries)
            self.check()

        def ask(recipe: Recipe) -> None:
            dialogs.present(JobDialog(self, session, entry.job, recipe, save))

        session.background.send("edit", lambda: load_recipe(entry.job.protocol), ask)


def _rig(source: PathLike | None) -> str | Path:
    """The same for every way of naming one rig."""
    name = str(source or "simulated")
    return name if name in preset_names() else Path(name).resolve()
