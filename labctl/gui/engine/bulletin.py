"""What the worker posts and the window reads.

Each value replaces the one before, so a window that reads late holds nothing up and nothing
piles up. The values are frozen and assignment is atomic, so neither side takes a lock.
"""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from labctl.analysis.shot import Trajectory
from labctl.gui.engine.jobs import KnownCalibration
from labctl.sequencer import State
from labctl.values.plots import Plot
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


@dataclass(frozen=True)
class Gauges:
    """The rig's last readings. NaN is a value that is not known."""

    connected: bool = False
    bias_v: float = math.nan
    pressure_mbar: float = math.nan
    light: float = math.nan
    problems: dict[str, str] | None = None
    """By interlock. None outside a run, when they are not watched."""
    safe: bool = False
    """The devices confirmed a drive of zero and the bias off, and nothing was raised since."""
    ramping: bool = False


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

    plots: tuple[Plot, ...]
    clipping: bool
    contrast: float | None
    simulated: bool


@dataclass(frozen=True, eq=False)
class Notice:
    """Something that the operator must not miss."""

    level: Level
    text: str
    resumable: Path | None = None


@dataclass
class Bulletin:
    status: Headway = Headway()
    gauges: Gauges = Gauges()
    frame: Frame | None = None
    look: Look | None = None
    calibration: KnownCalibration | None = None
    notice: Notice | None = None
    changed_file: str = ""
    """Why something was refused, until the window has read its files again."""
    unread: deque[str] = field(default_factory=lambda: deque(maxlen=LOG_LINES))

    def update_gauges(self, **changes: Any) -> None:
        self.gauges = replace(self.gauges, **changes)

    def log(self, line: str) -> None:
        self.unread.append(f"{datetime.now():%H:%M:%S}  {line}")

    def announce(self, level: Level, text: str, resumable: Path | None = None) -> None:
        text = sentence(text)
        self.log(text)
        self.notice = Notice(level, text, resumable)


def sentence(text: str) -> str:
    """Messages begin in lower case, to follow "labctl:". Names and keys must stay as they are."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first != "labctl" else text
