"""The bias source, a Keithley 2400, through PyVISA. Its voltage is only ever ramped."""

import itertools
import math
from collections.abc import Callable, Collection
from typing import TypeVar

from pydantic import Field

from drivers.base import Driver, on_failure
from drivers.clock import Clock
from drivers.errors import DeviceError
from drivers.visa import ATTEMPTS, Link, NoReplyError, VisaSettings

# Half a step of the 200 V range, with a little to spare.
_READ_BACK_TOLERANCE_V = 0.003
# "Query interrupted" and "query unterminated": the traces of our own resynchronising.
_HARMLESS_ERRORS = (-410, -420)
_TOO_SMALL_FOR_SENSE_RANGE = 822
_ERROR_QUEUE_LENGTH = 10

T = TypeVar("T")
OnStep = Callable[[float], object]


class _RefusalError(DeviceError):
    """`codes` are those of the source's error queue."""

    def __init__(self, message: str, codes: Collection[float] = ()) -> None:
        super().__init__(message)
        self.codes = codes


class BiasSettings(VisaSettings):
    """The [bias] section of a rig file."""

    limit_v: float = Field(120.0, gt=0, le=210, description="never go beyond plus or minus this")
    ramp_v_per_s: float = Field(20.0, gt=0, description="never change faster than this")
    step_v: float = Field(0.5, ge=0.005, le=5, description="largest step of a ramp")
    compliance_a: float = Field(1e-5, ge=1e-9, le=0.105, description="current limit")


class BiasSource(Driver):
    """Connecting changes nothing: `found_live_v` is the level if the output was on, else None."""

    def __init__(self, settings: BiasSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._tags = itertools.cycle(range(1, 256))
        self._link = Link("bias source", settings, serial_line_end="\r")
        with on_failure(self._link.close):
            self._link.drain()
            self._identify()
            self._send("*CLS")  # Never *RST, which would drop a live output in one step.
            self.found_live_v = self._live_level_v()

    @property
    def settings(self) -> BiasSettings:
        """Read-only, so that the limits stay those given at construction."""
        return self._settings

    @property
    def level_v(self) -> float:
        """The set voltage, or 0 if the output is off. In compliance the lever sees less."""
        return self._live_level_v() or 0.0

    def in_compliance(self) -> bool:
        """Whether the current limit is holding the voltage down."""
        return self._number(":SENS:CURR:PROT:TRIP?") != 0

    def limit_current(self) -> None:
        """Apply `compliance_a`, as every `ramp_to` does.

        The limit cannot be under 0.1% of the measuring range, which is as someone left it.
        """
        amps = f"{self.settings.compliance_a:.6g}"
        try:
            self._command(f":SENS:CURR:PROT {amps}")
        except _RefusalError as refusal:
            if _TOO_SMALL_FOR_SENSE_RANGE not in refusal.codes:
                raise
            self._command(f":SENS:CURR:RANG {amps}")
            self._command(f":SENS:CURR:PROT {amps}")

    def ramp_to(
        self, volts: float, on_step: OnStep | None = None, rate_v_per_s: float | None = None
    ) -> None:
        """Ramp from wherever the source is, switching it on at 0 V if it is off.

        `on_step` gets each level once it is set, and may raise to stop the ramp there.
        """
        limit_v, fastest = self.settings.limit_v, self.settings.ramp_v_per_s
        if not abs(volts) <= limit_v:
            raise ValueError(f"a bias of {volts:g} V is beyond bias.limit_v, {limit_v:g} V")
        rate = fastest if rate_v_per_s is None else rate_v_per_s
        if not 0 < rate <= fastest:
            raise ValueError(
                f"a ramp's rate must be above 0 and at most bias.ramp_v_per_s, {fastest:g} V/s, "
                f"not {rate:g}"
            )
        level_v = self._live_level_v()
        if level_v is not None and abs(volts) > self._number(":SOUR:VOLT:RANG?"):
            # Someone left it on in a lower range, and changing range makes the output glitch.
            self._ramp(level_v, 0.0, rate, on_step)
            self._set(":OUTP", 0)
            level_v = None
        if level_v is None:
            self._switch_on_at_zero()
        else:
            self.limit_current()
        self._ramp(level_v or 0.0, volts, rate, on_step)

    def ramp_off(self, on_step: OnStep | None = None) -> None:
        """Ramp to 0 V and switch off, whatever happens meanwhile.

        An interrupt, or an error in `on_step`, is raised only once the output is off.
        """
        held: list[BaseException] = []
        failures = 0

        def step(level_v: float) -> None:
            nonlocal failures
            failures = 0  # A poor link is put up with as long as the level keeps falling.
            try:
                if on_step is not None and not held:
                    on_step(level_v)
            except Exception as error:
                held.append(error)

        while True:
            try:
                self._ramp(self.level_v, 0.0, self.settings.ramp_v_per_s, step)
                self._set(":SOUR:VOLT", 0)  # in case it was switched off by hand at some level
                self._set(":OUTP", 0)
                break
            except Exception as error:
                failures += 1
                if failures == ATTEMPTS:
                    raise DeviceError(
                        f"the bias may still be on: ramp it down by hand ({error})"
                    ) from error
                if not isinstance(error, DeviceError):
                    held.append(error)  # Not ours: perhaps from a signal handler.
            except BaseException as interrupt:
                held.append(interrupt)
        if held:
            raise held[0]

    def close(self) -> None:
        """Ramp off, then release the instrument even if that failed."""
        if self._link.is_open:
            with on_failure(self._link.close):
                self.ramp_off()
            self._link.close()

    def _identify(self) -> None:
        def ask() -> str:
            # Plainly: a device that is not ours should be sent nothing but this.
            self._send("*IDN?")
            return self._link.receive(lambda line: line.count(",") == 3 and ";" not in line)

        # Half a message, left by a program that was killed, spoils the first try.
        reply = _retried(ask)
        maker, model, serial, firmware = (part.strip() for part in reply.split(","))
        if "KEITHLEY" not in maker.upper() or "2400" not in model:
            raise DeviceError(
                f"the {self._link.name} is not a Keithley 2400 but {reply!r}: check bias.resource"
            )
        self.identity = {"model": "Keithley 2400", "serial": serial, "firmware": firmware}

    def _live_level_v(self) -> float | None:
        output, function, level = self._ask(":OUTP?", ":SOUR:FUNC?", ":SOUR:VOLT?")
        if self._parse(output) == 0:
            return None
        if not function.startswith("VOLT"):
            raise DeviceError(
                f"the {self._link.name} is on and sourcing current: bring it to zero by hand"
            )
        return self._parse(level)

    def _switch_on_at_zero(self) -> None:
        self._command(":SOUR:FUNC VOLT")
        self._command(":SOUR:VOLT:MODE FIX")
        self._set(":SOUR:VOLT", 0)
        # First, because the 200 V range is refused while more than 105 mA is allowed.
        self.limit_current()
        self._command(f":SOUR:VOLT:RANG {self.settings.limit_v:.6g}")
        # Off then means 0 V. An open relay would leave the electrode floating.
        self._command(":OUTP:SMOD NORM")
        self._set(":OUTP", 1)

    def _ramp(self, from_v: float, to_v: float, rate: float, on_step: OnStep | None) -> None:
        span_v = to_v - from_v
        steps = math.ceil(abs(span_v) / self.settings.step_v)
        for remaining in reversed(range(steps)):
            # Waiting first keeps the rate across back-to-back ramps too.
            self._clock.sleep(abs(span_v) / steps / rate)
            level_v = to_v - span_v * remaining / steps
            self._set(":SOUR:VOLT", level_v)
            if on_step is not None:
                on_step(level_v)

    def _set(self, header: str, value: float) -> None:
        (reply,) = self._command(f"{header} {value:.7g}", f"{header}?")
        if abs(self._parse(reply) - value) > _READ_BACK_TOLERANCE_V:
            raise DeviceError(f"the {self._link.name} reads back {header} {reply}, not {value:g}")

    def _command(self, command: str, *queries: str) -> list[str]:
        """Send a command, then the queries. A refusal shows only in the error queue."""
        self._send(command)
        *replies, entry = self._ask(*queries, ":SYST:ERR?")
        errors = {}
        for _ in range(_ERROR_QUEUE_LENGTH):
            code = self._parse(entry.partition(",")[0])
            if code == 0:
                break
            if code not in _HARMLESS_ERRORS:
                errors[code] = entry
            (entry,) = self._ask(":SYST:ERR?")
        if errors:
            reasons = "; ".join(errors.values())
            raise _RefusalError(f"the {self._link.name} refused {command}: {reasons}", set(errors))
        return replies

    def _number(self, query: str) -> float:
        return self._parse(self._ask(query)[0])

    def _ask(self, *queries: str) -> list[str]:
        return _retried(lambda: self._exchange(queries))

    def _exchange(self, queries: tuple[str, ...]) -> list[str]:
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

    def _parse(self, reply: str) -> float:
        try:
            value = float(reply)
        except ValueError:
            value = math.nan
        if not abs(value) < 9e37:  # SCPI writes "no value" as 9.91e37.
            raise DeviceError(f"the {self._link.name} answered {reply!r} in place of a number")
        return value


def _retried(ask: Callable[[], T]) -> T:
    for _ in range(ATTEMPTS - 1):
        try:
            return ask()
        except NoReplyError:
            continue
    return ask()
