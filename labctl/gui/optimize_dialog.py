"""Searches for a better protocol for the window's rig and calibration, and hands it over."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from pydantic import BaseModel, Field
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressBar, QWidget

from labctl.gui.dialogs import CheckedDialog
from labctl.gui.forms import Form
from labctl.gui.session import Session
from labctl.gui.widgets import Text, column
from labctl.optimizing.api import optimize
from labctl.optimizing.problem import DEFAULT_MAX_ERROR, Goal
from labctl.optimizing.results import SearchResults
from labctl.optimizing.search import SearchProgress
from labctl.paths import new_directory
from labctl.wording import format_estimate
from protocols import ProtocolError, validate

_STEPS = 1000
_TICK_MS = 200


def _field(default: Any, unit: str, description: str) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit})


class SearchForm(BaseModel):
    """The search itself judges the numbers."""

    minimize: Goal = _field("work", "", "What is to be least")
    max_error: float = _field(DEFAULT_MAX_ERROR, "", "For work: the share of shots that may fail")
    duration_ms: float = _field(2.5, "ms", "The length of one erasure")
    hold_ms: float = _field(1.5, "ms", "The rest after it, in which the bit is judged")
    erasures: int = _field(1, "", "How many in a row, with the heat carried over")
    X1: float = _field(5.0, "σ0", "Where the wells rest")
    damping: float = _field(0.0, "1/Q", "The most feedback damping that it may use")
    effort: float = _field(1.0, "", "1 takes minutes, on every core; 0.1 gives a first look")


class OptimizeDialog(CheckedDialog):
    def __init__(self, parent: QWidget, session: Session, load: Callable[[Path], object]) -> None:
        super().__init__(parent, session.background, "Optimise a protocol", "Search")
        self._session, self._load = session, load
        self._stop, self._progress = Event(), SearchProgress("Preparing", 0.0)
        self.form, self.bar = Form(SearchForm, described=True), QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.bar.setTextVisible(False)
        lever = "rough values in the rig's file. Calibrate first for a better result"
        if known := session.calibration:
            lever = (
                f"calibration: f0 = {known.calibration.f0_hz:.0f} Hz, Q = {known.calibration.Q:.3g}"
            )
        about = f"The search is simulated, within this rig's limits, and uses the {lever}."
        self.lay_out(column(Text(about, wrap=True), self.form, self.bar, spacing=10))
        self.resize(640, 400)
        self.rejected.connect(self._stop.set)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)

    def submit(self) -> None:
        session, choice, known = self._session, self._session.choice, self._session.calibration
        try:
            asked = validate(SearchForm, self.form.values())
        except ProtocolError as error:
            self.form.complain(str(error))
            return
        self.form.complain("")
        if session.running:
            self.remark.say("A search takes every core, so wait until the run has ended.", "fault")
            return
        search = partial(
            optimize,
            asked.minimize,
            max_error=asked.max_error if asked.minimize == "work" else None,
            damping=(0, asked.damping) if asked.damping else None,
            calibration=known.calibration if known else None,
            rig=choice.file or "simulated",
            seed=choice.seed,
            out=new_directory(f"least-{asked.minimize}", session.worker.runs_folder),
            effort=asked.effort,
            progress=False,
            on_progress=self._hear,
            stop=self._stop,
            settings={
                **choice.settings,
                **asked.model_dump(include={"duration_ms", "hold_ms", "erasures", "X1"}),
            },
        )
        self.attempt(search, self._found)
        self._timer.start(_TICK_MS)

    def _hear(self, progress: SearchProgress) -> None:
        """In the search's thread."""
        self._progress = progress
        if self._background.closed:
            self._stop.set()

    def _show_progress(self) -> None:
        searching = not self.yes.isEnabled()
        self.form.setEnabled(not searching)
        if searching:
            self.bar.setValue(round(self._progress.done * _STEPS))
            self.remark.say(self._progress.describe(), "muted")

    def _found(self, results: SearchResults) -> None:
        found, ramps = (
            f"{format_estimate(each.work_sat_kT, each.work_sat_kT_se)} kT and an error of "
            f"{1 - each.success_rate[-1]:.2g}"
            for each in (results.found, results.ramps)
        )
        text = f"The new protocol is loaded. Simulated, it gives {found}; plain ramps give {ramps}."
        problems = [*["The goal was NOT met."] * (not results.goal_met), *results.warnings]
        self._load(results.protocol_file)
        self._session.bulletin.announce(
            "warning" if problems else "info", " ".join([text, *problems])
        )
