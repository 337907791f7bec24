"""A Pfeiffer TPG 26x or 36x pressure gauge controller, through PyVISA."""

import math
import re
import threading
from dataclasses import dataclass

from pydantic import Field

from drivers.base import Driver, on_failure
from drivers.clock import Clock
from drivers.errors import DeviceError
from drivers.visa import ATTEMPTS, Link, NoReplyError, VisaSettings

ETX, ENQ, ACK, NAK = "\x03", "\x05", "\x06", "\x15"

_STATUSES = (
    "good",
    "below range",
    "above range",
    "sensor error",
    "sensor off",
    "no sensor",
    "identification error",
)
_MBAR_PER_UNIT = {"0": 1.0, "1": 1013.25 / 760, "2": 0.01, "3": 1.01325 / 760, "4": 1.0}
_REFUSALS = ("controller error", "no hardware", "bad parameter", "bad syntax")

# The protocol cannot label a reply, but no two of these questions have answers of one shape.
_UNIT = r"\d"
_READING = r"[0-6], *[+-]?\d+\.\d+E[+-]?\d+"
_SENSORS = r"[A-Za-z][^,]*(,[A-Za-z][^,]*)*"
_FLAGS = r"[01]{4}"


class GaugeSettings(VisaSettings):
    """The [gauge] section of a rig file."""

    channel: int = Field(1, ge=1, le=6, description="the controller's input with our sensor")


@dataclass(frozen=True)
class Pressure:
    """One reading. `mbar` is NaN unless the status is "good"."""

    mbar: float
    status: str

    @property
    def good(self) -> bool:
        return self.status == "good"


class Gauge(Driver):
    """Reads one channel. Changes nothing on the controller."""

    def __init__(self, settings: GaugeSettings, clock: Clock) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._reading_owed = False
        self._link = Link("pressure gauge", settings)
        with on_failure(self.close):
            self._silence()
            # Not AYT, which a 26x refuses.
            sensors = self._ask("TID", _SENSORS).split(",")
            if settings.channel > len(sensors):
                raise DeviceError(
                    f"the {self._link.name} has no channel {settings.channel}: check gauge.channel"
                )
            self.identity = {"model": "Pfeiffer TPG", "sensor": sensors[settings.channel - 1]}

    def read(self) -> Pressure:
        """The pressure now."""
        with self._lock:
            # Unit and reading strictly alternate, and replies keep their order. So each answer
            # proves that all late replies of the other kind have gone by.
            if self._reading_owed:
                self._reading()
            # Values follow the display's unit, which anyone can change at the front panel.
            unit = self._ask("UNI", _UNIT)
            status, value = self._reading().split(",")
        if unit not in _MBAR_PER_UNIT:
            raise DeviceError(f"the {self._link.name} does not show a pressure: set it to mbar")
        # A plausible number comes with a bad status too.
        mbar = float(value) * _MBAR_PER_UNIT[unit] if status == "0" else math.nan
        return Pressure(mbar, _STATUSES[int(status)])

    def close(self) -> None:
        self._link.close()

    def _reading(self) -> str:
        self._reading_owed = True
        reply = self._ask(f"PR{self.settings.channel}", _READING)
        self._reading_owed = False
        return reply

    def _silence(self) -> None:
        """End the stream of readings that follows power-up, and any half-sent command."""
        self._link.send(ETX)
        self._link.drain()

    def _ask(self, mnemonic: str, shape: str) -> str:
        for _ in range(ATTEMPTS - 1):
            try:
                return self._exchange(mnemonic, shape)
            except NoReplyError:
                self._silence()
        return self._exchange(mnemonic, shape)

    def _exchange(self, mnemonic: str, shape: str) -> str:
        self._link.send(mnemonic + "\r")
        accepted = self._link.receive(lambda line: line in (ACK, NAK)) == ACK
        self._link.send(ENQ)
        reply = self._link.receive(re.compile(shape if accepted else _FLAGS).fullmatch)
        if not accepted:
            reasons = [text for text, flag in zip(_REFUSALS, reply, strict=True) if flag == "1"]
            raise DeviceError(f"the {self._link.name} refused {mnemonic}: {', '.join(reasons)}")
        return reply
