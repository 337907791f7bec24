"""Commands and queries to a Keithley of the 2400 series, in either of its GPIB protocols."""

import itertools
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import DeviceError
from drivers.visa import ATTEMPTS, Link, NoReplyError

# "Query interrupted" and "query unterminated": the traces of our own resynchronising.
_HARMLESS_ERRORS = (-410, -420)
_ERROR_QUEUE_LENGTH = 10

T = TypeVar("T")


@dataclass(frozen=True)
class Model:
    name: str
    most_v: float
    resolution_v: float
    """Of the highest range."""


_MODELS = {
    "2400": Model("Keithley 2400", 210.0, 0.005),
    "2401": Model("Keithley 2401", 21.0, 0.0005),
    "2410": Model("Keithley 2410", 1100.0, 0.05),
}


class RefusalError(DeviceError):
    """`codes` are those of the source's error queue."""

    def __init__(self, message: str, codes: Collection[float] = ()) -> None:
        super().__init__(message)
        self.codes = codes


class Keithley:
    """Finds out what is on the link and which protocol it speaks. Changes no setting.

    Under the protocol 488.1 a query must be alone on its line, and a read that follows no query
    starts a measurement, which can hang a source whose output is off. So until the source has
    said that it speaks SCPI, each query is sent alone and is read exactly once.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._tags = itertools.cycle(range(1, 256))
        # A device that is not ours should be sent nothing but this.
        reply = _retried(self._identification)
        maker, model, serial, firmware = (part.strip() for part in reply.split(","))
        number = re.search(r"\d{4}", model)
        if "KEITHLEY" not in maker.upper() or not number or number[0] not in _MODELS:
            raise DeviceError(
                f"the {link.name} is not a Keithley 2400, 2401 or 2410 but {reply!r}: "
                "check bias.resource"
            )
        self.model = _MODELS[number[0]]
        self.identity = {"model": self.model.name, "serial": serial, "firmware": firmware}
        self._scpi = link.is_serial or self._says_scpi()
        self._send("*CLS")  # Never *RST, which would drop a live output in one step.

    def command(self, command: str, *queries: str) -> list[str]:
        """Send a command, then the queries. A refusal shows only in the error queue."""
        *replies, entry = self._converse(command, (*queries, ":SYST:ERR?"))
        errors = {}
        for _ in range(_ERROR_QUEUE_LENGTH):
            code = self.number(entry.partition(",")[0])
            if code == 0:
                break
            if code not in _HARMLESS_ERRORS:
                errors[code] = entry
            (entry,) = self.ask(":SYST:ERR?")
        if errors:
            reasons = "; ".join(errors.values())
            raise RefusalError(f"the {self._link.name} refused {command}: {reasons}", set(errors))
        return replies

    def ask(self, *queries: str) -> list[str]:
        """A reply to each query, and never a late or stale one."""
        return self._converse("", queries)

    def number(self, reply: str) -> float:
        try:
            value = float(reply)
        except ValueError:
            value = math.nan
        if not abs(value) < 9e37:  # SCPI writes "no value" as 9.91e37.
            raise DeviceError(f"the {self._link.name} answered {reply!r} in place of a number")
        return value

    def _identification(self) -> str:
        self._link.clear()
        self._send("*IDN?")
        return self._link.receive(
            lambda line: line.count(",") == 3 and ";" not in line, once=not self._link.is_serial
        )

    def _says_scpi(self) -> bool:
        """Old firmware does not know the question. One query at a time suits it too."""
        try:
            return self._alone(":SYST:MEP?") == "1"
        except NoReplyError:
            self._link.clear()
            return False

    def _converse(self, command: str, queries: tuple[str, ...]) -> list[str]:
        commands = [command] if command else []

        def attempt() -> list[str]:
            if not self._scpi:
                # Before the command, because a clear also drops what has not been obeyed yet.
                self._link.clear()
            if commands:
                self._send(commands.pop())
            return self._tagged(queries) if self._scpi else [*map(self._alone, queries)]

        return _retried(attempt)

    def _alone(self, query: str) -> str:
        self._send(query)
        return self._link.receive(bool, once=True)

    def _tagged(self, queries: tuple[str, ...]) -> list[str]:
        """Ask in one message that makes its reply begin with a fresh tag.

        The tag is stored in, and read from, the event enable mask, which nothing here uses.
        A late or stale reply carries another tag and is skipped.
        """
        tag = next(self._tags)
        self._send(f"*ESE {tag};*ESE?;{';'.join(queries)}")
        reply = self._link.receive(
            lambda line: line.startswith(f"{tag};") and line.count(";") >= len(queries)
        )
        return [part.strip() for part in reply.split(";", len(queries))[1:]]

    def _send(self, message: str) -> None:
        self._link.send(message + self._link.line_end)


def _retried(ask: Callable[[], T]) -> T:
    for _ in range(ATTEMPTS - 1):
        try:
            return ask()
        except NoReplyError:
            continue
    return ask()
