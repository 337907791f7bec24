import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers import DaqSettings, DeviceError, RetakeError
from simulator import Faults, SimSettings, SimulatedRig
from tests.drivers.bench import assert_is_the_small_shot, open_driver, prepare, shoot


def test_rate_and_ranges_are_those_the_card_chose(sim):
    with open_driver(sim, "daq", rate_hz=1.5e6, signal_range_v=4.2) as daq:
        assert daq.rate_hz == pytest.approx(100e6 / 67)
        assert daq.ranges_v == (5.0, 5.0, 10.0)


def test_volts_use_each_channels_own_coefficients(daq):
    i_v, q_v, monitor_v = daq.volts(daq.record(100_000))
    assert np.hypot(i_v, q_v).mean() == pytest.approx(SimSettings().contrast_v, abs=2e-4)
    assert np.abs(monitor_v).max() < 2e-4


def test_higher_coefficients_do_not_wrap(daq):
    daq.scaling = np.tile([1.0, 0.0, 0.0, 1e-12], (3, 1))
    assert daq.volts(np.full((3, 1), 30_000, np.int16)) == pytest.approx(28.0)


def test_waiting_polls_ten_times_a_second_and_ends_with_the_record(sim, daq):
    polls_s = []
    daq.record(1_100_000, on_wait=lambda: polls_s.append(sim.clock.now()))
    assert np.diff(polls_s) == pytest.approx([0.1] * 5, rel=1e-3)
    assert 0.55 <= sim.clock.now() < 0.5502


@given(st.lists(st.integers(2, 3000), min_size=1, max_size=3))
def test_records_of_any_length_come_whole_and_unshared(lengths):
    with SimulatedRig() as sim, open_driver(sim, "daq") as daq:
        records = [daq.record(samples) for samples in lengths]
        for samples, record in zip(lengths, records, strict=True):
            assert record.shape == (3, samples)
            assert record.flags.c_contiguous
            assert sum(np.shares_memory(record, other) for other in records) == 1
            assert np.hypot(*daq.volts(record)[:2]) == pytest.approx(4.0, abs=0.02)


def test_a_software_record_leaves_the_shot_configured(board, daq):
    prepare(board, daq)
    daq.record(501)
    assert_is_the_small_shot(daq, shoot(board, daq))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missed_trigger", "no trigger"),
        ("early_trigger", "stray trigger"),
        ("extra_trigger", "extra trigger"),
        ("short_read", "short read"),
        ("read_timeout", "read timeout"),
        ("overflow", "overflow"),
    ],
)
def test_a_spoiled_record_is_refused_and_the_next_is_clean(sim, board, daq, fault, cause):
    prepare(board, daq)
    sim.faults.inject(fault)
    with pytest.raises(RetakeError) as refusal:
        shoot(board, daq, timeout_s=0.05)
    assert refusal.value.cause == cause
    assert not sim.daq.running
    record = shoot(board, daq)
    assert_is_the_small_shot(daq, record)
    assert np.hypot(*daq.volts(record)[:2]) == pytest.approx(4.0, abs=0.02)


def test_a_stray_trigger_just_before_the_fire_is_caught(sim, board, daq):
    prepare(board, daq)
    daq.arm()
    daq.expect_trigger()
    sim.daq.edge()
    board.fire()
    with pytest.raises(RetakeError, match="2 triggers"):
        daq.read()


def test_without_a_counter_an_early_record_gives_itself_away(sim, board, monkeypatch):
    with open_driver(sim, "daq", trigger_counter="") as daq:
        prepare(board, daq)
        sim.faults.inject("early_trigger")
        daq.arm()
        with monkeypatch.context() as patch:  # as over USB, where the count lags
            patch.setattr(sim.daq, "available", lambda task: 0)
            daq.expect_trigger()
        board.fire()
        with pytest.raises(RetakeError, match="stray"):
            daq.read()


def test_a_trigger_between_shots_does_no_harm(sim, board, daq):
    prepare(board, daq)
    shoot(board, daq)
    sim.daq.edge()
    assert_is_the_small_shot(daq, shoot(board, daq))


def test_a_record_that_stops_coming_times_out(sim, daq, monkeypatch):
    monkeypatch.setattr(sim.daq, "available", lambda task: 10)
    daq.configure(1000)
    daq.arm()
    sim.clock.sleep(0.001)
    with pytest.raises(RetakeError, match="stopped at 10 of 1000"):
        daq.read()


def test_an_unwired_trigger_names_the_terminal():
    with (
        SimulatedRig(faults=Faults(trigger_unwired=True)) as sim,
        open_driver(sim, "daq") as daq,
        open_driver(sim, "board") as board,
    ):
        prepare(board, daq)
        with pytest.raises(RetakeError, match="no trigger on PFI0"):
            shoot(board, daq, timeout_s=0.05)


@pytest.mark.parametrize("counter", ["ctr0", ""])
def test_a_stuck_sample_counter_is_no_missing_trigger(counter):
    with (
        SimulatedRig(faults=Faults(counter_stuck=True, missed_trigger_at=2)) as sim,
        open_driver(sim, "daq", trigger_counter=counter) as daq,
        open_driver(sim, "board") as board,
    ):
        prepare(board, daq)
        began_s = sim.clock.now()
        assert_is_the_small_shot(daq, shoot(board, daq))
        assert sim.clock.now() - began_s < 0.02
        with pytest.raises(RetakeError, match="no trigger"):
            shoot(board, daq, timeout_s=0.05)
        # Far longer than the wait for a trigger.
        daq.configure(200_000)
        assert shoot(board, daq, timeout_s=0.01, poll_s=0.005).shape == (3, 200_000)
        assert daq.record(1000).shape == (3, 1000)


def test_a_triggered_record_that_never_comes_is_no_missing_trigger(sim, daq, board, monkeypatch):
    prepare(board, daq)
    monkeypatch.setattr(sim.daq, "available", lambda task: 0)
    for take in (lambda: shoot(board, daq, timeout_s=0.05), lambda: daq.record(1000)):
        with pytest.raises(RetakeError, match="began, but stopped at 0 of") as spoiled:
            take()
        assert spoiled.value.cause == "read timeout"


def test_on_wait_can_abandon_a_record_quietly(sim, recwarn):
    def stop():
        raise KeyboardInterrupt

    with open_driver(sim, "daq") as daq:
        with pytest.raises(KeyboardInterrupt):
            daq.record(2_000_000, on_wait=stop)
        assert not sim.daq.running
        assert daq.record(10).shape == (3, 10)
    assert not recwarn


def test_a_dead_card_is_not_a_retake_and_closes_once(sim, board):
    daq = open_driver(sim, "daq")
    prepare(board, daq)
    sim.faults.schedule("daq_dies", trigger=1)
    for action in (lambda: shoot(board, daq), daq.disarm, daq.close):
        with pytest.raises(DeviceError, match="stopped answering") as failure:
            action()
        assert not isinstance(failure.value, RetakeError)
    daq.close()
    with pytest.raises(DeviceError, match="closed"):
        daq.arm()


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"rate_hz": 3e6}, "lower daq.rate_hz"),
        ({"signal_range_v": 20}, "range or rate"),
        ({"q_channel": "ai31"}, "check the channels"),
        ({"trigger_counter": "ctr9"}, "check the channels"),
        ({"trigger": "PFI99"}, "check daq.trigger"),
        ({"device": "SimDaq0"}, "set daq.device"),
    ],
)
def test_a_setting_the_card_refuses_is_explained(sim, change, advice):
    with pytest.raises(DeviceError, match=advice):
        open_driver(sim, "daq", **change)
    assert sim.is_released


def test_a_card_in_use_is_refused_and_its_user_undisturbed(sim, daq):
    with pytest.raises(DeviceError, match="another program"):
        open_driver(sim, "daq")
    assert daq.record(10).shape == (3, 10)


def test_calls_out_of_order_are_refused(daq):
    with pytest.raises(ValueError, match="configure"):
        daq.arm()
    with pytest.raises(DeviceError, match="not armed"):
        daq.read()
    with pytest.raises(ValueError, match="at least 2"):
        daq.configure(1)


@pytest.mark.parametrize(
    "section",
    [{"q_channel": "ai0"}, {"i_channel": "ai0:3"}, {"rate_hz": float("nan")}, {"rate": 1e6}],
)
def test_bad_settings_are_refused(section):
    with pytest.raises(ValidationError):
        DaqSettings(**section)


@pytest.mark.parametrize("rail", [-32768, 32767])
def test_one_sample_of_i_or_q_at_a_rail_is_clipping(daq, rail):
    for channel in range(3):
        for at in (0, 500, -1):
            record = np.tile(np.array([-32767, 0, 32766], np.int16), (3, 333))
            assert not daq.clips(record)
            record[channel, at] = rail
            assert daq.clips(record) == (channel < 2)
