"""No dialog or menu stands between the operator and Make safe."""

import sys

import pytest
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox

from labctl.gui.scan_dialog import ScanDialog

LIVE = {"faults.source_live_v": 100}
file_dialog = pytest.mark.skipif(
    sys.platform != "linux", reason="a file dialog would write to the registry"
)


def press_f12(operator, widget):
    assert not operator.bench.is_safe
    QTest.keyClick(widget.windowHandle(), Qt.Key.Key_F12)
    operator.settle()
    assert operator.bench.is_safe


def enter(operator, dialog, path):
    """Returns the box that answers. One that stays modal is closed, or it would hang the test."""
    rescue = QTimer()
    rescue.timeout.connect(lambda: QApplication.activeModalWidget().close())
    rescue.start(3000)
    (name := dialog.findChild(QLineEdit, "fileNameEdit")).setText(str(path))
    operator.qtbot.keyClick(name, Qt.Key.Key_Return)
    rescue.stop()
    return operator.dialog(QMessageBox)


def test_f12_in_a_dialog(launch):
    operator = launch(LIVE)
    operator.press(operator.window.scan)
    (dialog := operator.dialog(ScanDialog)).activateWindow()
    operator.until(dialog.isActiveWindow)
    press_f12(operator, dialog)


def test_f12_in_a_menu(launch):
    operator = launch(LIVE)
    bar = operator.window.menuBar()
    bar.setActiveAction(bar.actions()[0])
    operator.until(QApplication.activePopupWidget)
    press_f12(operator, menu := QApplication.activePopupWidget())
    menu.close()


def test_one_click_is_enough_while_a_menu_is_open(launch):
    operator = launch(LIVE)
    bar, safe = operator.window.menuBar(), operator.window.bar.safe
    bar.setActiveAction(bar.actions()[0])
    operator.until(QApplication.activePopupWidget)
    operator.window.tick()
    menu = QApplication.activePopupWidget()  # it has the mouse, wherever that is
    place = menu.mapFromGlobal(safe.mapToGlobal(safe.rect().center()))
    operator.qtbot.mouseClick(menu, Qt.MouseButton.LeftButton, pos=place)
    operator.settle()
    assert operator.bench.is_safe


@file_dialog
def test_replacing_a_file_asks_and_blocks_nothing(launch, tmp_path):
    (path := tmp_path / "old.toml").write_text("old", encoding="utf-8")
    operator = launch(LIVE)
    operator.press(operator.window.enqueue)
    operator.settle()
    operator.press(operator.window.queue.save)
    dialog = operator.dialog(QFileDialog)
    box = enter(operator, dialog, path.with_suffix(""))
    assert "old.toml already exists" in box.text()
    press_f12(operator, box)
    operator.answer(box, "Cancel")
    operator.settle()
    assert dialog.isVisible() and path.read_text(encoding="utf-8") == "old"

    operator.answer(enter(operator, dialog, path), "Replace")
    assert not dialog.isVisible()
    operator.settle()
    assert "[[run]]" in path.read_text(encoding="utf-8")


@file_dialog
def test_qts_own_complaint_blocks_nothing(launch, tmp_path):
    operator = launch(LIVE)
    operator.menu("Open a protocol…")
    dialog = operator.dialog(QFileDialog)
    box = enter(operator, dialog, tmp_path / "absent.toml")
    assert "File not found" in box.text()
    press_f12(operator, box)
