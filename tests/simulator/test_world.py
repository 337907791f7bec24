"""Time, seeds, captures and the board's place in the world."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simulator.world
from firmware.registers import FAULT_WATCHDOG, INDICATORS
from simulator.settings import ROUGH, SimSettings
from simulator.world import World
from tests.firmware.tools import needs_hdl
from tests.simulator.world_bench import (
    SCALING,
    biased_world,
    bump,
    close_loop,
    hold_drive,
    shoot,
    take,
    upload_erasures,
    volts,
)


def erasure_record(pieces=1, rate_hz=2e6, **world_settings):
    world = biased_world(**world_settings)
    samples = upload_erasures(world, 1, 1e-3, damping=0.05)
    close_loop(world, x1=5)
    return shoot(world, round(samples * rate_hz / 2e6), rate_hz, pieces).data


def test_the_same_seed_gives_the_same_record():
    assert np.array_equal(erasure_record(seed=3), erasure_record(seed=3))


def test_seeds_and_streams_are_independent_and_noise_never_comes_round_again():
    def detection_noise(seed, stream):
        world = biased_world(seed, stream)
        world.light = 0
        return take(world, 0.1).data[:2].ravel().astype(float)

    spectra = [np.fft.rfft(detection_noise(*key), 1 << 20) for key in ((0, 0), (0, 1), (1, 0))]
    own = np.fft.irfft(abs(spectra[0]) ** 2)
    limit = 6 * own[0] / math.sqrt(400_000)
    assert np.abs(own[1:]).max() < limit
    for a, b in ((0, 1), (0, 2), (1, 2)):
        assert np.abs(np.fft.irfft(spectra[a] * spectra[b].conj())).max() < limit


@settings(max_examples=20)
@given(
    pieces=st.integers(2, 300),
    rate_hz=st.sampled_from([2e6, 1e4, 7e5, 5e6]),
    imperfections=st.sampled_from([{}, ROUGH, {"delay_us": 0.5}, {"delay_us": 200}]),
)
def test_a_shot_does_not_depend_on_how_time_is_divided(pieces, rate_hz, imperfections):
    whole = erasure_record(1, rate_hz, **imperfections)
    assert np.array_equal(erasure_record(pieces, rate_hz, **imperfections), whole)


def test_an_idle_wait_does_not_depend_on_how_it_is_divided():
    records = []
    for pieces in (1, 1000):
        world = biased_world(**ROUGH)
        world.capture(None, 2e6, 5000, SCALING)
        for _ in range(pieces):
            world.advance(0.02 / pieces)
            world.truth()
        records.append(take(world, 1e-3).data)
    assert np.array_equal(*records)


class FakeTime:
    now_s = 100.0

    def monotonic(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s


def test_pacing_keeps_to_the_wall_clock_and_changes_no_sample(monkeypatch):
    wall = FakeTime()
    monkeypatch.setattr(simulator.world, "time", wall)
    world = biased_world()
    world.paced = True
    wall.sleep(0.004)  # the host's own work is part of the wait
    record = take(world, 0.01).data
    assert wall.now_s == pytest.approx(100.01)
    assert np.array_equal(record, take(biased_world(), 0.01).data)

    wall.sleep(60)  # a long absence is not made up for
    world.advance(0.01)
    world.advance(1)
    assert wall.now_s == pytest.approx(161.01)


def test_a_year_with_the_drive_off_passes_and_leaves_captures_exact():
    world = biased_world()
    world.advance(3e7)
    capture = take(world, 1e-3)
    assert capture.start_time_s == pytest.approx(3e7 + 1, abs=1e-6)
    assert np.abs(capture.true_x).max() < 6


def test_a_capture_begins_with_the_first_sample_of_the_prelude():
    world = biased_world(delay_us=1.0)
    samples = upload_erasures(world, 1, 1e-3)
    close_loop(world, x1=5)
    world.board.write("prelude_x0", 32767)
    world.board.write("rest_x0", -32767)
    world.advance(1e-3)
    fired_s = world.time_s
    capture = shoot(world, samples)
    assert capture.start_time_s == pytest.approx(fired_s, abs=1e-9)
    assert volts(capture)[2, :4] == pytest.approx([2.5, 2.5, -2.5, -2.5], abs=1e-3)
    assert world.board.read("shot_count") == 1


def test_callbacks_see_the_time_of_their_event():
    world = biased_world()
    upload_erasures(world, 1, 1e-3)
    close_loop(world, x1=5)
    seen = []

    def on_trigger(time_s):
        seen.append((time_s, world.time_s))
        world.capture(time_s, 2e6, 1, SCALING)

    world.on_trigger = on_trigger
    world.on_capture = lambda capture: seen.append((capture.end_time_s, world.time_s))
    bump(world, "fire")
    world.advance(1e-3)
    bump(world, "fire")  # ignored: the board is busy
    world.advance(1e-2)
    assert np.array(seen) == pytest.approx(np.array([(1, 1), (1 + 5e-7, 1 + 1e-6)]), abs=6e-7)
    assert world.time_s == pytest.approx(1.011)


def test_an_interrupted_advance_stops_the_clock_where_the_world_is():
    def interrupt(capture):
        raise KeyboardInterrupt

    world = biased_world()
    close_loop(world)
    world.on_capture = interrupt
    world.capture(None, 2e6, 2000, SCALING)
    with pytest.raises(KeyboardInterrupt):
        world.advance(3600)
    assert world.time_s == pytest.approx(1.001)


def test_the_lever_is_still_hot_in_the_next_capture():
    world = biased_world()
    world.kick(50)
    first, second = take(world, 1e-3), take(world, 1e-3)
    assert second.true_x[0] == pytest.approx(
        first.true_x[-1] + first.true_v[-1] * 2 * np.pi * 1350 / 2e6, abs=1e-3
    )
    assert np.abs(second.true_x).max() > 40


def test_a_capture_fills_as_time_passes_and_stops_when_cancelled():
    world = biased_world()
    out = np.zeros((3, 4000), np.int16)
    capture = world.capture(world.time_s + 1e-3, 2e6, 4000, SCALING, out=out)
    world.advance(2e-3)
    assert (capture.filled, capture.done) == (2000, False)
    with pytest.raises(ValueError, match="still open"):
        take(world, 1e-3)
    capture.cancel()
    take(world, 2e-3)
    assert capture.filled == 2000
    assert out[0, :2000].all() and not out[:, 2000:].any()


@pytest.mark.parametrize("ppm", [0, 50])
def test_each_channel_has_its_own_offset_and_gain(ppm):
    scaling = np.array([(0.5, 2e-4), (-1.0, 3e-4), (0.01, -4e-4)])
    records = []
    for chosen in (SCALING, scaling):
        world = biased_world(clock_mismatch_ppm=ppm)
        hold_drive(world, 1.5)
        records.append(world.capture(None, 2e6, 100, chosen))
        world.advance(1e-4)
    rescaled = scaling[:, :1] + scaling[:, 1:] * records[1].data
    assert rescaled == pytest.approx(volts(records[0]), abs=4e-4)


def test_true_motion_is_opt_in_and_may_be_decimated():
    worlds = [biased_world(clock_mismatch_ppm=30) for _ in range(3)]
    worlds[1].truth_every, worlds[2].record_truth = 7, False
    full, thinned, none = (take(world, 5e-3) for world in worlds)
    assert np.array_equal(thinned.true_v, full.true_v[::7])
    assert none.true_x is None and np.array_equal(none.data, full.data)


def test_a_stopped_or_reset_board_does_not_drive():
    world = biased_world()
    hold_drive(world, 2.5)
    world.advance(1e-5)
    assert world.drive_v == 2.5
    world.board.running = False
    assert world.drive_v == 0 and not take(world, 1e-4).data[2, 2:].any()
    world.board.running = True
    assert take(world, 1e-4).data[2, 2:].all()
    world.board.reset()
    assert world.drive_v == 0 and not take(world, 1e-4).data[2, 2:].any()


@pytest.mark.parametrize("board", ["emulator", pytest.param("hdl", marks=needs_hdl)])
def test_the_watchdog_keeps_time_across_an_idle_jump(board):
    world = biased_world(board=board)
    close_loop(world, x1=5, watchdog_s=0.01)
    world.advance(0.008)
    world.board.write("enable", 0)
    world.advance(1000)
    world.board.write("enable", 1)
    driven = np.count_nonzero(take(world, 0.012).data[2])
    assert driven == pytest.approx(20_000, abs=1)
    assert (world.board.read("faults"), world.drive_v) == (FAULT_WATCHDOG, 0)


@needs_hdl
@pytest.mark.parametrize(
    "erasures, tau_s, damping, loop, imperfections",
    [
        (45, 6e-3, 0.0, {}, {}),
        (4, 1e-3, 0.1, {"lead_s": 1e-6, "lowpass_hz": 3e5, "holdoff_s": 2e-6}, ROUGH),
    ],
)
def test_the_verilog_gives_the_emulator_s_records(erasures, tau_s, damping, loop, imperfections):
    records, indicators = [], []
    for board in ("emulator", "hdl"):
        world = biased_world(seed=5, board=board, **imperfections)
        samples = upload_erasures(world, erasures, tau_s, damping)
        close_loop(world, x1=5, **loop)
        world.advance(2e-3)
        records.append(shoot(world, samples).data)
        indicators.append({r.name: world.board.read(r.name) for r in INDICATORS})
    assert np.array_equal(*records)
    assert indicators[0] == indicators[1] and indicators[0]["shot_count"] == 1
    assert np.count_nonzero(np.diff(records[0][2] > 0)) > 2 * erasures


@pytest.mark.parametrize(
    "misuse, cause",
    [
        (lambda w: w.advance(-1), "duration"),
        (lambda w: w.advance(math.nan), "duration"),
        (lambda w: setattr(w, "bias_v", math.inf), "bias"),
        (lambda w: setattr(w, "pressure_mbar", 0), "pressure"),
        (lambda w: setattr(w, "light", -1), "light"),
        (lambda w: w.kick(math.nan), "kick"),
        (lambda w: w.capture(0.5, 2e6, 10, SCALING), "cannot start at 0.5"),
        (lambda w: w.capture(None, 0, 10, SCALING), "positive rate"),
        (lambda w: w.capture(None, 2e6, 0, SCALING), "at least one sample"),
        (lambda w: w.capture(None, 2e6, 10, [(0, 0)] * 3), "scaling"),
        (lambda w: w.capture(None, 2e6, 10, SCALING, out=np.empty((3, 10))), "int16"),
    ],
)
def test_misuse_is_refused_and_changes_nothing(misuse, cause):
    world = biased_world()
    with pytest.raises(ValueError, match=cause):
        misuse(world)
    assert np.array_equal(take(world, 1e-4).data, take(biased_world(), 1e-4).data)


def test_a_new_world_is_unbiased_undriven_and_at_time_zero():
    world = World(SimSettings(), seed=0)
    assert (world.time_s, world.bias_v, world.drive_v, world.board.running) == (0, 0, 0, False)
