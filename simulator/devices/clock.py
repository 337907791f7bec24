"""Virtual time: sleeping is what makes the simulated world move."""

import heapq
import itertools
from collections.abc import Callable

from simulator.world import World


class VirtualClock:
    """The drivers' Clock on a simulated rig, with timers for the devices' own use."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._stall_s = 0.0

    def now(self) -> float:
        return self._world.time_s

    def sleep(self, duration_s: float) -> None:
        """Run the world for this long, or longer if the host has been made to stall."""
        if duration_s > 0:
            stall_s, self._stall_s = self._stall_s, 0.0
            self.spend(duration_s + stall_s)

    def spend(self, duration_s: float) -> None:
        """Run the world while a device is busy."""
        end_s = self.now() + duration_s
        self._run_timers(end_s)
        self._run_until(end_s)
        self._run_timers(end_s)  # those that a trigger has just set

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (self.now() + delay_s, next(self._order), action))

    def stall(self, duration_s: float) -> None:
        """Make the next sleep overrun, as on a host that is swapping or suspended."""
        self._stall_s += duration_s

    def _run_timers(self, end_s: float) -> None:
        while self._timers and self._timers[0][0] <= end_s:
            self._run_until(self._timers[0][0])
            heapq.heappop(self._timers)[2]()

    def _run_until(self, time_s: float) -> None:
        if time_s > self.now():
            self._world.advance(time_s - self.now())
