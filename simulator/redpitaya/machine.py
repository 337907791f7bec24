"""The simulated board as its agent sees it, and the network between that agent and the driver."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, cast

from firmware.redpitaya import layout
from firmware.redpitaya.agent import Agent, Linux
from firmware.registers import REGISTERS
from simulator.devices.board import BoardState
from simulator.devices.clock import VirtualClock
from simulator.faults import Injector, TransferError
from simulator.redpitaya.emulated import EmulatedTop
from simulator.redpitaya.verilog import VerilogTop
from simulator.settings import SimSettings
from simulator.world import World
from simulator.world_board import TopLevelBoard

SIMULATION_BITSTREAM = Path(__file__).with_name("simulation_only.bit")


class SimulatedRedPitaya(BoardState):
    """Stands in for `agent.Linux`. `facts` is what it says of itself."""

    open_tasks = 0

    def __init__(self, world: World, clock: VirtualClock, faults: Injector) -> None:
        super().__init__("simulated", world)
        self.facts: dict[str, Any] = {
            "model": "z10_125",
            "os": "Version: 2.07",
            "serial": "simulated",
            "reserved": [(layout.RING_BASE, 2 << 20)],
        }
        self.round_trips = self.bytes_moved = 0
        self.clock, self.faults = clock, faults
        pins = world.board
        self.top = (
            VerilogTop(pins, clock) if isinstance(pins, TopLevelBoard) else EmulatedTop(world)
        )

    def edge(self, faults: Collection[str] = ()) -> None:
        self.top.edge(faults)

    def die(self) -> None:
        """Lose the network. The logic runs on."""
        self.dead = True

    def dial(self) -> "SimulatedConnection":
        return SimulatedConnection(self, self._world.settings)

    def claim(self) -> None:
        """Only the rig that made it can reach it."""

    def describe(self) -> dict[str, Any]:
        return self.facts

    def configure(self, bitstream: bytes) -> None:
        self.top.reset()

    def words(self, base: int, size: int) -> Any:
        _require_within(base, size, layout.REGISTER_BASE, layout.REGISTER_BYTES)
        return self

    def memory(self, base: int, size: int) -> memoryview:
        _require_within(base, size, *self.facts["reserved"][0])
        return self.top.ring.data.cast("B")[:size]

    def __getitem__(self, index: int) -> int:
        is_version = 4 * index == REGISTERS["version"].address
        return self.version if is_version else self.top.read(4 * index)

    def __setitem__(self, index: int, word: int) -> None:
        self.top.write(4 * index, word)


class SimulatedConnection:
    """Runs the agent in this process, and charges each message to the rig's clock."""

    def __init__(self, board: SimulatedRedPitaya, settings: SimSettings) -> None:
        self._board, self._settings = board, settings
        self._agent: Agent | None = Agent(cast(Linux, board))
        board.open_sessions += 1

    def exchange(self, request: bytes, timeout_s: float) -> bytes:
        board = self._board
        try:
            board.faults.on_call()
        except TransferError as error:
            raise ConnectionError("the connection was lost") from error
        if board.dead or self._agent is None:
            board.clock.spend(timeout_s)
            raise ConnectionError(f"no answer came within {timeout_s:g} s")
        board.round_trips += 1
        self._carry(request)
        reply = self._agent.answer(request)
        self._carry(reply)
        return reply

    def close(self) -> None:
        agent, self._agent = self._agent, None
        if agent is not None:
            self._board.open_sessions -= 1
            if not self._board.dead:
                agent.leave()

    def _carry(self, message: bytes) -> None:
        self._board.bytes_moved += len(message)
        one_way_s = 1e-3 * self._settings.link_round_trip_ms / 2
        self._board.clock.spend(one_way_s + len(message) / (1e6 * self._settings.link_mb_per_s))


def _require_within(base: int, size: int, start: int, room: int) -> None:
    if base != start or size > room:
        raise OSError(f"there is nothing to map at {base:#x} for {size} bytes")
