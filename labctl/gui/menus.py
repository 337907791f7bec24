"""The menu bar."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QMenu

from labctl.gui import dialogs
from labctl.gui.exporting import ExportMenu
from labctl.rig.config import preset_names

if TYPE_CHECKING:
    from labctl.gui.window import Window

_OPTIONS = {"model": "RE &model", "log_density": "Logarithmic &P", "log_kinetic": "Logarithmic &K"}


class Menus:
    def __init__(self, window: "Window") -> None:
        self._window = window
        self.when_free: list[QAction] = []
        """These are for a rig that is not at work."""
        file, rig, view = (QMenu(name, window) for name in ("&File", "&Rig", "&View"))
        self.export = ExportMenu(window, window.session)
        watching, bar = window.session.watching, window.menuBar()
        assert bar
        for menu in (file, *([] if watching else [rig]), view, self.export):
            bar.addMenu(menu)

        if not watching:
            self._add(file, "Open a &protocol…", window.protocol.ask_file)
        self._add(file, "&Find a run…", window.find_run, "Ctrl+O")
        self.note = self._add(file, "&Name or note…", window.annotate_shown, "Ctrl+N")
        if not watching:
            file.addSeparator()
            self._add(file, "&Store new runs in…", self._ask_folder)
        file.addSeparator()
        self._add(file, "&Quit", window.close, "Ctrl+Q")

        chooser = window.chooser
        self.when_free.append(self._add(rig, "&Settings…", chooser.ask_settings))
        self._add(rig, "Send a test &alert", window.session.test_alerts)
        rig.addSeparator()
        self.when_free.append(self._add(rig, "Open a rig &file…", chooser.ask_file))
        for name in preset_names():
            self.when_free.append(self._add(rig, f"Preset: {name}", partial(chooser.open, name)))

        self.options = {key: self._add(view, text, self._apply) for key, text in _OPTIONS.items()}
        view.addSeparator()
        self._add(view, "&Clear overlays", window.results.clear_overlays)
        self._add(view, "&Runs in their own window", window.detach_runs)
        view.addSeparator()
        self.desktop = self._add(view, "Alerts on the &desktop", self._apply)
        checked = {self.options[key]: window.preferences.options.get(key) for key in _OPTIONS}
        for action, on in (checked | {self.desktop: window.preferences.desktop_alerts}).items():
            action.setCheckable(True)
            action.setChecked(bool(on))
        self._apply()

    def _add(self, menu: QMenu, text: str, act: Callable[[], object], keys: str = "") -> QAction:
        action = QAction(text, self._window)
        action.triggered.connect(lambda: act())
        action.setShortcut(keys)
        menu.addAction(action)
        return action

    def _apply(self) -> None:
        window, preferences = self._window, self._window.preferences
        preferences.options = {key: action.isChecked() for key, action in self.options.items()}
        preferences.desktop_alerts = self.desktop.isChecked()
        window.results.set_options(**preferences.options)
        window.attention.use_desktop(preferences.desktop_alerts)

    def _ask_folder(self) -> None:
        window = self._window
        folder = window.session.worker.runs_folder
        dialogs.ask_folder(window, "Store new runs in", folder, window.store_in)
