"""The Red Pitaya's top level around the world's emulator: a register bus and a recorder."""

from collections.abc import Collection

import numpy as np

from firmware.redpitaya.layout import MAP, MAX_RING_BITS, RECORDER, SAMPLE_RATE_HZ
from simulator.redpitaya.cable import Cable
from simulator.redpitaya.frames import average, first_frame
from simulator.world import Capture, World

_BY_ADDRESS = {register.address: register for register in MAP.values()}
_SAMPLES_PER_CAPTURE = 1 << 16


class EmulatedTop:
    """Gives the frames of redpitaya_recorder.v, from captures of the board's own samples."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.ring = np.zeros((1 << MAX_RING_BITS, 4), np.int16)
        self._samples = np.empty(3 * _SAMPLES_PER_CAPTURE, np.int16)
        self._capture: Capture | None = None
        self._cable: Cable | None = None
        world.on_capture = self._capture_more
        self.reset()

    def reset(self) -> None:
        self._stop()
        self._values = {name: register.reset for name, register in RECORDER.items()}
        self._world.board.reset()
        self._world.board.running = True

    def read(self, address: int) -> int:
        register = _BY_ADDRESS.get(address)
        if register is None:
            return 0
        if register.name in RECORDER:
            self._make_frames()
            return self._values[register.name]
        return self._world.board.read(register.name) % 2**register.width

    def write(self, address: int, word: int) -> None:
        register = _BY_ADDRESS.get(address)
        if register is None or register.access == "indicator":
            return
        name, raw = register.name, register.wrap(word)
        if name not in RECORDER:
            self._world.board.write(name, raw)
            return
        self._make_frames()
        was, self._values[name] = self._values[name], raw
        if name == "record_start" and raw != was:
            self._restart()

    def loop_back(self) -> None:
        self._cable = Cable(self._world.settings)

    def edge(self, faults: Collection[str] = ()) -> None:
        """A shot starts."""
        if self._samples_left and self._capture is None:
            self._capture_more()
            self._stalls = "overflow" in faults

    def _stop(self) -> None:
        if self._capture:
            self._capture.cancel()
        self._capture, self._samples_left, self._stalls = None, 0, False

    def _restart(self) -> None:
        self._stop()
        values = self._values
        first = (values["record_first"] + values["record_ready"]) % 2**32
        values.update(record_first=first, record_ready=0, record_overrun=0)
        span = 1 << values["record_shift"]
        self._samples_left = max(values["record_frames"] * span - span // 2, 0)
        self._partial = first_frame(values["record_shift"])
        if not values["record_triggered"]:
            self.edge()

    def _capture_more(self, filled: Capture | None = None) -> None:
        self._make_frames()
        count = min(self._samples_left, _SAMPLES_PER_CAPTURE)
        self._capture, self._used = None, 0
        self._samples_left -= count
        if count:
            converters = self._world.settings.converters
            scaling = [(0, 1 / converters.input_raw_per_v)] * 2
            scaling.append((0, 1 / converters.output_raw_per_v))
            out = self._samples[: 3 * count].reshape(3, count)
            self._capture = self._world.capture(
                None, SAMPLE_RATE_HZ, count, scaling, out=out, at_board=True
            )

    def _make_frames(self) -> None:
        """Of the samples that the world has taken since the last call."""
        capture, values = self._capture, self._values
        if capture is None or capture.filled == self._used:
            return
        if self._cable:
            self._cable.carry(capture.data[:, self._used : capture.filled])
        ring = self.ring[: 1 << values["ring_bits"]]
        room = 0 if self._stalls else len(ring) - values["record_ready"] + values["record_taken"]
        place = values["record_first"] + values["record_ready"]
        shift, tag = values["record_shift"], values["record_start"]
        stretch = self._used, capture.filled
        made = average(capture.data, *stretch, self._partial, shift, tag, ring, place, room)
        self._used = capture.filled
        values["record_ready"] += min(made, room)
        if made > room:
            values["record_overrun"] = 1
            self._stop()
