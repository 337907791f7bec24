"""What the window remembers from one launch to the next."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from PyQt6.QtCore import QByteArray, QSettings

from labctl.errors import InputError
from labctl.gui.engine.choice import RigChoice, merged
from labctl.gui.protocol_panel import DEFAULT_PROTOCOL
from labctl.rig.config import RUN_SECTIONS
from labctl.sequencer.plan import DEFAULT_SHOTS, MAX_SHOTS

# A later format takes another key, so that each version of labctl keeps what it understands.
_KEY = "preferences-1"


class Preferences(BaseModel):
    """Never the rig: a real one is opened only when it is asked for."""

    protocol: str = DEFAULT_PROTOCOL
    parameters: dict[str, Any] = {}
    shots: int = Field(DEFAULT_SHOTS, ge=1, le=MAX_SHOTS)
    runs_folder: str | None = None
    """None until the user chooses one."""
    run_settings: dict[str, dict[str, Any]] = {}
    """By rig file, its keys of loop, analysis and run. The bias and faults start afresh."""
    full_speed: bool = False
    desktop_alerts: bool = False
    options: dict[str, bool] = {"model": True, "log_density": False, "log_kinetic": True}
    layout: dict[str, str] = {}

    def remember_rig(self, choice: RigChoice) -> None:
        self.run_settings[choice.file or "simulated"] = {
            key: value
            for key, value in choice.settings.items()
            if key.casefold().partition(".")[0] in RUN_SECTIONS
        }

    def recall_rig(self, choice: RigChoice) -> RigChoice:
        """With its remembered keys under its own, unless the rig no longer takes them."""
        remembered = self.run_settings.get(choice.file or "simulated", {})
        with suppress(InputError):  # if it is the choice that is bad, the session says so
            (fuller := replace(choice, settings=merged(remembered, choice.settings))).load()
            return fuller
        return choice

    def saved_layout(self, name: str) -> QByteArray:
        return QByteArray.fromHex(self.layout.get(name, "").encode())

    def save_layout(self, name: str, state: QByteArray) -> None:
        self.layout[name] = state.data().hex()


def read_preferences(store: QSettings) -> Preferences:
    """Damaged preferences are not worth stopping for."""
    try:
        return Preferences.model_validate_json(str(store.value(_KEY, "{}")))
    except ValidationError:
        return Preferences()


def write_preferences(store: QSettings, preferences: Preferences) -> None:
    store.setValue(_KEY, json.dumps(preferences.model_dump()))
    store.sync()
