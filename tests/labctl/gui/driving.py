"""Does to the window what a person would."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QPushButton

from labctl.gui.settings_dialog import SettingsDialog
from labctl.storage import StoredRun

# The first test of a cold checkout waits for Numba.
PATIENCE_MS = 240_000
MANY = 100_000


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
