"""Opens the window, and sees to it that the rig is safe however the window ends."""

import gc
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any

from PyQt6.QtCore import QSettings, QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

import protocols
from labctl import signals
from labctl.controller.reuse import adopt_calibration
from labctl.errors import InputError, RunError, translated_errors
from labctl.gui import style
from labctl.gui.engine.choice import RigChoice, merged
from labctl.gui.engine.stored import run_folder
from labctl.gui.preferences import Preferences, read_preferences, write_preferences
from labctl.gui.protocol_panel import DEFAULT_PROTOCOL
from labctl.gui.session import Session
from labctl.gui.window import Window
from labctl.paths import RUNS_FOLDER
from labctl.recipes import split_settings
from labctl.rig.bench import checked_seed
from labctl.rig.config import preset_names
from labctl.sequencer.plan import MAX_SHOTS
from labctl.storage.glance import has_writer
from labctl.storage.replay import is_run

# Python's 5 ms is paid each time the window wants the interpreter back from the worker.
_SWITCH_INTERVAL_S = 0.0005


@dataclass(frozen=True)
class Request:
    """The arguments of `labctl gui`. What is left out is as it was last time."""

    target: str | None = None
    rig: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    shots: int | None = None
    runs: str | None = None
    calibration: str | None = None


def main(request: Request, cannot_start: str) -> None:
    """`cannot_start` is the advice to print if Qt finds no way to draw."""
    app = start_qt(cannot_start)
    with running(request, QSettings("labctl", "gui")) as window:
        window.closed.connect(lambda: app.exit(0))
        window.show()
        with safe_when_qt_dies(window.session):
            app.exec()


def start_qt(cannot_start: str = "") -> QApplication:
    said: list[str] = []

    def listen(kind: QtMsgType, context: object, message: str | None) -> None:
        if kind != QtMsgType.QtFatalMsg:
            said.append(message or "")
            return
        # Qt aborts as soon as this returns. No device has been opened yet.
        print(f"labctl: {cannot_start}\nQt said: {' '.join(said[:2])}", file=sys.stderr, flush=True)
        os._exit(1)

    earlier = qInstallMessageHandler(listen)
    app = QApplication(["labctl"])
    qInstallMessageHandler(earlier)
    style.apply(app)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # Otherwise each full collection walks all of Numba and SciPy, and stalls the window.
    gc.freeze()
    return app


@contextmanager
def running(request: Request, store: QSettings) -> Iterator[Window]:
    """A window whose rig is released by the end of the block, and safe, or else RunError."""
    preferences = read_preferences(store)
    choice = _apply(request, preferences)
    known = adopt_calibration(request.calibration, choice.load()) if request.calibration else None
    folder = Path(request.runs or preferences.runs_folder or RUNS_FOLDER).absolute()
    run = run_folder(Path(request.target)) if request.target and is_run(request.target) else None
    watching = run is not None and has_writer(run)
    session = Session(choice, run.parent if run and watching else folder, watching)
    # Signals reach only this thread, which the window's timer keeps returning to Python.
    with signals.deferred(session.worker.quit), _safe_on_exceptions(session):
        try:
            session.bulletin.calibration = known
            window = Window(session, preferences)
            if run:
                window.open_run(run)
            yield window
        finally:
            session.close()
        window.close()
        if not watching:
            write_preferences(store, preferences)
        # In here, so that it is told even when a signal decides the exit status.
        if problem := session.worker.left_unsafe:
            raise RunError(problem)


def _apply(request: Request, preferences: Preferences) -> RigChoice:
    """Lay the command line over what was remembered, and refuse what is bad in it."""
    parameters, dotted = split_settings(request.settings)
    if request.target and not is_run(request.target):
        builtin = request.target in protocols.builtin_names()
        preferences.protocol = request.target if builtin else str(Path(request.target).absolute())
        preferences.parameters = {}
        _check_parameters(request.target, parameters)
    else:
        last = preferences.protocol
        if not (last in protocols.builtin_names() or Path(last).is_file()):
            preferences.protocol, preferences.parameters = DEFAULT_PROTOCOL, {}
        if parameters:
            _check_parameters(preferences.protocol, parameters)
    preferences.parameters = merged(preferences.parameters, parameters)
    if request.shots is not None:
        if not 1 <= request.shots <= MAX_SHOTS:
            raise InputError(f"shots must be from 1 to {MAX_SHOTS:,}, not {request.shots}")
        preferences.shots = request.shots

    file = None if request.rig == "simulated" else request.rig
    if file is not None and file not in preset_names():
        file = str(Path(file).absolute())
    seed = None if request.seed is None else checked_seed(request.seed)
    return preferences.recall_rig(RigChoice.read(file, dotted, seed))


def _check_parameters(source: str, parameters: Mapping[str, Any]) -> None:
    with translated_errors():
        protocols.validate(protocols.load(source).Parameters, parameters)


@contextmanager
def safe_when_qt_dies(session: Session) -> Iterator[None]:
    """When the display goes away, as a remote one does, Qt may end the process at once."""
    lost: list[str] = []

    def listen(kind: QtMsgType, context: object, message: str | None) -> None:
        if kind == QtMsgType.QtFatalMsg or "connection broke" in (message or ""):
            session.worker.quit()
            session.worker.join()
            message = f"{message} {session.worker.left_unsafe}"
            lost.append(message)
        print(message, file=sys.stderr, flush=True)

    earlier = qInstallMessageHandler(listen)
    try:
        yield
    finally:
        qInstallMessageHandler(earlier)
    if lost:
        raise RunError("the display was lost, so the rig was stopped")


@contextmanager
def _safe_on_exceptions(session: Session) -> Iterator[None]:
    """With no hook of ours, PyQt aborts on an exception in a slot, and the bias stays up."""
    last = ""

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        nonlocal last
        text = f"An error in the window: {kind.__name__}: {error}."
        text += "" if session.watching else " The rig is being made safe."
        # One that recurs at every tick is told once, unless there is something new to stop.
        if text != last or session.worker.stoppable:
            last = text
            session.bulletin.announce("fault", text)
            session.make_safe()
            traceback.print_exception(kind, error, trace)

    earlier, sys.excepthook = sys.excepthook, hook
    try:
        yield
    finally:
        sys.excepthook = earlier
