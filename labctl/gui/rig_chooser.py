"""Changing the window's rig: its file, its settings, and what is remembered of each."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from labctl.errors import InputError
from labctl.gui import dialogs
from labctl.gui.engine.choice import FileChangedError, RigChoice
from labctl.gui.preferences import Preferences
from labctl.gui.session import Session
from labctl.gui.settings_dialog import SettingsDialog


class RigChooser:
    """`on_change` is told whether it is another rig, or the same one set differently."""

    def __init__(
        self,
        window: QWidget,
        session: Session,
        preferences: Preferences,
        on_change: Callable[[bool], object],
    ) -> None:
        self._on_change = on_change
        self._window, self._session, self._preferences = window, session, preferences

    def ask_file(self) -> None:
        dialogs.ask_file(self._window, "Open a rig file", "Rig files (*.toml)", self.open)

    def open(self, source: str | Path) -> None:
        file, earlier = None if source == "simulated" else str(source), self._session.choice
        self._preferences.remember_rig(earlier)
        try:
            self._choose(self._preferences.recall_rig(RigChoice.read(file, {}, earlier.seed)))
        except InputError as error:
            self._session.refuse(str(error))

    def ask_settings(self) -> None:
        try:
            self._session.choice.check()
        except InputError as error:
            self._session.refuse_for(error)
        else:
            dialogs.present(SettingsDialog(self._window, self._session.choice, self._apply))

    def reread(self) -> None:
        """Show the rig file as it now is. A rig that has become real is not opened unasked."""
        earlier = self._session.choice
        try:
            earlier.check()
        except FileChangedError:
            choice = RigChoice.read(earlier.file, earlier.settings, earlier.seed)
            self._choose(choice, connect=choice.in_file.simulated or not earlier.in_file.simulated)

    def _apply(self, choice: RigChoice) -> None:
        try:
            self._choose(choice)
        except InputError as error:
            self._session.refuse_for(error)

    def _choose(self, choice: RigChoice, connect: bool = True) -> None:
        session, earlier = self._session, self._session.choice
        if not session.require_free():
            return
        session.choose(choice)
        if connect:
            session.worker.connect(session.config)
        else:
            session.worker.disconnect()
        # One left open would bring back the rig for which it was opened.
        for dialog in self._window.findChildren(SettingsDialog):
            if dialog.isVisible():
                dialog.reject()
        other_kind = choice.in_file.simulated != earlier.in_file.simulated
        self._on_change(choice.file != earlier.file or other_kind)
