"""The rig's settable keys, which are those of `--set`. Limits come from the rig file alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PyQt6.QtWidgets import QDialog, QTabWidget, QWidget

from labctl.errors import InputError
from labctl.gui.engine.bulletin import sentence
from labctl.gui.engine.choice import RigChoice
from labctl.gui.forms import Form
from labctl.gui.widgets import STRETCH, Text, button, column, holding, row, scrolling
from labctl.rig.config import SETTABLE_SECTIONS


class SettingsDialog(QDialog):
    def __init__(self, parent: QWidget, choice: RigChoice, then: Callable[[RigChoice], object]):
        in_file = choice.in_file
        super().__init__(parent)
        self._choice = choice
        self.setWindowTitle("Rig settings")
        self.forms: dict[str, Form] = {}
        self.tabs = QTabWidget()
        for name in SETTABLE_SECTIONS:
            if in_file.simulated or name not in ("sim", "faults"):
                section = getattr(in_file, name)
                form = Form(type(section), f"{name}.", section.model_dump(), described=True)
                form.set_values(choice.settings)
                form.edited.connect(self._check)
                self.forms[name] = form
                self.tabs.addTab(scrolling(holding(column(form, STRETCH, margin=12))), name)
        self.problem = Text(tone="fault", wrap=True)
        self.apply = button("Apply", self.accept, tone="primary")
        self.apply.setDefault(True)
        limits = in_file.limits
        note = Text(
            f"These apply from the next run on, and the rig file is not changed.\nIts limits bind: "
            f"bias ±{in_file.bias_limit_v:g} V, drive ±{in_file.drive_limit_v:g} V, "
            f"excursion ±{limits.excursion_nm:g} nm.",
            "muted",
            wrap=True,
        )
        reset, cancel = button("As in the file", self._reset), button("Cancel", self.reject)
        buttons = row(reset, STRETCH, cancel, self.apply)
        self.setLayout(column(self.tabs, note, self.problem, buttons, margin=10))
        self.accepted.connect(lambda: then(self._chosen()))
        self.resize(760, 480)

    def _chosen(self) -> RigChoice:
        settings: dict[str, Any] = {}
        for form in self.forms.values():
            settings |= form.values()
        return replace(self._choice, settings=settings)

    def _reset(self) -> None:
        for form in self.forms.values():
            form.set_values({})
        self._check()

    def _check(self) -> None:
        message = ""
        try:
            self._chosen().load()
        except InputError as error:
            message = str(error)
        self.apply.setEnabled(not message)
        for index, (name, form) in enumerate(self.forms.items()):
            message = form.complain(message)
            wrong = any(complaint.text() for complaint in form.complaints.values())
            self.tabs.setTabText(index, f"{name} (!)" if wrong else name)
        self.problem.say(sentence(message))
