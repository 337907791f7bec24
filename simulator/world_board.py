"""The feedback board as the world holds it: the emulator or the Verilog, running or stopped."""

from collections.abc import Callable
from typing import SupportsIndex

import numpy as np

from firmware.fast import FastBoard
from firmware.hdl import HdlBoard
from firmware.redpitaya.hdl import HdlTop
from firmware.registers import REGISTERS, VERSION
from simulator.closed_loop import Logic
from simulator.settings import SimSettings
from simulator.trace import BLOCK


class WorldBoard:
    """The board's registers. Every access happens at the world's present time."""

    def __init__(self, settings: SimSettings, catch_up: Callable[[], None]) -> None:
        self.catch_up = catch_up
        self._raw_per_v = settings.converters.output_raw_per_v
        self._running = False
        # The idle clocks between samples change nothing, so the Verilog is run without them.
        self._hdl = HdlBoard() if settings.board == "hdl" and not settings.whole_top_level else None
        emulator, stopped = FastBoard(), FastBoard()
        self._registers = self._hdl or emulator
        setpoints = np.zeros((3, BLOCK), np.int32)
        self._emulator = Logic(emulator.memory, emulator.table, setpoints)
        # While the logic is stopped the samples go to a board that is never enabled.
        self._stopped = Logic(stopped.memory, stopped.table, setpoints)
        self.may_trigger = False
        """The trigger can rise only with the first sample after a command."""

    @property
    def running(self) -> bool:
        """While False, the logic takes no samples and the drive is 0."""
        return self._running

    @running.setter
    def running(self, running: bool) -> None:
        self.catch_up()
        self._running = bool(running)
        self.may_trigger = True

    def write(self, name: str, raw: SupportsIndex) -> None:
        self.catch_up()
        self._registers.write(name, raw)
        self.may_trigger |= name == "fire"

    def read(self, name: str) -> int:
        if REGISTERS[name].access == "indicator":
            self.catch_up()
        return self._registers.read(name)

    def reset(self) -> None:
        self.catch_up()
        self._registers.reset()

    @property
    def enabled(self) -> bool:
        """Whether the board may drive. If not, its player, watchdog and trip are at rest too."""
        return self._running and bool(self._registers.read("enable"))

    @property
    def drive_v(self) -> float:
        return self._registers.read("live_drive") / self._raw_per_v if self.enabled else 0.0

    @property
    def triggers(self) -> int:
        return self._registers.read("trigger_count")

    @property
    def wiring(self) -> tuple[Logic, tuple[int, int] | None]:
        """What the kernel is to step: the emulator's arrays, and the link to the Verilog if any."""
        if not self._running:
            return self._stopped, None
        return self._emulator, self._hdl.link if self._hdl else None


class TopLevelBoard(WorldBoard):
    """A Red Pitaya's whole top level. Its registers are reached over its own bus, not from here."""

    def __init__(self, settings: SimSettings, catch_up: Callable[[], None]) -> None:
        super().__init__(settings, catch_up)
        self.top = HdlTop()

    def read(self, name: str) -> int:
        return {"enable": self.top.around.enabled, "version": VERSION}[name]

    @property
    def enabled(self) -> bool:
        """Its recorder needs every sample as well."""
        return bool(self.top.around.enabled or self.top.around.recording)

    @property
    def drive_v(self) -> float:
        return float(self.top.around.drive / self._raw_per_v)

    @property
    def triggers(self) -> int:
        return int(self.top.around.triggers)

    @property
    def wiring(self) -> tuple[Logic, tuple[int, int] | None]:
        return self._emulator, self.top.link
