"""A simulated NI 6366 with its driver's task model. Error codes are NI-DAQmx's."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simulator.devices.clock import VirtualClock
from simulator.world import Capture, World

TIMEBASE_HZ = 100e6
MAX_RATE_HZ = 2e6
RANGES_V = (1.0, 2.0, 5.0, 10.0)
WIRED_INPUTS = ["ai0", "ai1", "ai2"]  # I, Q, drive monitor
WIRED_TRIGGER = "PFI0"

# Each input's own calibration, so that code which ignores the coefficients is wrong here too.
_OFFSETS_V = (4e-4, -7e-4, 9e-4)
_GAINS = (1.003, 1.006, 1.004)
_READ_STEP_S = 0.01


class DaqmxError(Exception):
    """A negative status, with the text that DAQmxGetExtendedErrorInfo will give."""

    def __init__(self, code: int, text: str, samples_read: int = 0) -> None:
        super().__init__(text)
        self.code = code
        self.samples_read = samples_read


@dataclass(eq=False)
class Task:
    """Either a finite analog record or a count of edges."""

    name: str
    requested_v: dict[str, float] = field(default_factory=dict)  # by input, in order
    counter: str = ""
    terminal: str = ""  # of the start trigger, or of the edges to count
    requested_hz: float = 1000.0
    samples: int = 1000
    auto_start: bool = True
    committed: bool = False
    running: bool = False
    edges: int = 0
    buffer: NDArray[np.int16] | None = None
    capture: Capture | None = None
    position: int = 0
    faults: Collection[str] = ()


class SimulatedDaq:
    """The card. `records` counts the records that were read to their end."""

    model = "USB-6366 (simulated)"
    serial = 0x51A0_0001

    def __init__(self, name: str, world: World, clock: VirtualClock) -> None:
        self.name = name
        self.dead = False
        self.counter_stuck = False
        """The count of available samples stays at 0, though they come and can be read."""
        self.records = 0
        self.on_arm = lambda: None
        self._world = world
        self._clock = clock
        self._tasks: list[Task] = []

    @property
    def open_tasks(self) -> int:
        return len(self._tasks)

    @property
    def running(self) -> bool:
        """Whether a record is armed or under way."""
        return any(task.running and task.requested_v for task in self._tasks)

    def edge(self, faults: Collection[str] = ()) -> None:
        """A rising edge on the wired terminal. A record under way ignores it."""
        for task in self._tasks:
            if task.running and task.terminal == f"/{self.name}/{WIRED_TRIGGER}":
                task.edges += 1
                if task.requested_v and task.capture is None:
                    self._begin(task)
                    task.faults = faults
                    if "extra_trigger" in faults:
                        self._clock.after(task.samples / self.rate_hz(task) / 2, self.edge)

    def die(self) -> None:
        """Be unplugged: from now on every call fails, stop and clear included."""
        self.dead = True
        for task in self._tasks:
            self.stop(task)

    def create_task(self, name: str) -> Task:
        if any(task.name == name for task in self._tasks):
            raise DaqmxError(-200089, f"There is already a task called {name}.")
        self._tasks.append(Task(name))
        return self._tasks[-1]

    def clear(self, task: Task) -> None:
        self.stop(task)
        self._tasks.remove(task)

    def change(self, task: Task, **properties: object) -> None:
        if task.running:
            raise DaqmxError(-200557, "That property cannot be set while the task is running.")
        vars(task).update(properties, committed=False)

    def add_input(self, task: Task, channel: str, range_v: float) -> None:
        self.change(task, requested_v=task.requested_v | {self._own(channel, "ai[0-7]"): range_v})

    def add_counter(self, task: Task, channel: str) -> None:
        self.change(task, counter=self._own(channel, "ctr[0-3]"))

    def rate_hz(self, task: Task) -> float:
        if task.requested_hz > MAX_RATE_HZ:
            raise DaqmxError(-200081, "The sample rate is above the device's maximum.")
        return TIMEBASE_HZ / round(TIMEBASE_HZ / task.requested_hz)

    def range_v(self, task: Task, channel: str) -> float:
        requested_v = task.requested_v[channel.rpartition("/")[2]]
        if requested_v > RANGES_V[-1]:
            raise DaqmxError(-200077, "The input range is not supported.")
        return min(range_v for range_v in RANGES_V if range_v >= requested_v)

    def scaling(self, task: Task, channel: str) -> list[float]:
        index = int(channel[-1]) % 3
        return [_OFFSETS_V[index], _GAINS[index] * self.range_v(task, channel) / 32768, 0.0, 0.0]

    def commit(self, task: Task) -> None:
        """Check the settings and reserve the hardware, as late as the real driver may."""
        if task.committed:
            return
        if task.terminal and not re.fullmatch(rf"/{self.name}/PFI(\d|1[0-5])", task.terminal):
            raise DaqmxError(-89120, f"There is no terminal {task.terminal}.")
        for other in self._tasks:
            if other is not task and other.committed and other.counter == task.counter:
                raise DaqmxError(-50103, f"The resource is reserved by task {other.name}.")
        if not task.counter:
            self.rate_hz(task)
            for channel in task.requested_v:
                self.range_v(task, channel)
            if task.samples < 2:
                raise DaqmxError(-200077, "A finite record needs at least 2 samples.")
            if list(task.requested_v) != WIRED_INPUTS:
                raise DaqmxError(-200077, "The simulated rig has I, Q, monitor on ai0, ai1, ai2.")
            try:
                task.buffer = np.empty((3, task.samples), np.int16)
            except MemoryError:
                raise DaqmxError(-50352, "There is not enough memory for the record.") from None
        task.committed = True

    def start(self, task: Task) -> None:
        if task.running:
            raise DaqmxError(-200479, "The task is already running.")
        self.commit(task)
        task.running, task.edges, task.position, task.faults = True, 0, 0, ()
        if task.counter:
            return
        if task.terminal:
            self.on_arm()
        else:
            self._begin(task)

    def stop(self, task: Task) -> bool:
        """Returns whether that cut a record short."""
        early = task.capture is not None and not task.capture.done
        if task.capture is not None:
            task.capture.cancel()
        task.running, task.capture = False, None
        return early

    def available(self, task: Task) -> int:
        filled = 0 if task.capture is None else task.capture.filled
        if "overflow" in task.faults and filled > task.samples // 2:
            raise DaqmxError(-200361, "The device's memory overflowed.")
        return filled - task.position

    def counted(self, task: Task) -> int:
        """The available samples, as the card reports them."""
        available = self.available(task)
        return 0 if self.counter_stuck else available

    def is_done(self, task: Task) -> bool:
        return not task.running or self.available(task) + task.position == task.samples

    def read(self, task: Task, samples: int, timeout_s: float, out: NDArray[np.int16]) -> int:
        """Fill the flat array `out` channel after channel; return the samples per channel."""
        if not task.running:
            if not task.auto_start:
                raise DaqmxError(-200473, "The task is not started, and auto start is off.")
            self.start(task)
        if task.position + samples > task.samples:
            raise DaqmxError(-200278, "The read goes beyond the last sample of the record.")
        deadline_s = self._clock.now() + timeout_s
        while self.available(task) < samples and self._clock.now() < deadline_s:
            self._clock.spend(_READ_STEP_S)

        count = min(samples, self.available(task))
        if "short_read" in task.faults or "read_timeout" in task.faults:
            count = count * 2 // 3
        if task.capture is not None:
            # As on the real card, a partial read is packed end to end and spoils the rows.
            part = task.capture.data[:, task.position : task.position + count]
            out[: 3 * count].reshape(3, count)[:] = part
        task.position += count
        if count < samples and "short_read" not in task.faults:
            raise DaqmxError(-200284, "Some or all of the samples are not yet acquired.", count)
        self.records += task.position == task.samples
        return count

    def _begin(self, task: Task) -> None:
        scaling = [tuple(self.scaling(task, channel)[:2]) for channel in task.requested_v]
        task.capture = self._world.capture(
            None, self.rate_hz(task), task.samples, scaling, out=task.buffer
        )

    def _own(self, channel: str, pattern: str) -> str:
        device, _, name = channel.partition("/")
        if device != self.name:
            raise DaqmxError(-200220, f"There is no device {device}.")
        if not re.fullmatch(pattern, name):
            raise DaqmxError(-200170, f"There is no channel {channel}.")
        return name
