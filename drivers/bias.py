"""The bias source, a Keithley 2400, 2401 or 2410, through PyVISA. It is only ever ramped."""

import math
from collections.abc import Callable

from pydantic import Field

from drivers.base import Driver, on_failure
from drivers.clock import Clock
from drivers.errors import DeviceError
from drivers.keithley import Keithley, RefusalError
from drivers.visa import ATTEMPTS, Link, VisaSettings

_TOO_SMALL_FOR_SENSE_RANGE = 822

OnStep = Callable[[float], object]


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
        self._link = Link("bias source", settings, serial_line_end="\r")
        with on_failure(self._link.close):
            self._source = Keithley(self._link)
            self.identity = self._source.identity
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

        The measuring range, which is as someone left it, must match: a lower one would clamp the
        current itself. It cannot be set above the limit, nor the limit under 0.1% of it.
        """
        amps = f"{self.settings.compliance_a:.6g}"
        limit, measuring_range = f":SENS:CURR:PROT {amps}", f":SENS:CURR:RANG {amps}"
        try:
            self._source.command(limit)
        except RefusalError as refusal:
            if _TOO_SMALL_FOR_SENSE_RANGE not in refusal.codes:
                raise
            self._source.command(measuring_range)
            self._source.command(limit)
        else:
            self._source.command(measuring_range)

    def ramp_to(
        self, volts: float, on_step: OnStep | None = None, rate_v_per_s: float | None = None
    ) -> None:
        """Ramp from wherever the source is, switching it on at 0 V if it is off.

        `on_step` gets each level once it is set, and may raise to stop the ramp there.
        """
        limit_v, fastest = self.settings.limit_v, self.settings.ramp_v_per_s
        if not abs(volts) <= limit_v:
            raise ValueError(f"a bias of {volts:g} V is beyond bias.limit_v, {limit_v:g} V")
        if abs(volts) > (model := self._source.model).most_v:
            raise DeviceError(
                f"a {model.name} gives at most {model.most_v:g} V, not {abs(volts):g} V: "
                "lower setup.bias_v"
            )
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
        failures, lowest_v = 0, math.inf

        def reached(level_v: float) -> float:
            """A poor link is put up with as long as the level keeps falling."""
            nonlocal failures, lowest_v
            if abs(level_v) < lowest_v:
                failures, lowest_v = 0, abs(level_v)
            return level_v

        def step(level_v: float) -> None:
            reached(level_v)
            try:
                if on_step is not None and not held:
                    on_step(level_v)
            except Exception as error:
                held.append(error)

        while True:
            try:
                self._ramp(reached(self.level_v), 0.0, self.settings.ramp_v_per_s, step)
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

    def _live_level_v(self) -> float | None:
        output, function, level = self._source.ask(":OUTP?", ":SOUR:FUNC?", ":SOUR:VOLT?")
        if self._source.number(output) == 0:
            return None
        if not function.startswith("VOLT"):
            raise DeviceError(
                f"the {self._link.name} is on and sourcing current: bring it to zero by hand"
            )
        return self._source.number(level)

    def _switch_on_at_zero(self) -> None:
        self._source.command(":SOUR:FUNC VOLT")
        self._source.command(":SOUR:VOLT:MODE FIX")
        self._set(":SOUR:VOLT", 0)
        # First, because the highest range is refused while much current is allowed.
        self.limit_current()
        range_v = min(self.settings.limit_v, self._source.model.most_v)
        self._source.command(f":SOUR:VOLT:RANG {range_v:.6g}")
        # Off then means 0 V. An open relay would leave the electrode floating.
        self._source.command(":OUTP:SMOD NORM")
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
        (reply,) = self._source.command(f"{header} {value:.7g}", f"{header}?")
        # The source rounds a level: allow half a step, with a little to spare.
        if abs(self._source.number(reply) - value) > 0.6 * self._source.model.resolution_v:
            raise DeviceError(f"the {self._link.name} reads back {header} {reply}, not {value:g}")

    def _number(self, query: str) -> float:
        return self._source.number(self._source.ask(query)[0])
