"""The only way in which drivers, and everything above them, wait or tell the time."""

import time
from typing import Protocol


class Clock(Protocol):
    """Time as a rig sees it. A simulated rig supplies one whose time is virtual."""

    def now(self) -> float:
        """Seconds since an arbitrary origin. Never goes backwards."""

    def sleep(self, duration_s: float) -> None:
        """Let at least this much time pass. Zero or less returns at once."""


class WallClock:
    """The clock of a real rig."""

    def now(self) -> float:
        # Before Python 3.13, time.monotonic ticks only every 16 ms on Windows.
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)
