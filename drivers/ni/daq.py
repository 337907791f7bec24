"""An NI acquisition card, through nidaqmx: finite records of I, Q and the drive monitor."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from drivers.base import on_failure
from drivers.board import Board
from drivers.clock import Clock
from drivers.daq import POLL_S, Daq, DaqKind, record_length
from drivers.errors import DeviceError, RetakeError

_SHORTEST_POLL_S = 0.001
# Waking this long after the record's end usually saves one more poll.
_END_MARGIN_S = 50e-6
# Well above the 50 ppm of the card's timebase plus the slew of the host's clock.
_CLOCK_TOLERANCE = 1e-3

_SPOILED = {
    -200279: ("overflow", "unread samples were overwritten in the host's buffer"),
    -200361: ("overflow", "the card's own buffer overflowed"),
    -200284: ("read timeout", "the read timed out"),
    -200278: ("short read", "the record ended early"),
}
_ADVICE = {
    code: advice
    for codes, advice in [
        ([-200220], "no such device: set daq.device to its name in NI MAX"),
        ([-200170], "no such input or counter: check the channels in [daq]"),
        ([-50103], "another program is using it: close that program"),
        ([-200081, -200332], "it cannot sample three channels that fast: lower daq.rate_hz"),
        ([-200077], "it does not support a range or rate given in [daq]"),
        ([-89120, -89136], "it cannot be triggered from there: check daq.trigger"),
        (
            [-200045, -201003, -88705, -88709, -50405],
            "it has stopped answering: check its cable and power",
        ),
    ]
    for code in codes
}
_task_numbers = itertools.count(1)


class DaqSettings(DaqKind):
    """The [daq] section of a rig file, for the default kind."""

    kind: Literal["ni"] = "ni"
    device: str = Field("Dev1", pattern=r"^[\w-]+$", description="the card's name in NI MAX")
    i_channel: str = Field("ai0", pattern=r"^ai\d+$", description="input wired to I")
    q_channel: str = Field("ai1", pattern=r"^ai\d+$", description="input wired to Q")
    monitor_channel: str = Field("ai2", pattern=r"^ai\d+$", description="input wired to the drive")
    trigger: str = Field(
        "PFI0", pattern=r"^[\w/-]+$", description="terminal wired to the board's trigger"
    )
    trigger_counter: str = Field(
        "ctr0", pattern=r"^(ctr\d+)?$", description='counts edges on the trigger; "" for none'
    )
    signal_range_v: float = Field(5.0, gt=0, description="I and Q stay within plus or minus this")
    monitor_range_v: float = Field(10.0, gt=0, description="the same for the drive monitor")
    turnaround_s: ClassVar[float] = 0.008  # over USB; less in a PCIe or PXI slot
    has_monitor: ClassVar[bool] = True
    wider_range: ClassVar[str] = "raise daq.signal_range_v"

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if len({self.i_channel, self.q_channel, self.monitor_channel}) < 3:
            raise ValueError("i_channel, q_channel and monitor_channel must be different inputs")
        return self

    @property
    def drive_range_v(self) -> float:
        return self.monitor_range_v

    @property
    def address(self) -> str:
        return self.device

    @property
    def lock_name(self) -> str:
        return f"daq-{self.device}"

    @property
    def driver(self) -> type[Daq]:
        return NiDaq


class NiDaq(Daq):
    """The task is started and stopped for each record instead of being retriggerable, so that a
    bad record cannot shift the next one."""

    settings: DaqSettings
    rails_raw = (-32768, 32767)

    def __init__(self, settings: DaqSettings, clock: Clock, board: Board | None = None) -> None:
        super().__init__(settings, clock)
        self.trigger_source = settings.trigger
        self._tasks = ExitStack()
        self._task: Any = None
        self._counter: Any = None
        self._edges_before: int | None = None
        self._shot_samples: int | None = None
        self._programmed: tuple[int, bool] | None = None
        self._armed_samples: int | None = None
        self._earliest_start_s = 0.0
        with on_failure(self.close), self._translated("open"):
            self._open()

    def configure(self, samples: int) -> None:
        samples = record_length(samples)
        self.disarm()
        self._program(samples, triggered=True)
        self._shot_samples = samples

    def arm(self) -> None:
        if self._shot_samples is None:
            raise ValueError("configure the DAQ's record before arming it")
        self._start(self._shot_samples, triggered=True)

    def expect_trigger(self) -> None:
        now_s = self._clock.now()
        with on_failure(self.disarm):
            if self.acquired() or self._new_edges():
                raise _stray_trigger()
        self._earliest_start_s = now_s

    def acquired(self) -> int:
        """Samples per channel of the armed record that have reached the host."""
        self._require_armed()
        with self._translated("report its progress"):
            return int(self._task.in_stream.avail_samp_per_chan)

    def read(
        self,
        timeout_s: float | None = None,
        on_wait: Callable[[], object] | None = None,
        poll_s: float = POLL_S,
    ) -> NDArray[np.int16]:
        samples = self._require_armed()
        if timeout_s is None:
            timeout_s = self.settings.timeout_s
        with on_failure(self.disarm):
            self._wait_for(_even(samples), timeout_s, on_wait, poll_s)
            data = self._fetch(_even(samples))
            # The card ignores a trigger during a record. Then nobody knows which was the board's.
            if (edges := self._new_edges()) > 1:
                raise RetakeError(f"the DAQ saw {edges} triggers in one shot", "extra trigger")
        self.disarm()
        return np.ascontiguousarray(data[:, :samples])

    def disarm(self) -> None:
        if self._armed_samples is None:
            return
        with self._translated("stop"):
            self._task.stop()
        self._armed_samples = None

    def close(self) -> None:
        """Release the card. Clearing a task also stops it."""
        self._task = self._armed_samples = None
        with self._translated("close"):
            self._tasks.close()

    def _open(self) -> None:
        from nidaqmx.errors import DaqWarning
        from nidaqmx.stream_readers import AnalogUnscaledReader, CounterReader
        from nidaqmx.system import Device, System

        # "Stopped before done" is just what disarming means.
        warnings.filterwarnings("ignore", r"\s*Warning 200010", DaqWarning)
        settings = self.settings
        card = Device(settings.device)
        self.identity = {
            "model": card.product_type,
            "serial": f"{card.serial_num:08X}",
            "driver": ".".join(map(str, System.local().driver_version)),
        }
        self._task = task = self._new_task()
        channels = [
            task.ai_channels.add_ai_voltage_chan(
                f"{settings.device}/{name}", min_val=-range_v, max_val=range_v
            )
            for name, range_v in [
                (settings.i_channel, settings.signal_range_v),
                (settings.q_channel, settings.signal_range_v),
                (settings.monitor_channel, settings.monitor_range_v),
            ]
        ]
        # Otherwise a read would arm a stopped task, after its trigger has gone by.
        task.in_stream.auto_start = False
        # Bad settings surface only at commit, so commit a token record now.
        self._program(1000, triggered=True)
        self.rate_hz = float(task.timing.samp_clk_rate)
        self.ranges_v = tuple(float(channel.ai_rng_high) for channel in channels)
        self.scaling = np.array([channel.ai_dev_scaling_coeff for channel in channels])
        self._reader = AnalogUnscaledReader(task.in_stream)

        if settings.trigger_counter:
            counting = self._new_task()
            counter = f"{settings.device}/{settings.trigger_counter}"
            edges = counting.ci_channels.add_ci_count_edges_chan(counter)
            edges.ci_count_edges_term = self._trigger_terminal()
            counting.start()
            self._counter = CounterReader(counting.in_stream)

    def _new_task(self) -> Any:
        from nidaqmx import Task

        # Task.__init__ goes on calling the driver after it has its handle. Holding the object
        # first lets close() free that handle if one of those calls fails.
        task = Task.__new__(Task)
        try:
            task.__init__(f"labctl {self.settings.device} {next(_task_numbers)}")
        finally:
            if getattr(task, "_handle", None) is not None:
                self._tasks.callback(task.close)
        return task

    def _trigger_terminal(self) -> str:
        terminal = self.settings.trigger
        return terminal if terminal.startswith("/") else f"/{self.settings.device}/{terminal}"

    def _edges(self) -> int:
        with self._translated("count triggers"):
            return int(self._counter.read_one_sample_uint32())

    def _new_edges(self) -> int:
        """Trigger edges since arming, or 0 if they are not being counted."""
        if self._edges_before is None:
            return 0
        return (self._edges() - self._edges_before) % 2**32

    def _program(self, samples: int, *, triggered: bool) -> None:
        from nidaqmx.constants import AcquisitionType, TaskMode

        if self._task is None:
            raise DeviceError("the DAQ is closed")
        wanted = (_even(samples), triggered)
        if wanted == self._programmed:
            return
        self._programmed = None
        with self._translated("set up a record"):
            self._task.timing.cfg_samp_clk_timing(
                self.settings.rate_hz, sample_mode=AcquisitionType.FINITE, samps_per_chan=wanted[0]
            )
            start = self._task.triggers.start_trigger
            if triggered:
                start.cfg_dig_edge_start_trig(self._trigger_terminal())
            else:
                start.disable_start_trig()
            # A committed task keeps its buffer and routes, so that arming is quick.
            self._task.control(TaskMode.TASK_COMMIT)
        self._programmed = wanted

    def _start(self, samples: int, *, triggered: bool) -> None:
        self.disarm()
        self._program(samples, triggered=triggered)
        self._edges_before = self._edges() if triggered and self._counter else None
        self._earliest_start_s = self._clock.now()
        self._armed_samples = samples
        with on_failure(self.disarm), self._translated("arm"):
            self._task.start()

    def _wait_for(
        self, samples: int, timeout_s: float, on_wait: Callable[[], object] | None, poll_s: float
    ) -> None:
        began_s, duration_s = self._clock.now(), samples / self.rate_hz
        while True:
            # Time is read before the count when lateness is judged, and after it when earliness
            # is, so that a host that stalls in between accuses the card of neither.
            waited_s = self._clock.now() - began_s
            count = self.acquired()
            possible_s = self._clock.now() - self._earliest_start_s
            if count > possible_s * self.rate_hz * (1 + _CLOCK_TOLERANCE) + 2:
                raise _stray_trigger()
            # On some cards the count sticks, though the samples come and can be read.
            if count >= samples or (possible_s > duration_s and self._done()):
                return
            overdue = waited_s > duration_s + timeout_s
            if count == 0 and waited_s > timeout_s and self._missed_trigger(overdue):
                raise RetakeError(
                    f"the DAQ saw no trigger on {self.settings.trigger} within {timeout_s:g} s",
                    "no trigger",
                )
            if overdue:
                raise RetakeError(
                    f"the DAQ's record began, but stopped at {count} of {samples} samples",
                    "read timeout",
                )
            end_s = self._clock.now() + (samples - count) / self.rate_hz + _END_MARGIN_S
            if on_wait is not None:
                on_wait()
            self._clock.sleep(max(min(poll_s, end_s - self._clock.now()), _SHORTEST_POLL_S))

    def _done(self) -> bool:
        with self._translated("report its progress"):
            return bool(self._task.is_task_done())

    def _missed_trigger(self, overdue: bool) -> bool:
        """With no count of edges, that is known only once the record should have been done."""
        if self._edges_before is not None:
            return not self._new_edges()
        return overdue and self._programmed is not None and self._programmed[1]

    def _fetch(self, samples: int) -> NDArray[np.int16]:
        data = np.empty((3, samples), np.int16)
        with self._translated("read"):
            count = self._reader.read_int16(data, samples, timeout=self.settings.timeout_s)
        if count != samples:
            # The channels are now packed end to end, so not even the first samples are in place.
            raise RetakeError(f"the DAQ returned {count} of {samples} samples", "short read")
        return data

    def _require_armed(self) -> int:
        if self._armed_samples is None:
            raise DeviceError("the DAQ is not armed")
        return self._armed_samples

    @contextmanager
    def _translated(self, action: str) -> Iterator[None]:
        from nidaqmx import errors

        try:
            yield
        except errors.DaqNotFoundError as error:
            raise DeviceError(
                "the NI-DAQmx driver is not installed: get it from ni.com/downloads, "
                "or run `python -m nidaqmx installdriver`"
            ) from error
        except errors.DaqError as error:
            code = int(error.error_code)
            if code in _SPOILED:
                cause, text = _SPOILED[code]
                raise RetakeError(f"DAQ: {text} (NI-DAQmx {code})", cause) from error
            reason = _ADVICE.get(code) or str(error).strip().partition("\n")[0]
            raise DeviceError(
                f"DAQ {self.settings.device} could not {action}: {reason} (NI-DAQmx {code})"
            ) from error
        except errors.Error as error:
            raise DeviceError(f"DAQ {self.settings.device} could not {action}: {error}") from error


def _even(samples: int) -> int:
    """A USB-6366 adds a hidden channel when channel count and record length are both odd."""
    return samples + samples % 2


def _stray_trigger() -> RetakeError:
    return RetakeError("a stray trigger started the record before the board fired", "stray trigger")
