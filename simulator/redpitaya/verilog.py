"""The Red Pitaya's compiled top level in the world: the lever is at its pins."""

from collections.abc import Collection

from firmware.errors import HdlError, SettingError
from firmware.redpitaya.layout import MAP, SAMPLE_RATE_HZ
from simulator.devices.clock import VirtualClock
from simulator.world_board import TopLevelBoard

_LONGEST_ACCESS = 100
_RESET_SAMPLES = _TRIGGER_SAMPLES = 3


class VerilogTop:
    """An access takes the world's time, since the bus and the loop share a clock."""

    def __init__(self, board: TopLevelBoard, clock: VirtualClock) -> None:
        self._board, self._clock, self._top = board, clock, board.top
        self.ring = board.top.ring

    def reset(self) -> None:
        self._board.running = True
        for level in (1, 0):
            self._top.around.reset = level
            self._run(_RESET_SAMPLES)

    def read(self, address: int) -> int:
        return self._access(address, None)

    def write(self, address: int, word: int) -> None:
        self._access(address, word)
        if address == MAP["fire"].address:
            self._run(_TRIGGER_SAMPLES)

    def loop_back(self) -> None:
        raise SettingError("the simulated loop-back cable needs sim.board=emulator")

    def edge(self, faults: Collection[str] = ()) -> None:
        """The Verilog's recorder has its own trigger, and takes no faults."""

    def _access(self, address: int, word: int | None) -> int:
        around = self._top.around
        self._board.catch_up()
        self._top.begin(address, word)
        for _ in range(_LONGEST_ACCESS):
            self._run(1)
            if not around.busy:
                break
        if around.busy or around.response or around.violations:
            raise HdlError(f"the top level broke the AXI protocol, at address {address:#x}")
        return int(around.read_data)

    def _run(self, samples: int) -> None:
        for _ in range(samples):
            self._board.may_trigger = True
            self._clock.spend(1 / SAMPLE_RATE_HZ)
            self._board.catch_up()
