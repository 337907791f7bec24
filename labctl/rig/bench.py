"""What stands under a rig's devices: a lock on real ones, or a simulated world."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Protocol, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel

from drivers import BiasSource, Board, Clock, Daq, Gauge, WallClock
from drivers.host import staying_awake
from labctl.errors import InputError, RunError
from labctl.rig.config import RigConfig
from simulator import SimulatedRig

Device = TypeVar("Device", Daq, Board, BiasSource, Gauge)
OnWait = Callable[[], object]


class Bench:
    """One labctl's hold on a rig: the lock on a real one, or the world under a simulated one.

    This is the only place that asks which it is. Devices are opened one by one with `connect`.
    """

    def __init__(self, config: RigConfig, seed: int | None = None, stream: int = 0) -> None:
        self.config = config
        self.seed: int | None = None
        self.simulation: SimulatedRig | None = None
        self.clock: Clock = WallClock()
        self._board: Board | None = None
        self._held = ExitStack()
        try:
            if config.simulated:
                self.seed = drawn_seed(seed)
                simulation = SimulatedRig(config.sim, config.faults, self.seed, stream)
                self.simulation = self._held.enter_context(simulation)
                self.clock = simulation.clock
            else:
                # By device, so that two rig files for one bench exclude each other too.
                for name in filter(None, (config.daq.lock_name, config.board.lock_name)):
                    self._held.enter_context(locked(name, f"the rig {config.name!r}"))
                self._held.enter_context(staying_awake())
        except BaseException:
            self._held.close()
            raise

    def connect(self, driver: type[Device], section: str) -> Device:
        """Open the device of one section of the rig file. The caller closes it."""
        settings: BaseModel = getattr(self.config, section)
        values = settings.model_dump()
        if self.simulation:
            values |= self.simulation.connections[section]
        if section == "bias":
            values["limit_v"] = self.config.bias_limit_v
        checked: Any = type(settings)(**values)
        if issubclass(driver, Daq):
            return driver(checked, self.clock, self._board)
        device = driver(checked, self.clock)
        if isinstance(device, Board):
            self._board = device
        return device

    def pace(self, realtime: bool) -> None:
        """Hold a simulated rig to the wall clock, or let it run free. A real one has no choice."""
        if self.simulation and self.simulation.world.paced != realtime:
            self.simulation.world.paced = realtime

    @property
    def keeps_time(self) -> bool:
        """Whether the rig's time passes while the host does other things."""
        return self.simulation is None or self.simulation.world.paced

    def burst(self, shots: int, shot_s: float) -> AbstractContextManager[None]:
        """Simulated faults go by shots, and within this block one trigger plays several."""
        return self.simulation.faults.burst(shots, shot_s) if self.simulation else nullcontext()

    def loop_back(self) -> None:
        """Plug a simulated board's output into its input. A real one has an operator for that."""
        if self.simulation:
            self.simulation.loop_back()

    def before_the_run(self) -> AbstractContextManager[None]:
        """Shots within this block bring no nearer a simulated fault that is set for "shot 1500"."""
        return self.simulation.faults.uncounted() if self.simulation else nullcontext()

    def close(self) -> None:
        self._held.close()


class Devices(Protocol):
    """An open `Rig`, or as much of one as the doctor could open."""

    config: RigConfig
    clock: Clock
    daq: Daq
    board: Board
    bias: BiasSource | None
    gauge: Gauge | None


def drawn_seed(given: int | None) -> int:
    return secrets.randbits(31) if given is None else checked_seed(given)


def checked_seed(seed: int) -> int:
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    return int(seed)


@contextmanager
def locked(name: str, what: str) -> Iterator[None]:
    """Keep every other labctl on this computer from `name`. `what` is for the message."""
    # On Windows each user has a temporary folder of their own, but ProgramData is shared.
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    path = folder / f"labctl-{re.sub(r'[^a-z0-9]+', '-', name.lower())}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{what} is in use by another labctl ({name})") from None
    except OSError as error:
        raise RunError(f"cannot lock {what} with {path}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
