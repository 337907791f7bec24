"""A simulated Keithley of the 2400 series, wired to the electrode that faces the lever."""

import math
from collections import deque

from simulator.devices.clock import VirtualClock
from simulator.devices.instrument import Instrument
from simulator.world import World

# By model, the top of each voltage range. Then each range's step, and the most current on it.
_RANGES_V = {
    "2400": (0.21, 2.1, 21.0, 210.0),
    "2401": (0.21, 2.1, 21.0),
    "2410": (0.21, 2.1, 21.0, 1100.0),
}
_STEPS_PER_V = {0.21: 200_000, 2.1: 20_000, 21.0: 2000, 210.0: 200, 1100.0: 20}
_MOST_AMPS = {210.0: 0.105, 1100.0: 0.021}
_SENSE_RANGES_A = tuple(1.05 * 10.0**power for power in range(-6, 1))
_ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -113: "Undefined header",
    -222: "Parameter data out of range",
    -224: "Illegal parameter value",
    -410: "Query interrupted",
    -420: "Query unterminated",
    802: "OUTPUT blocked by output enable",
    822: "Too small for sense range",
    824: "Cannot exceed compliance range",
    826: "Attempt to exceed power limit",
}


class _RefusalError(Exception):
    """Carries the code for the error queue."""


class SimulatedBias(Instrument):
    """The source. It also keeps the worst that it was ever made to do, for tests to inspect."""

    def __init__(self, world: World, clock: VirtualClock) -> None:
        super().__init__(clock)
        self._world = world
        self.become("2400")
        self.scpi = True
        """False is the GPIB protocol 488.1, which only the front panel can change."""
        self.function = "VOLT"
        self.level_v = 0.0
        self.output_on = False
        self.range_v = 21.0
        self.compliance_a = 105e-6
        self.sense_range_a = _sense_range_for(self.compliance_a)
        self.sense_auto = True
        self.leak_ohm = math.inf
        self.output_blocked = False
        self.largest_step_v = 0.0
        self.fastest_v_per_s = 0.0
        self.highest_v = 0.0
        self._sag = 0.0
        self._applied_v = 0.0
        self._applied_at_s = clock.now()
        self._event_mask = 0
        self._errors: deque[int] = deque(maxlen=10)
        self._input = b""

    @property
    def volts(self) -> float:
        """What is at the terminals."""
        clamp_a = min(self.compliance_a, math.inf if self.sense_auto else self.sense_range_a)
        most_v = clamp_a * self.leak_ohm
        return max(-most_v, min(self._applied_v * (1 - self._sag), most_v))

    def become(self, model: str) -> None:
        self.identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model},0000000,simulated"
        self._ranges_v = _RANGES_V[model]

    def leave_on(self, level_v: float) -> None:
        """Be as somebody left it."""
        self.range_v = self._range_for(level_v)
        self.level_v = self._applied_v = level_v
        self.output_on = True
        self._apply()

    @property
    def sag(self) -> float:
        """The share of the set voltage that a leak takes. Above 0, the source is in compliance."""
        return self._sag

    @sag.setter
    def sag(self, sag: float) -> None:
        self._sag = sag
        self._apply()

    def leave_stale_reply(self) -> None:
        """Hold an answer that nobody read: off, and at 0 V."""
        self._reply(f"{self._event_mask};0;VOLT;+0.000000E+00\n".encode())

    def before_read(self) -> None:
        if self.replies or self.dead:
            return
        if self.scpi:
            self._errors.append(-420)
        elif self.output_on:  # Under 488.1, a read that follows no query is taken for READ?.
            self._reply(f"{self.volts:+.6E},+0.000000E+00,+9.910000E+37,+0.0E+00,+0E+00\n".encode())
        else:
            self.dead = True  # until it is switched off and on

    def clear(self) -> None:
        super().clear()
        self._input = b""

    def write(self, data: bytes) -> None:
        *messages, self._input = (self._input + data).split(b"\n")
        for message in messages:
            if self.replies:
                self._errors.append(-410)
            answers = []
            try:
                if not self.scpi and b"?" in message and b";" in message:
                    raise _RefusalError(-102)
                for unit in message.decode("latin-1").upper().split(";"):
                    header, _, argument = unit.strip().partition(" ")
                    if header.endswith("?"):
                        answers.append(self._answer(_short_form(header[:-1])))
                    else:
                        self._obey(_short_form(header), argument.strip())
                        self._apply()
            except _RefusalError as refusal:  # The rest of the message is dropped, silently.
                self._errors.append(refusal.args[0])
            if answers:
                self._reply(";".join(answers).encode() + b"\n")

    def _answer(self, header: str) -> str:
        match header:
            case "*IDN":
                return self.identity
            case "*ESE":
                return str(self._event_mask)
            case "SYST:ERR":
                code = self._errors.popleft() if self._errors else 0
                return f'{code},"{_ERRORS.get(code, "No error")}"'
            case "SYST:MEP":
                return str(int(self.scpi))
            case "OUTP":
                return str(int(self.output_on))
            case "SOUR:FUNC":
                return self.function
            case "SOUR:VOLT":
                return f"{self.level_v:+.6E}"
            case "SOUR:VOLT:RANG":
                return f"{self.range_v:.2f}"
            case "SENS:CURR:PROT:TRIP":
                return str(int(self.volts != self._applied_v))
        raise _RefusalError(-113)

    def _obey(self, header: str, argument: str) -> None:
        match header:
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self.output_on, self.level_v, self.range_v = False, 0.0, 21.0
            case "*ESE":
                self._event_mask = round(_number(argument, 0, 255))
            case "SOUR:FUNC":
                self.function = _choice(argument, "VOLT", "CURR")
            case "SOUR:VOLT:MODE":
                _choice(argument, "FIX")
            case "OUTP:SMOD":
                _choice(argument, "HIMP", "NORM", "ZERO", "GUAR")
            case "SOUR:VOLT":
                level_v = _number(argument, -self.range_v, self.range_v)
                steps_per_v = _STEPS_PER_V[self.range_v]
                self.level_v = round(level_v * steps_per_v) / steps_per_v
            case "SOUR:VOLT:RANG":
                most_v = self._ranges_v[-1]
                range_v = self._range_for(_number(argument, -most_v, most_v))
                _check_power(range_v, self.compliance_a)
                self.range_v = range_v
                self.level_v = max(-self.range_v, min(self.level_v, self.range_v))
            case "SENS:CURR:PROT":
                amps = _number(argument, 1e-9, 1.05)
                _check_power(self.range_v, amps)
                if amps < 0.95e-3 * self.sense_range_a:  # 0.1% of the range's nominal value
                    raise _RefusalError(822)
                self.compliance_a = amps
                self.sense_range_a = min(self.sense_range_a, _sense_range_for(amps))
            case "SENS:CURR:RANG":
                range_a = _sense_range_for(_number(argument, 0, 1.05))
                if range_a > _sense_range_for(self.compliance_a):
                    raise _RefusalError(824)
                self.sense_range_a, self.sense_auto = range_a, False
            case "OUTP":
                on = _choice(argument, "0", "1", "OFF", "ON") in ("1", "ON")
                if on and self.output_blocked:
                    raise _RefusalError(802)
                self.output_on = on
            case _:
                raise _RefusalError(-113)

    def _range_for(self, level_v: float) -> float:
        return min(range_v for range_v in self._ranges_v if range_v >= abs(level_v))

    def _apply(self) -> None:
        applied_v = self.level_v if self.output_on else 0.0
        if step_v := abs(applied_v - self._applied_v):
            elapsed_s = self._clock.now() - self._applied_at_s
            rate = step_v / elapsed_s if elapsed_s else math.inf
            self.largest_step_v = max(self.largest_step_v, step_v)
            self.fastest_v_per_s = max(self.fastest_v_per_s, rate)
            self._applied_v, self._applied_at_s = applied_v, self._clock.now()
        self.highest_v = max(self.highest_v, abs(applied_v))
        if self._world.bias_v != self.volts:
            self._world.bias_v = self.volts


def _short_form(header: str) -> str:
    """SCPI shortens a long word to four letters, or to three if the fourth is a vowel."""
    words = header.lstrip(":").split(":")
    return ":".join(w if len(w) <= 4 else w[: 3 if w[3] in "AEIOU" else 4] for w in words)


def _number(argument: str, low: float, high: float) -> float:
    try:
        value = float(argument)
    except ValueError:
        raise _RefusalError(-104) from None
    if not low <= value <= high:
        raise _RefusalError(-222)
    return value


def _choice(argument: str, *choices: str) -> str:
    if _short_form(argument) not in choices:
        raise _RefusalError(-224)
    return _short_form(argument)


def _sense_range_for(amps: float) -> float:
    return min(range_a for range_a in _SENSE_RANGES_A if range_a >= amps * (1 - 1e-9))


def _check_power(range_v: float, compliance_a: float) -> None:
    if compliance_a > _MOST_AMPS.get(range_v, math.inf):
        raise _RefusalError(826)
