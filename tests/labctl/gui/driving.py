"""Does to the window what a person would."""

import threading

from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QPushButton

import labctl
from labctl.gui.settings_dialog import SettingsDialog
from labctl.sequencer import Control
from labctl.storage import StoredRun

# The first test of a cold checkout waits for Numba.
PATIENCE_MS = 240_000
MANY = 100_000
_CHECK = Control.check


def wheel(at, held=Qt.KeyboardModifier.NoModifier):
    """One notch away from the hand."""
    at, buttons, phase = QPointF(at), Qt.MouseButton.NoButton, Qt.ScrollPhase.NoScrollPhase
    return QWheelEvent(at, at, QPoint(), QPoint(0, 120), buttons, held, phase, False)


def stored_run(out, shots=3, **given):
    given = {"erasures": 2, "calibration": "nominal", "seed": 1, "progress": False} | given
    return labctl.run("repeated-erasure", shots=shots, out=out, **given)


class Operator:
    def __init__(self, qtbot, window, benches, leave):
        self.qtbot, self.window, self.benches, self.leave = qtbot, window, benches, leave
        self.session, self.bulletin = window.session, window.session.bulletin

    @property
    def bench(self):
        """The simulated devices themselves."""
        return self.benches[-1]

    @property
    def results(self):
        return self.window.results.frame.results

    @property
    def stored(self):
        return StoredRun(self.results.directory)

    @property
    def banner(self):
        return self.window.banner.text.text() if self.window.banner.isVisible() else ""

    @property
    def unsafe(self):
        return self.window.unsafe.cause.text() if self.window.unsafe.isVisible() else ""

    def light(self, share, monkeypatch):
        """Set in the rig's thread, which alone may touch the simulated world."""
        world = self.bench.world

        def checked(control):
            if threading.current_thread().name == "labctl-rig" and world.light != share:
                world.light = share
            _CHECK(control)

        monkeypatch.setattr(Control, "check", checked)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def settle(self):
        """Until nothing is at work, and the window shows that."""

        def quiet():
            idle = not self.session.worker.activities
            self.window.tick()
            return idle and self.session.background.idle and self.window.protocol.settled

        self.until(quiet)
        self.window.tick()
        self.qtbot.wait(1)

    def press(self, button):
        self.window.tick()
        assert button.isVisible() and button.isEnabled(), button.text()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def type(self, editor, text):
        editor.selectAll()
        self.qtbot.keyClicks(editor, text)

    def set(self, key, text):
        self.type(self.window.protocol.form.editors[key], text)
        self.settle()

    def set_rig(self, key, text):
        self.menu("Settings…")
        dialog = self.dialog(SettingsDialog)
        self.type(dialog.forms[key.partition(".")[0]].editors[key], text)
        self.press(dialog.apply)
        self.settle()

    def run(self):
        self.press(self.window.bar.start)
        self.settle()
        return self.results

    def start_long_run(self, shots=2):
        self.window.protocol.shots.setValue(MANY)
        self.window.protocol.keep.setCurrentText("results")
        earlier = self.window.results.frame
        self.press(self.window.bar.start)
        self.until(lambda: self.window.results.frame is not earlier and self.results.shots >= shots)

    def dialog(self, kind):
        (found,) = [each for each in self.window.findChildren(kind) if each.isVisible()]
        assert not found.isModal()
        return found

    def answer(self, dialog, text):
        self.press(next(b for b in dialog.findChildren(QPushButton) if b.text() == text))

    def menu(self, text):
        self.window.tick()
        menus = [action.menu() for action in self.window.menuBar().actions()]
        (action,) = [a for m in menus for a in m.actions() if a.text().replace("&", "") == text]
        assert action.isEnabled()
        action.trigger()
