"""Fills the queue with one run for each value of a key."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from PyQt6.QtWidgets import QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from labctl.gui.forms import from_text
from labctl.gui.widgets import STRETCH, Text, button, column, row
from labctl.sequencer.plan import Job


class ScanDialog(QDialog):
    def __init__(
        self, parent: QWidget, job: Job, keys: Iterable[str], then: Callable[[list[Job]], object]
    ) -> None:
        super().__init__(parent)
        self._job = job
        self.setWindowTitle("Scan a parameter")
        self.key = QComboBox()
        self.key.addItems(keys)
        self.values = QLineEdit()
        self.values.setPlaceholderText("such as 2, 3, 4, 6")
        self.values.textChanged.connect(self._count)
        self.reading = Text(tone="muted")
        self.add = button("Add to the queue", self.accept, tone="primary")
        self.add.setDefault(True)
        form = QFormLayout()
        form.addRow("Parameter", self.key)
        form.addRow("Values", self.values)
        buttons = row(STRETCH, button("Cancel", self.reject), self.add)
        self.setLayout(column(form, self.reading, buttons, margin=12, spacing=10))
        self.accepted.connect(lambda: then(self._jobs()))
        self.setMinimumWidth(420)
        self.values.setFocus()
        self._count()

    def _jobs(self) -> list[Job]:
        key = self.key.currentText()
        others = {k: v for k, v in self._job.settings.items() if k.casefold() != key.casefold()}
        texts = re.findall(r"[^\s,;]+", self.values.text())
        return [replace(self._job, settings=others | {key: from_text(text)}) for text in texts]

    def _count(self) -> None:
        # "2,5" is two values to some people and one to others.
        unclear = bool(re.search(r"\d,\d", self.values.text()))
        count = len(self._jobs())
        self.add.setEnabled(count > 0 and not unclear)
        if unclear:
            self.reading.say("Use a decimal point, and a space after each comma.", "fault")
        else:
            runs = f"{count} run{'s' * (count != 1)}" if count else "One run for each value"
            self.reading.say(f"{runs}, otherwise as in the protocol panel.", "muted")
