"""Edits a run that waits in the queue."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from labctl.gui.dialogs import CheckedDialog
from labctl.gui.engine.jobs import check_each
from labctl.gui.forms import Form, NumberEdit, as_text, from_text
from labctl.gui.session import Session
from labctl.gui.widgets import Text, column, rule
from labctl.sequencer.plan import Job
from protocols import Recipe


class JobDialog(CheckedDialog):
    def __init__(
        self,
        parent: QWidget,
        session: Session,
        job: Job,
        recipe: Recipe,
        then: Callable[[Job], object],
    ) -> None:
        super().__init__(parent, session.background, "Edit a waiting run", "Save")
        self._session, self._job, self._then = session, job, then
        self.form = Form(recipe.Parameters)
        self.form.set_values(job.settings)
        own = {key.casefold() for key in self.form.editors}
        self.others = {
            key: QLineEdit(as_text(value))
            for key, value in job.settings.items()
            if key.casefold() not in own
        }
        self.shots, self.name = NumberEdit(str(job.shots)), QLineEdit(job.name)
        rest = QFormLayout()
        for label, editor in (*self.others.items(), ("Shots", self.shots), ("Name", self.name)):
            rest.addRow(Text(label), editor)
        for editor in self.others.values():
            editor.setPlaceholderText("as in Rig > Settings")
        self.lay_out(column(Text(Path(job.protocol).name, "heading"), self.form, rule(), rest))

    def submit(self) -> None:
        texts = {key: editor.text().strip() for key, editor in self.others.items()}
        others = {
            key: self._job.settings[key]
            if text == as_text(self._job.settings[key])
            else from_text(text)
            for key, text in texts.items()
            if text
        }
        settings, name = self.form.values() | others, self.name.text().strip()
        in_order = {key: settings[key] for key in self._job.settings if key in settings}
        job = replace(self._job, shots=self.shots.value(), settings=in_order | settings, name=name)
        choice, folder = self._session.choice, self._session.worker.runs_folder
        self.attempt(lambda: check_each({"": job}, choice, folder), lambda _: self._then(job))
