"""Questions to the operator. None is modal, so that Make safe can always be pressed."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QEvent, Qt, QTimer
from PyQt6.QtGui import QAction, QShortcut
from PyQt6.QtWidgets import QDialog, QFileDialog, QLayout, QMessageBox, QWidget

from labctl.gui.background import Background, T
from labctl.gui.engine.bulletin import sentence
from labctl.gui.widgets import STRETCH, Text, button, column, row

OnPath = Callable[[Path], object]


def present(dialog: QDialog) -> None:
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


class CheckedDialog(QDialog):
    """Closes only once what was entered has been found good. Otherwise it says why not."""

    def __init__(self, parent: QWidget, background: Background, title: str, yes: str) -> None:
        super().__init__(parent)
        self._background = background
        self.setWindowTitle(title)
        self.setMinimumWidth(520)
        self.remark = Text(wrap=True)
        self.yes = button(yes, self.submit, tone="primary")
        self.yes.setDefault(True)
        self.rejected.connect(self.cancel_attempt)

    def lay_out(self, fields: QLayout) -> None:
        buttons = row(STRETCH, button("Cancel", self.reject), self.yes)
        whole = column(fields, self.remark, buttons, margin=12, spacing=10)
        self.remark.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self.setLayout(whole)

    def submit(self) -> None:
        raise NotImplementedError

    def attempt(self, work: Callable[[], T], then: Callable[[T], object]) -> None:
        def done(outcome: T) -> None:
            self.accept()
            then(outcome)

        def refused(message: str) -> None:
            self.yes.setEnabled(True)
            self.remark.say(sentence(message), "fault")
            self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))

        self.yes.setEnabled(False)
        self._background.send(id(self), work, done, refused)

    def cancel_attempt(self) -> None:
        self._background.forget(id(self))


def ask_file(parent: QWidget, title: str, kinds: str, then: OnPath) -> None:
    dialog = _FileDialog(parent, title, then)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.setNameFilter(kinds)
    present(dialog)


def ask_folder(parent: QWidget, title: str, start: Path, then: OnPath) -> None:
    dialog = _FileDialog(parent, title, then)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    if start.is_dir():
        dialog.setDirectory(str(start))
    present(dialog)


def ask_new_file(parent: QWidget, title: str, name: str, kinds: str, then: OnPath) -> None:
    dialog = _FileDialog(parent, title, then)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilter(kinds)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.selectFile(name)
    dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kind.split("*")[-1][:-1]))
    present(dialog)


def confirm(parent: QWidget, text: str, yes: str, no: str, then: Callable[[], object]) -> None:
    box = _box(parent, QMessageBox.Icon.Question, text)
    agree = box.addButton(yes, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    box.buttonClicked.connect(lambda clicked: then() if clicked is agree else None)
    present(box)


def alarm(parent: QWidget, text: str, then: Callable[[], object]) -> None:
    box = _box(parent, QMessageBox.Icon.Critical, text)
    box.finished.connect(lambda: then())
    present(box)


def _box(parent: QWidget, icon: QMessageBox.Icon, text: str) -> QMessageBox:
    box = QMessageBox(icon, "labctl", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    return box


class _FileDialog(QFileDialog):
    """Qt's own, without the modal boxes that it puts up."""

    def __init__(self, parent: QWidget, title: str, then: OnPath) -> None:
        super().__init__(parent, title)
        self._then = then
        # The system's own dialog is modal on Windows, whatever it is told.
        self.setOption(QFileDialog.Option.DontUseNativeDialog)
        self.setOption(QFileDialog.Option.DontConfirmOverwrite)
        self.fileSelected.connect(lambda name: then(Path(name)))
        # Deleting a file asks a modal question. The only shortcut in the dialog is the Delete key.
        if delete := self.findChild(QAction, "qt_delete_action"):
            delete.setVisible(False)
        for shortcut in self.findChildren(QShortcut):
            shortcut.setEnabled(False)

    def accept(self) -> None:
        saving, names = self.acceptMode() is QFileDialog.AcceptMode.AcceptSave, self.selectedFiles()
        if saving and names and os.path.isfile(names[0]):  # noqa: PTH113 (Path's may raise)
            path = Path(names[0])
            question = f"{path.name} already exists. Replace it?"
            confirm(self, question, "Replace", "Cancel", lambda: self._replace(path))
        else:
            super().accept()

    def _replace(self, path: Path) -> None:
        self.reject()
        self._then(path)

    def event(self, event: QEvent | None) -> bool:
        if event and event.type() is QEvent.Type.WindowBlocked:
            QTimer.singleShot(0, self._unblock)
        return super().event(event)

    def _unblock(self) -> None:
        """Say again what Qt has to say, such as "File not found", in a box that blocks nothing."""
        for box in self.findChildren(QMessageBox):
            if box.isVisible() and box.isModal():
                box.reject()
                present(_box(self, box.icon(), re.sub("</?b>", "", box.text())))
