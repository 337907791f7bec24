"""Fills the queue with one run for each value of a key."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from labctl.controller.queue_file import MAX_RUNS
from labctl.errors import InputError
from labctl.gui.dialogs import CheckedDialog
from labctl.gui.engine.bulletin import sentence
from labctl.gui.engine.choice import merged
from labctl.gui.engine.jobs import check_each
from labctl.gui.forms import as_text, from_text
from labctl.gui.session import Session
from labctl.gui.widgets import DropDown
from labctl.sequencer.plan import Job
from labctl.sweeping.scan import scan_values

_MOST_SHOWN = 12
_HOW = "A list, as 2, 3, 4, 6; even steps, as 1:6:0.5; or even ratios, as 5:100:8log."


class ScanDialog(CheckedDialog):
    def __init__(
        self,
        parent: QWidget,
        session: Session,
        job: Job,
        keys: Iterable[str],
        then: Callable[[list[Job]], object],
    ) -> None:
        super().__init__(parent, session.background, "Scan a parameter", "Add to the queue")
        self._session, self._job, self._then = session, job, then
        self.key, self.values, self.name = DropDown(keys), QLineEdit(), QLineEdit()
        self.name.setPlaceholderText("optional: to find these runs again")
        self.values.textChanged.connect(self._count)
        self.key.activated.connect(self._count)
        form = QFormLayout()
        form.addRow("Parameter", self.key)
        form.addRow("Values", self.values)
        form.addRow("Name", self.name)
        self.lay_out(form)
        self.values.setFocus()
        self._count()

    def submit(self) -> None:
        key, job, session = self.key.currentText(), self._job, self._session
        name = self.name.text().strip()
        jobs = {
            f"at {key} = {as_text(value)}": replace(
                job, settings=merged(job.settings, {key: value}), name=name
            )
            for value in self._values()
        }
        choice, folder = session.choice, session.worker.runs_folder
        self.attempt(
            lambda: check_each(jobs, choice, folder), lambda _: self._then([*jobs.values()])
        )

    def _values(self) -> list[object]:
        key, text = self.key.currentText(), self.values.text().strip(" ,;")
        text = re.sub(r"\s+(?=log)|\s*(:)\s*", r"\1", text)
        if re.search(r"\d,\d", text) and re.search(r"[\s;]", text):  # as in "2,5 3,5"
            raise InputError("use a decimal point, and separate all values in the same way")
        values = [from_text(value) for value in scan_values(key, re.sub(r"[\s,;]+", ",", text))]
        if len(values) > MAX_RUNS:
            raise InputError(f"that is {len(values):,} runs, and a queue holds at most {MAX_RUNS}")
        if len(set(values)) < len(values):
            raise InputError(f"the scan of {key} has a value twice")
        return values

    def _count(self) -> None:
        self.cancel_attempt()
        self.yes.setEnabled(False)
        if not self.values.text().strip():
            self.remark.say(_HOW, "muted")
            return
        try:
            texts = [as_text(value) for value in self._values()]
        except InputError as error:
            self.remark.say(sentence(str(error)), "fault")
            return
        shown = texts if len(texts) <= _MOST_SHOWN else [*texts[: _MOST_SHOWN - 2], "…", texts[-1]]
        runs = f"{len(texts)} run{'s' * (len(texts) > 1)}, at {', '.join(shown)}"
        self.remark.say(f"{runs}; otherwise as in the protocol panel.", "muted")
        self.yes.setEnabled(True)
