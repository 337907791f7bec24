"""The top level, seen only at its pins and through its AXI ports, which stall at random."""

import numpy as np
import pytest

import labctl
from firmware.fast import FastBoard
from firmware.loop import projection_registers
from firmware.redpitaya import layout
from firmware.redpitaya.hdl import HdlTop
from firmware.registers import FULL_SCALE
from firmware.stimulus import upload
from labctl.rig.player import Player
from tests.firmware.tools import needs_hdl

pytestmark = needs_hdl

DRIVING = {"output_limit": FULL_SCALE, "watchdog_samples": 10**6, "rest_x0": -FULL_SCALE}


class Pins:
    """Feeds `inputs` over and over, and keeps the drive and trigger that answer each sample."""

    def __init__(self, seed=0, stall_share=128):
        self.top, self.inputs, self.outputs = HdlTop(seed), [(0, 0)], []
        self.around = self.top.around
        self.around.stall_share = stall_share
        assert self.around.drive == 0  # as configured, before any clock
        self.run(2)

    def run(self, samples):
        for _ in range(samples):
            sample = self.inputs[len(self.outputs) % len(self.inputs)]
            self.outputs.append(self.top.sample(*sample))
        assert self.around.violations == self.around.other_output == 0
        return self.around.drive

    def access(self, address, word=None, **how):
        self.top.begin(address, word, **how)
        for _ in range(100):
            self.run(1)
            if not self.around.busy:
                return self.around.read_data
        pytest.fail("the access was never answered")

    def read(self, name):
        return layout.MAP[name].wrap(self.access(layout.MAP[name].address))

    def write(self, writes=(), **more):
        for name, raw in [*writes, *more.items()]:
            self.access(layout.MAP[name].address, int(raw) % 2**32)

    def frames(self, count, ring_bits):
        places = (self.read("record_first") + np.arange(count)) % 2**ring_bits
        return self.top.ring[places].T


def means(samples, shift):
    """The recorder's frames: centred, with the first half-frame counted twice."""
    span = 1 << shift
    padded = np.hstack([samples[:, : span // 2], samples]).astype(int)
    whole = padded[:, : padded.shape[1] // span * span].reshape(len(samples), -1, span)
    return (whole.sum(axis=2) + span // 2) >> shift


@pytest.fixture(scope="module")
def erasure():
    """A whole erasure with damping and lead, and the I and Q that the lever gave in it."""
    settings = {"run.wait_ms": 1, "loop.compensate_delay": True}
    with labctl.open_rig("redpitaya", seed=1) as rig:
        rig.set_bias(100)
        program = labctl.check(
            "repeated-erasure", shots=1, rig=rig, erasures=1, tau_ms=2, cold_Q=10, settings=settings
        ).program
        Player(rig, program).play(1, 1, program.calibration.zero_rad)
        rig.daq.configure(program.layout.samples)
        rig.daq.arm()
        rig.board.fire()
        light = rig.daq.read()[:2].repeat(8, axis=1)
        sine = program.calibration.ellipse.sine_form(program.calibration.zero_rad)
        registers = program.board.registers | projection_registers(rig.board.converters, *sine)
    light = light + np.random.default_rng(1).integers(-10, 11, light.shape)
    return [*upload(program.board.table.words), *registers.items()], light


@pytest.mark.parametrize(("shift", "stall_share"), [(0, 128), (3, 200)])
def test_a_whole_erasure_gives_the_emulators_record(erasure, shift, stall_share):
    writes, light = erasure
    pins, frames = Pins(shift, stall_share), light.shape[1] >> shift
    pins.write(writes, ring_bits=16, enable=1)
    pins.write(record_frames=frames, record_shift=shift, record_triggered=1, record_start=77)
    pins.inputs, pins.outputs = light.T.tolist(), []
    pins.write(fire=1)
    pins.run(light.shape[1] + 50)
    drive, trigger = np.array(pins.outputs[1:]).T
    start = int(np.argmax(trigger))

    emulator, fed = FastBoard(), np.resize(light.T, (drive.size, 2)).T
    for name, raw in [*writes, ("enable", 1)]:
        emulator.write(name, raw)
    emulator.run(*np.zeros((2, 1000)))
    before = emulator.run(*fed[:, :start])
    emulator.write("fire", 1)
    expected = np.concatenate([before, emulator.run(*fed[:, start:])])

    assert np.array_equal(drive, expected)
    assert np.count_nonzero(np.diff(np.sign(expected))) > 4
    assert (pins.read("shot_count"), pins.read("faults")) == (1, 0)
    assert (pins.read("record_ready"), pins.read("record_overrun")) == (frames, 0)
    record = pins.frames(frames, 16)
    wanted = means(np.vstack([fed, expected])[:, start:], shift)[:, :frames]
    assert np.array_equal(record[:3], wanted)
    assert set(record[3]) == {77}


def test_the_output_is_zero_from_configuration_through_a_reset_and_after_silence():
    pins = Pins()
    assert set(pins.outputs) == {(0, 0)}
    for level in (1, -1, 2, -12345, -FULL_SCALE, FULL_SCALE):
        pins.write(DRIVING.items(), rest_x1=level, enable=1)
        assert pins.run(3) == min(level, 4 * 8191)
    pins.around.reset = 1
    assert pins.run(1) == 0
    assert pins.read("top_version") == layout.TOP_VERSION  # the bus answers even now
    pins.around.reset = 0
    assert (pins.run(5), pins.read("enable")) == (0, 0)

    pins.write(DRIVING.items(), watchdog_samples=100, rest_x1=500, enable=1)
    assert (pins.run(50), pins.run(60)) == (500, 0)


def test_a_burst_or_a_partial_write_is_answered_with_an_error_and_changes_nothing():
    pins, address = Pins(), layout.MAP["table_data"].address
    for word, how in [(5, {"beats": 16}), (5, {"strobes": 1}), (None, {"beats": 3})]:
        pins.access(address, word, **how)
        assert pins.around.response == 2
    assert (pins.read("table_data"), pins.around.response) == (0, 0)
    assert pins.access(0xFFC) == 0


def test_the_ring_wraps_as_long_as_the_host_keeps_up():
    pins = Pins()
    pins.inputs, pins.around.ring_frames = [(n, -n) for n in range(5000)], 64
    pins.write(ring_bits=6, record_frames=1000, record_start=1)
    taken = []
    while len(taken) < 1000:
        ready = pins.read("record_ready")
        taken += pins.frames(ready, 6)[0, len(taken) :].tolist()
        pins.write(record_taken=ready)
        assert not pins.read("record_overrun")
    assert set(np.diff(taken)) == {1}


@pytest.mark.parametrize("cause", ["ring_full", "memory_stalled", "memory_response"])
def test_an_overrun_stops_the_record_and_says_so_until_the_next(cause):
    pins = Pins()
    if cause != "ring_full":
        setattr(pins.around, cause, 2)
    pins.write(ring_bits=6 if cause == "ring_full" else 12, record_frames=1000, record_start=1)
    pins.run(1100)
    assert pins.read("record_overrun")
    assert pins.read("record_ready") <= 64

    pins.around.memory_stalled = pins.around.memory_response = 0
    pins.run(100)
    pins.write(record_frames=60, record_start=2)
    pins.run(500)
    assert (pins.read("record_overrun"), pins.read("record_ready")) == (0, 60)
    assert set(pins.frames(60, pins.read("ring_bits"))[3]) == {2}
