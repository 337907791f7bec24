"""The Red Pitaya's recorder as the DAQ. A record is fetched while it is being taken."""

import math
import secrets
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.base import on_failure
from drivers.board import Board
from drivers.clock import Clock
from drivers.daq import POLL_S, Daq, DaqKind, record_length
from drivers.errors import DeviceError, RetakeError
from drivers.redpitaya.board import RedPitaya
from drivers.redpitaya.link import Link
from firmware.redpitaya.layout import FRAME_BYTES, MAX_SHIFT, OUTPUT_RANGE_V, SAMPLE_RATE_HZ

# What is recorded in the last such stretch must still be fetched once the record has ended.
_FETCH_EVERY_S = 0.02
_SHORTEST_WAIT_S = 0.001
_MOST_FRAMES = 1 << 16


class RecorderSettings(DaqKind):
    """The [daq] section of a rig file, for the kind "redpitaya"."""

    kind: Literal["redpitaya"] = "redpitaya"
    rate_hz: float = Field(
        SAMPLE_RATE_HZ / 8,
        ge=SAMPLE_RATE_HZ / 2**MAX_SHIFT,
        le=2e6,
        description="the recorder takes the nearest of 1.953125 MS/s, its half, its quarter...",
    )
    turnaround_s: ClassVar[float] = 0.018  # at 1 ms a round trip and 5 MB/s
    has_monitor: ClassVar[bool] = False
    wider_range: ClassVar[str] = "move both jumpers to HV and set board.jumpers"

    @property
    def drive_range_v(self) -> float:
        return OUTPUT_RANGE_V

    @property
    def address(self) -> str:
        return "the board's recorder"

    @property
    def lock_name(self) -> None:
        return None

    @property
    def driver(self) -> type[Daq]:
        return RedPitayaRecorder


class RedPitayaRecorder(Daq):
    """The third row of a record is the drive as commanded. Volts are nominal, for all three."""

    # With noise, the mean of a clipped input stays a little short of the last code.
    rails_raw = (-32700, 32700)
    trigger_source = "its own logic"

    def __init__(
        self, settings: RecorderSettings, clock: Clock, board: Board | None = None
    ) -> None:
        super().__init__(settings, clock)
        if not isinstance(board, RedPitaya):
            raise DeviceError("the recorder is part of the Red Pitaya, which is not open")
        self.identity = {"model": f"recorder of the {board.identity['model']}"}
        self._shift = round(math.log2(SAMPLE_RATE_HZ / settings.rate_hz))
        self.rate_hz = SAMPLE_RATE_HZ / 2**self._shift
        converters = board.converters
        self.ranges_v = (converters.input_range_v,) * 2 + (converters.output_range_v,)
        self.scaling = np.array([(0.0, range_v / 32768) for range_v in self.ranges_v])
        self._ring_frames = board.ring_frames
        self._shot_samples: int | None = None
        self._armed_samples: int | None = None
        # Each frame carries this. An earlier session's frames are still in the memory.
        self._tag = secrets.randbits(16)
        self._open_link: Link | None = board.link
        board.link.users += 1

    def configure(self, samples: int) -> None:
        self._shot_samples = record_length(samples)
        self.disarm()

    def arm(self) -> None:
        if self._shot_samples is None:
            raise ValueError("configure the DAQ's record before arming it")
        self._start(self._shot_samples, triggered=True)

    def expect_trigger(self) -> None:
        """The trigger never leaves the chip, so none is stray."""

    def read(
        self,
        timeout_s: float | None = None,
        on_wait: Callable[[], object] | None = None,
        poll_s: float = POLL_S,
    ) -> NDArray[np.int16]:
        if self._armed_samples is None:
            raise DeviceError("the DAQ is not armed")
        if timeout_s is None:
            timeout_s = self.settings.timeout_s
        record, taken = np.empty((3, self._armed_samples), np.int16), 0
        now = self._clock.now
        polled_s = progressed_s = now()
        with on_failure(self.disarm):
            while taken < record.shape[1]:
                asked_s = now()
                first, ready = self._progress(taken)
                if ready > taken:
                    taken += self._fetch(first + taken, record[:, taken:ready])
                    progressed_s = now()
                elif asked_s - progressed_s > timeout_s:
                    raise _stalled(taken, record.shape[1], timeout_s)
                if on_wait is not None and now() - polled_s >= poll_s:
                    polled_s = now()
                    on_wait()
                if ready == taken < record.shape[1]:
                    rest_s = (record.shape[1] - taken) / self.rate_hz + _SHORTEST_WAIT_S
                    self._clock.sleep(asked_s + min(rest_s, _FETCH_EVERY_S, poll_s) - now())
        self._armed_samples = None
        return record

    def disarm(self) -> None:
        if self._armed_samples is not None:
            self._restart(0, triggered=False)
            self._armed_samples = None

    def close(self) -> None:
        link, self._open_link, self._armed_samples = self._open_link, None, None
        if link is not None:
            link.release()

    @property
    def _link(self) -> Link:
        if self._open_link is None:
            raise DeviceError("the DAQ is closed")
        return self._open_link

    def _start(self, samples: int, *, triggered: bool) -> None:
        self._armed_samples = samples
        self._restart(samples, triggered=triggered)

    def _restart(self, frames: int, *, triggered: bool) -> None:
        self._tag = self._tag % 0xFFFF + 1  # never 0, as after a reset
        values = {
            "record_frames": frames,
            "record_shift": self._shift,
            "record_triggered": int(triggered),
            "record_taken": 0,
            "record_start": self._tag,
        }
        self._link.access(values.items())

    def _progress(self, taken: int) -> list[int]:
        """Free the frames that were taken. Return where the record starts, and how much is in."""
        names = ("record_first", "record_ready", "record_overrun")
        *progress, overrun = self._link.access([("record_taken", taken), *names])
        if overrun:
            raise RetakeError(
                "the recorder overran, because its samples were not fetched in time: use a "
                "faster network, or lower daq.rate_hz",
                "overflow",
            )
        return progress

    def _fetch(self, frame: int, out: NDArray[np.int16]) -> int:
        """Fill the start of `out`, as far as one request may go. Return how far that is."""
        place = frame % self._ring_frames
        count = min(out.shape[1], self._ring_frames - place, _MOST_FRAMES)
        start, stop = place * FRAME_BYTES, (place + count) * FRAME_BYTES
        frames = np.frombuffer(self._link.ask("fetch", start=start, stop=stop)[1], "<i2")
        if np.any(frames[3::4].view("<u2") != self._tag):
            raise RetakeError("the board's memory holds frames of another record", "short read")
        for row, channel in enumerate(out):
            channel[:count] = frames[row::4]
        return count


def _stalled(taken: int, samples: int, timeout_s: float) -> RetakeError:
    if not taken:
        return RetakeError(f"the recorder saw no trigger within {timeout_s:g} s", "no trigger")
    return RetakeError(f"the record stopped at {taken} of {samples} samples", "read timeout")
