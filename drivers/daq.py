"""A recorder of I, Q and the drive, of whatever kind."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from pydantic import Field

from drivers.base import DeviceKind, KindDriver
from drivers.board import Board
from drivers.clock import Clock

POLL_S = 0.1


class DaqKind(DeviceKind, ABC):
    """The [daq] section of a rig file, and what follows from it before the DAQ is opened."""

    rate_hz: float = Field(2e6, gt=0, description="sample rate; the DAQ may coerce it")
    timeout_s: float = Field(1.0, gt=0, description="how late a trigger or a record may be")
    has_monitor: ClassVar[bool]
    """Whether the drive is measured at the board's output. If not, it is recorded as commanded."""
    wider_range: ClassVar[str]
    """How the operator gets a wider range for I and Q."""
    turnaround_s: ClassVar[float]
    """About how long the rig idles between two records of a run. For forecasts only."""

    @property
    @abstractmethod
    def drive_range_v(self) -> float:
        """The largest drive that can be recorded."""


class Daq(KindDriver, ABC):
    """`Daq(settings, clock, board)` opens the kind that the settings name.

    Only a kind that is part of its board needs the open `board`.

    A record is raw int16 of shape (3, samples): I, Q and the drive. It comes whole or not at all.
    A shot is `arm`, `expect_trigger`, the board's fire, `read`.
    """

    rate_hz: float
    ranges_v: tuple[float, ...]
    scaling: NDArray[np.float64]
    """Row c is channel c's polynomial from raw to volts, constant term first. With `rate_hz` and
    `ranges_v`, it is what the device chose, not what was asked for."""
    rails_raw: tuple[int, int]
    """I or Q is clipping at or beyond these."""
    trigger_source: str
    """Where the board's trigger comes in."""

    def __init__(self, settings: DaqKind, clock: Clock, board: Board | None = None) -> None:
        self.settings, self._clock = settings, clock

    @abstractmethod
    def configure(self, samples: int) -> None:
        """Set the length of the triggered records to come."""

    @abstractmethod
    def arm(self) -> None:
        """Wait for a trigger, dropping any record that was not read."""

    @abstractmethod
    def expect_trigger(self) -> None:
        """Declare that the board fires next: whatever started the record before now was stray."""

    @abstractmethod
    def read(
        self,
        timeout_s: float | None = None,
        on_wait: Callable[[], object] | None = None,
        poll_s: float = POLL_S,
    ) -> NDArray[np.int16]:
        """Wait for the armed record and return it whole, or raise. Either way, disarm.

        `timeout_s` is how late the trigger, or the record's end, may be. `on_wait` is called
        every `poll_s`; it may raise to abandon the record.
        """

    @abstractmethod
    def disarm(self) -> None:
        """Stop acquiring, and drop what was not read."""

    @abstractmethod
    def _start(self, samples: int, *, triggered: bool) -> None:
        """Arm for one record."""

    def record(
        self, samples: int, on_wait: Callable[[], object] | None = None, poll_s: float = POLL_S
    ) -> NDArray[np.int16]:
        """Take a record that starts now, with no trigger."""
        self._start(record_length(samples), triggered=False)
        return self.read(on_wait=on_wait, poll_s=poll_s)

    def volts(self, raw: NDArray[np.int16]) -> NDArray[np.float64]:
        """Scale a record to volts."""
        # As floats, because powers of an int16 wrap.
        rows = zip(raw, self.scaling, strict=True)
        return np.array([polyval(row.astype(np.float64), terms) for row, terms in rows])

    def clips(self, raw: NDArray[np.int16]) -> bool:
        """Whether I or Q reaches the end of its converter's range."""
        low, high = self.rails_raw
        return bool(raw[:2].min() <= low or raw[:2].max() >= high)


def record_length(samples: int) -> int:
    if operator.index(samples) < 2:
        raise ValueError(f"a record needs at least 2 samples, not {samples}")
    return int(samples)
