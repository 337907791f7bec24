"""What the simulated VISA instruments share: replies that queue up until they are read."""

from collections import deque

from simulator.devices.clock import VirtualClock

# Longer than the drivers' default timeout, so that the question is asked again meanwhile.
LATE_BY_S = 1.5


class Instrument:
    """`replies` holds (time at which it can be read, bytes), and is strictly in order."""

    def __init__(self, clock: VirtualClock) -> None:
        self.open_sessions = 0
        self.dead = False
        self.replies: deque[tuple[float, bytes]] = deque()
        self._clock = clock
        self._delay_s = 0.0

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def before_read(self) -> None:
        """The host is about to wait for a reply."""

    def clear(self) -> None:
        """A device clear, on a bus."""
        self.replies.clear()

    def delay_next_reply(self, delay_s: float = LATE_BY_S) -> None:
        self._delay_s = delay_s

    def _reply(self, data: bytes) -> None:
        delay_s, self._delay_s = self._delay_s, 0.0
        self.replies.append((self._clock.now() + delay_s, data))
