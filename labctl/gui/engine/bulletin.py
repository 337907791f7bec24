"""What the worker posts and the window reads.

Each value replaces the one before, so a window that reads late holds nothing up and nothing
piles up. The values are frozen and assignment is atomic, so neither side takes a lock.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from labctl.analysis.shot import Trajectory
from labctl.calibration.alignment import View
from labctl.controller import Controller
from labctl.controller.connection import Gauges
from labctl.controller.reuse import KnownCalibration
from labctl.rig.alerts import Alert
from labctl.sequencer import State
from labctl.values.results import Results

LOG_LINES = 2000

Level = Literal["info", "warning", "fault"]


@dataclass(frozen=True)
class Headway:
    """How far the present or the last piece of work has come."""

    state: State = State.IDLE
    detail: str = ""
    done: float = 0.0
    """From 0 to 1."""
    left_s: float | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """A run's results so far."""

    results: Results
    trajectory: Trajectory | None = None
    record_ended_s: float | None = None
    """On the clock of `time.monotonic`. None for results that were read from disk."""


@dataclass(frozen=True, eq=False)
class Look:
    """One glance at the interferometer, for alignment."""

    view: View
    simulated: bool
    taken: datetime = field(default_factory=datetime.now)


@dataclass(frozen=True, eq=False)
class Notice:
    """Something that the operator must not miss."""

    level: Level
    text: str
    resumable: Path | None = None
    realign: bool = False
    page: Path | None = None
    """Each of these three, if it is set, gives the notice a button."""


@dataclass
class Bulletin:
    controller: Controller
    status: Headway = Headway()
    frame: Frame | None = None
    look: Look | None = None
    notice: Notice | None = None
    alerts: deque[Alert] = field(default_factory=lambda: deque(maxlen=10))
    """Those that the window has not yet shown."""
    on_frame: Callable[[], object] = lambda: None
    """Wakes the window from the worker's thread, so that a shot need not wait for a tick."""
    changed_file: str = ""
    """Why something was refused, until the window has read its files again."""
    unread: deque[str] = field(default_factory=lambda: deque(maxlen=LOG_LINES))

    @property
    def gauges(self) -> Gauges:
        return self.controller.connection.gauges

    @property
    def calibration(self) -> KnownCalibration | None:
        return self.controller.calibration

    @calibration.setter
    def calibration(self, known: KnownCalibration | None) -> None:
        self.controller.calibration = known

    def log(self, line: str) -> None:
        self.unread.append(f"{datetime.now():%H:%M:%S}  {line}")

    def announce(
        self, level: Level, text: str, resumable: Path | None = None, **offer: Any
    ) -> None:
        text = sentence(text)
        self.log(text)
        self.notice = Notice(level, text, resumable, **offer)


def sentence(text: str) -> str:
    """Messages begin in lower case, to follow "labctl:". Names and keys must stay as they are."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first != "labctl" else text
