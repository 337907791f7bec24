"""The queue: runs that are taken one after another, in the file format of `labctl queue`."""

from collections.abc import Callable, Iterable
from pathlib import Path

from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from labctl.controller.queue import Entry
from labctl.controller.queue_file import read_queue, write_queue
from labctl.errors import InputError
from labctl.gui import dialogs, style
from labctl.gui.engine.bulletin import sentence
from labctl.gui.engine.jobs import Checked, check_jobs
from labctl.gui.forms import as_text
from labctl.gui.protocol_panel import COMPENSATE
from labctl.gui.session import Session
from labctl.gui.widgets import STRETCH, Text, button, column, row
from labctl.paths import PathLike
from labctl.rig.config import preset_names
from labctl.sequencer import State
from labctl.sequencer.plan import Job
from labctl.storage.space import format_bytes
from labctl.wording import format_duration

_KINDS = "Queues (*.toml)"
_COLOURS = {State.RUNNING: style.BLUE, State.COMPLETE: style.GOOD, State.FAILED: style.RED}


class QueueTab(QWidget):
    def __init__(
        self,
        session: Session,
        start: Callable[[], object],
        show_run: Callable[[Path], object],
        overlay_run: Callable[[Path], object],
    ) -> None:
        super().__init__()
        self._session, self._queue = session, session.worker.queue
        self._entries: tuple[Entry, ...] = ()
        self._checked = False
        self._needs: dict[int, Checked] = {}
        self._choice = session.choice
        self._show_run = show_run
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.table.setHeaderLabels(["No.", "Protocol", "Settings", "Shots", "State", "Outcome"])
        self.table.setStyleSheet("QTreeView::item { padding: 3px 14px 3px 0; }")
        if header := self.table.header():
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.itemDoubleClicked.connect(self._show_selected)

        self.start = button("Run the queue", start, tone="primary")
        self.summary = Text(wrap=True)
        self.earlier = button("Earlier", lambda: self._move(-1))
        self.later = button("Later", lambda: self._move(1))
        self.remove = button("Remove", lambda: self._queue.remove(self._numbers()))
        self.view = button("Show", self._show_selected, "Show this run's results")
        self.overlay = button(
            "Overlay",
            lambda: [overlay_run(directory) for directory in self._directories()],
            "Draw the selected runs over the one on show",
        )
        self.save = button(
            "Save…", lambda: dialogs.ask_new_file(self, "Save", "queue.toml", _KINDS, self.save_to)
        )
        load = button("Open…", lambda: dialogs.ask_file(self, "Open a queue", _KINDS, self.open))
        top = row(self.start, self.summary, load, self.save, spacing=10)
        top.setStretch(1, 1)
        bottom = row(self.earlier, self.later, self.remove, STRETCH, self.view, self.overlay)
        self.setLayout(column(top, self.table, bottom, margin=8))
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
        self.view.setEnabled(stored == 1 and not self._session.busy)
        self.overlay.setEnabled(stored > 0)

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

    def _show_selected(self) -> None:
        for directory in self._directories()[:1]:
            self._show_run(directory)


def _rig(source: PathLike | None) -> str | Path:
    """The same for every way of naming one rig."""
    name = str(source or "simulated")
    return name if name in preset_names() else Path(name).resolve()
