"""What any simulated board shows of itself, and the NI R Series board with its register bus."""

from firmware import registers
from simulator.world import World

_BY_ADDRESS = {register.address: register for register in registers.REGISTERS.values()}


class RioError(Exception):
    """Carries a negative NiFpga status."""


class BoardState:
    """Like a real board, it goes on driving after its last session has closed."""

    def __init__(self, name: str, world: World) -> None:
        self.name = name
        self.open_sessions = 0
        self.dead = False
        self.version = world.board.read("version")
        self._world = world
        self._last_seen: tuple[bool, float] | None = None

    @property
    def running(self) -> bool:
        return self._world.board.running

    @property
    def enabled(self) -> bool:
        return self._last_seen[0] if self._last_seen else bool(self._world.board.read("enable"))

    @property
    def drive_v(self) -> float:
        return self._last_seen[1] if self._last_seen else self._world.drive_v

    def freeze(self) -> None:
        """Keep the state readable after the logic behind it is freed."""
        self._last_seen = self.enabled, self.drive_v


class SimulatedBoard(BoardState):
    implicit_enable_removed = False
    """A bitfile built so cannot be reset, nor reached before it runs."""

    def run(self) -> None:
        self._world.board.running = True

    def reset(self) -> None:
        if self.implicit_enable_removed:
            raise RioError(-61211)
        self._world.board.reset()
        self._world.board.running = False

    def read(self, address: int, host_type: str) -> int:
        name = self._register(address, host_type).name
        return self.version if name == "version" else self._world.board.read(name)

    def write(self, address: int, host_type: str, value: int) -> None:
        """Nothing is checked on the real bus either: too many bits wrap, indicators ignore it."""
        register = self._register(address, host_type)
        if register.access == "control":
            self._world.board.write(register.name, register.wrap(value))

    def _register(self, address: int, host_type: str) -> registers.Register:
        if self.implicit_enable_removed and not self.running:
            raise RioError(-61214)
        if address not in _BY_ADDRESS or _BY_ADDRESS[address].host_type != host_type:
            raise RioError(-52005)  # invalid parameter
        return _BY_ADDRESS[address]
