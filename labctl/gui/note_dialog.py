"""Names a run, and adds a note to it. The run may still be being taken."""

from collections.abc import Callable

from PyQt6.QtWidgets import QFormLayout, QLineEdit, QPlainTextEdit, QWidget

from labctl.catalogue.listing import ListedRun
from labctl.gui.dialogs import CheckedDialog
from labctl.gui.session import Session
from labctl.gui.widgets import Text
from labctl.storage.notes import MAX_NAME, note


class NoteDialog(CheckedDialog):
    def __init__(
        self, parent: QWidget, session: Session, run: ListedRun, then: Callable[[str], object]
    ) -> None:
        """`then` gets the run's name, once all is saved."""
        super().__init__(parent, session.background, "Name or note", "Save")
        self._run, self._then = run, then
        self.name, self.text = QLineEdit(run.name), QPlainTextEdit()
        self.name.setMaxLength(MAX_NAME)
        self.text.setTabChangesFocus(True)
        self.text.setPlaceholderText("It is dated, and added to any earlier ones.")
        form = QFormLayout()
        form.addRow("Run", Text(run.label, "muted", wrap=True))
        form.addRow("Name", self.name)
        form.addRow("Note", self.text)
        self.lay_out(form)
        self.text.setFocus()

    def submit(self) -> None:
        run, name, text = self._run, self.name.text().strip(), self.text.toPlainText()
        new_name = None if name == run.name else name
        self.attempt(lambda: note(run.directory, text, name=new_name), lambda _: self._then(name))
