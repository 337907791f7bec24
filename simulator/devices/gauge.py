"""A simulated Pfeiffer TPG 262, with a sensor on channel 1 and none on channel 2."""

from simulator.devices.clock import VirtualClock
from simulator.devices.instrument import Instrument
from simulator.world import World

_ETX, _ENQ, _ACK, _NAK = "\x03", "\x05", "\x06", "\x15"
_UNITS_PER_MBAR = (1.0, 0.750062, 100.0)  # mbar, Torr, Pa
_NO_SENSOR = "5,2.0000E-2"


class SimulatedGauge(Instrument):
    """The controller, just powered up. `unit` and `status` are its own codes."""

    def __init__(self, world: World, clock: VirtualClock) -> None:
        super().__init__(clock)
        self._world = world
        self.unit = 0
        self.status = 0
        self.streaming = True
        self._mnemonic = ""
        self._input = ""
        # The tail of one streamed line and the whole of the next are already in the port.
        self._say("0E-2")
        self._say(self._answer("PRX"))

    def leave_stale_reply(self) -> None:
        """Hold an exchange that nobody read, from when the chamber was open."""
        self._say(_ACK)
        self._say("0,1.0130E+03")

    def before_read(self) -> None:
        if self.streaming and not self.replies:
            self.delay_next_reply(1.0)
            self._say(self._answer("PRX"))

    def write(self, data: bytes) -> None:
        self.streaming = False
        for character in data.decode("latin-1"):
            if character == _ETX:
                self._input = ""
            elif character == _ENQ:
                self._say(self._answer(self._mnemonic) or "0001")
            elif character == "\r":
                self._mnemonic, self._input = self._input, ""
                self._say(_ACK if self._answer(self._mnemonic) else _NAK)
            elif character not in "\n ":
                self._input += character

    def _answer(self, mnemonic: str) -> str:
        """The data line, or "" for a mnemonic that a 262 does not know."""
        match mnemonic:
            case "PR1":
                return f"{self.status},{self._world.pressure_mbar * _UNITS_PER_MBAR[self.unit]:.4E}"
            case "PR2":
                return _NO_SENSOR
            case "PRX":
                return f"{self._answer('PR1')},{_NO_SENSOR}"
            case "UNI":
                return str(self.unit)
            case "TID":
                return "CMR,noSEn"
        return ""

    def _say(self, line: str) -> None:
        self._reply(f"{line}\r\n".encode())
