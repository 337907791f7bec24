"""Requests to the agent, shared by the board's driver and the recorder's."""

from collections.abc import Iterable
from typing import Any, Protocol

from drivers.errors import DeviceError
from firmware.redpitaya import agent
from firmware.redpitaya.layout import MAP

Access = str | tuple[str, int]
"""A register to read, or one to write with its value."""


class Connection(Protocol):
    def exchange(self, request: bytes, timeout_s: float) -> bytes:
        """One message each way, or ConnectionError."""

    def close(self) -> None: ...


class Link:
    """Each call is one round trip. The connection closes with the last of its `users`."""

    def __init__(self, connection: Connection, name: str, timeout_s: float) -> None:
        self.users = 1
        self._connection, self._name, self._timeout_s = connection, name, timeout_s
        self._lost = ""

    def ask(
        self, do: str, data: bytes = b"", extra_s: float = 0, **details: object
    ) -> tuple[dict[str, Any], bytes]:
        if not self._lost:
            request = agent.pack({"do": do, **details}, data)
            try:
                message = self._connection.exchange(request, self._timeout_s + extra_s)
            except ConnectionError as error:
                self._lost = f"{error}. Check its cable and its power"
                self._connection.close()  # if the agent hears of this, it zeroes the drive
        if self._lost:
            raise DeviceError(f"{self._name}: {self._lost}")
        reply, data = agent.unpack(message)
        if "error" in reply:
            raise DeviceError(f"{self._name}: {reply['error']}")
        return reply, data

    def access(self, accesses: Iterable[Access]) -> list[int]:
        """Make these in order, and return what was read."""
        accesses = list(accesses)
        words = self.ask("access", steps=steps(accesses))[0]["values"]
        read = [MAP[name] for name in accesses if isinstance(name, str)]
        return [register.wrap(word) for register, word in zip(read, words, strict=True)]

    def release(self) -> None:
        self.users -= 1
        if not self.users:
            self._lost = "it is closed"
            self._connection.close()


def steps(accesses: Iterable[Access]) -> list[list[int]]:
    """As the agent takes them."""
    return [
        [MAP[each].address] if isinstance(each, str) else [MAP[each[0]].address, each[1] % 2**32]
        for each in accesses
    ]
