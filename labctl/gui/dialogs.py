"""Questions to the operator. None is modal, so that Make safe can always be pressed."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

OnPath = Callable[[Path], object]


def present(dialog: QDialog) -> None:
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


def ask_file(parent: QWidget, title: str, kinds: str, then: OnPath) -> None:
    dialog = _file_dialog(parent, title, then)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.setNameFilter(kinds)
    present(dialog)


def ask_folder(parent: QWidget, title: str, start: Path, then: OnPath) -> None:
    dialog = _file_dialog(parent, title, then)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    if start.is_dir():
        dialog.setDirectory(str(start))
    present(dialog)


def ask_new_file(parent: QWidget, title: str, name: str, kinds: str, then: OnPath) -> None:
    dialog = _file_dialog(parent, title, then)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilter(kinds)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.selectFile(name)
    present(dialog)


def confirm(parent: QWidget, text: str, yes: str, no: str, then: Callable[[], object]) -> None:
    box = QMessageBox(QMessageBox.Icon.Question, "labctl", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    agree = box.addButton(yes, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    box.buttonClicked.connect(lambda clicked: then() if clicked is agree else None)
    present(box)


def alarm(parent: QWidget, text: str, then: Callable[[], object]) -> None:
    box = QMessageBox(QMessageBox.Icon.Critical, "labctl", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.finished.connect(lambda: then())
    present(box)


def _file_dialog(parent: QWidget, title: str, then: OnPath) -> QFileDialog:
    dialog = QFileDialog(parent, title)
    # The system's own dialog is modal on Windows, whatever it is told.
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    return dialog
