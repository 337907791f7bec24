import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers import BiasSettings, DeviceError
from simulator import Faults, SimulatedRig
from tests.drivers.bench import open_driver


@pytest.fixture(params=[False, True], ids=["SCPI", "488.1"])
def sim(request):
    with SimulatedRig(faults=Faults(source_488_1=request.param)) as rig:
        yield rig


def assert_only_ramped(sim):
    # The source rounds each level to 5 mV.
    assert 0 < sim.bias.largest_step_v <= 0.505 + 1e-9
    assert sim.bias.fastest_v_per_s <= 20


def test_it_ramps_up_and_closing_ramps_it_off(sim):
    levels_v = []
    with open_driver(sim, "bias") as bias:
        assert bias.found_live_v is None
        bias.ramp_to(100, on_step=levels_v.append)
        assert bias.level_v == sim.world.bias_v == 100
        assert sim.bias.compliance_a == 1e-5
    assert (len(levels_v), levels_v[-1]) == (200, 100)
    assert sim.is_safe and sim.is_released
    assert_only_ramped(sim)


@settings(max_examples=15)
@given(st.lists(st.floats(-8, 8), max_size=3))
def test_any_sequence_of_levels_is_ramped(levels_v):
    with SimulatedRig() as sim, open_driver(sim, "bias") as bias:
        for level_v in [1, *levels_v]:
            bias.ramp_to(level_v)
            assert sim.bias.volts == pytest.approx(level_v, abs=0.003)
    assert_only_ramped(sim)


@pytest.mark.parametrize("old_protocol", [False, True])
def test_a_source_found_live_is_reported_untouched_and_then_ramped(old_protocol):
    with SimulatedRig(faults=Faults(source_live_v=100, source_488_1=old_protocol)) as sim:
        with open_driver(sim, "bias") as bias:
            assert bias.found_live_v == 100
            assert (sim.bias.volts, sim.bias.largest_step_v) == (100, 0)
            levels_v = []
            bias.ramp_to(102, on_step=levels_v.append)
            assert levels_v == [100.5, 101, 101.5, 102]
        assert sim.is_safe
        assert_only_ramped(sim)


def test_a_source_found_beyond_the_limit_can_come_down(sim):
    sim.bias.leave_on(-12)
    with open_driver(sim, "bias", limit_v=10) as bias:
        bias.ramp_to(-10)
        assert sim.bias.volts == -10
    assert_only_ramped(sim)


def test_a_source_found_in_a_low_range_changes_range_at_zero(sim):
    sim.bias.leave_on(2)
    levels_v = []
    with open_driver(sim, "bias") as bias:
        bias.ramp_to(3, on_step=levels_v.append)
    assert levels_v == [1.5, 1, 0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3]


def test_a_level_left_behind_a_switched_off_output_never_appears(sim, bias):
    sim.bias.level_v = 20
    assert bias.level_v == 0
    bias.ramp_to(1)
    assert sim.bias.highest_v == 1


@pytest.mark.parametrize(
    ("left_limit_a", "left_range_a", "wanted_a"),
    [(1.0, 1.05e-4, 1e-5), (1.0, 1.05, 1e-5), (105e-6, 1.05e-4, 1e-9)],
)
def test_the_current_settings_of_its_last_user_do_not_stand_in_the_way(
    sim, left_limit_a, left_range_a, wanted_a
):
    sim.bias.compliance_a, sim.bias.sense_range_a = left_limit_a, left_range_a
    with open_driver(sim, "bias", compliance_a=wanted_a) as bias:
        bias.ramp_to(1)
        assert (sim.bias.volts, sim.bias.compliance_a) == (1, wanted_a)


@pytest.mark.parametrize("found_on", [False, True])
def test_a_fixed_measuring_range_does_not_clamp_below_the_limit(sim, found_on):
    source = sim.bias
    source.sense_range_a, source.sense_auto, source.leak_ohm = 1.05e-6, False, 1e5
    if found_on:
        source.leave_on(5)
        assert source.volts == pytest.approx(0.105)
    for compliance_a, volts in [(1e-5, 1), (1e-4, 5)]:
        with open_driver(sim, "bias", compliance_a=compliance_a) as bias:
            bias.ramp_to(5)
            assert source.volts == pytest.approx(volts)
            assert bias.in_compliance() == (volts < 5)


@pytest.mark.parametrize(
    ("model", "volts", "step_v"), [("2401", 20.9, 0.0005), ("2410", 30.02, 0.05)]
)
def test_the_other_models_ramp_in_their_own_ranges(sim, model, volts, step_v):
    sim.bias.become(model)
    with open_driver(sim, "bias") as bias:
        assert bias.identity["model"] == f"Keithley {model}"
        bias.ramp_to(volts)
        assert sim.bias.volts == pytest.approx(volts, abs=step_v / 2)
    assert sim.is_safe
    assert sim.bias.largest_step_v <= 0.5 + step_v + 1e-9


def test_a_bias_beyond_the_model_is_refused_before_it_is_switched_on(sim):
    sim.bias.become("2401")
    with open_driver(sim, "bias") as bias:
        with pytest.raises(DeviceError, match=r"2401 gives at most 21 V.*setup\.bias_v"):
            bias.ramp_to(100)
        assert not sim.bias.output_on


def test_a_source_too_old_to_name_its_protocol_is_run(sim, monkeypatch):
    sim.bias.scpi, write = True, sim.bias.write
    monkeypatch.setattr(sim.bias, "write", lambda data: write(data.replace(b"MEP", b"WHAT")))
    with open_driver(sim, "bias") as bias:
        bias.ramp_to(2)
        assert sim.bias.volts == 2


def test_a_visa_backend_with_no_device_clear_is_read_empty_instead(sim, monkeypatch):
    monkeypatch.delattr("simulator.vendor.visa._Library.clear")
    sim.bias.leave_on(5)
    sim.bias.scpi = True
    sim.bias.leave_stale_reply()
    with open_driver(sim, "bias") as bias:
        assert bias.found_live_v == 5


def test_half_a_message_from_a_killed_program_does_not_hide_a_live_source(sim):
    sim.bias.leave_on(5)
    sim.bias.write(b":SOUR:VOLT 1")
    with open_driver(sim, "bias") as bias:
        assert bias.found_live_v == 5
    assert sim.is_safe


def test_a_live_current_source_is_left_alone(sim):
    sim.bias.function, sim.bias.output_on = "CURR", True
    with pytest.raises(DeviceError, match="sourcing current"):
        open_driver(sim, "bias")
    assert sim.bias.output_on and sim.is_released


@pytest.mark.parametrize(
    "request_",
    [
        {"volts": 120.1},
        {"volts": -121},
        {"volts": math.nan},
        {"volts": 1, "rate_v_per_s": 21},
        {"volts": 1, "rate_v_per_s": 0},
    ],
)
def test_the_limits_bind_before_anything_is_switched_on(sim, bias, request_):
    with pytest.raises(ValueError, match=r"bias\.(limit_v|ramp_v_per_s)"):
        bias.ramp_to(**request_)
    assert not sim.bias.output_on


def test_the_limit_cannot_be_changed_afterwards(bias):
    with pytest.raises(ValidationError):
        bias.settings.limit_v = 200
    with pytest.raises(AttributeError):
        bias.settings = BiasSettings(resource="other", limit_v=200)


def test_compliance_is_seen_while_it_lasts(sim, bias):
    bias.ramp_to(2)
    assert not bias.in_compliance()
    sim.faults.inject("compliance")
    assert bias.in_compliance()
    assert sim.world.bias_v < 2
    sim.clock.sleep(5)
    assert not bias.in_compliance()


def test_a_silent_refusal_is_found_in_the_error_queue(sim, bias):
    sim.bias.output_blocked = True
    with pytest.raises(DeviceError, match="refused :OUTP 1: 802"):
        bias.ramp_to(5)


def test_a_stale_reply_is_not_taken_for_the_answer(sim, bias):
    bias.ramp_to(3)
    sim.faults.inject("stale_reply")  # says "off, 0 V", which would invite a jump
    assert bias.level_v == 3


@pytest.mark.parametrize("delay_s", [1.5, 2.5, 4.5])
def test_a_late_reply_is_not_taken_for_the_next_answer(sim, bias, delay_s):
    bias.ramp_to(3)
    sim.bias.delay_next_reply(delay_s)
    if delay_s > 3 and sim.bias.scpi:  # Under 488.1, a device clear drops the late reply.
        with pytest.raises(DeviceError, match="does not answer"):
            bias.in_compliance()
    else:
        assert not bias.in_compliance()
    sim.bias.sag = 0.01
    assert bias.in_compliance()
    bias.ramp_to(4)
    assert bias.level_v == 4


def test_replies_left_by_an_earlier_program_are_dropped(sim):
    sim.bias.leave_on(5)
    sim.bias.replies.append((0.0, b"1;0;VOLT;+0.000000E+00\n"))
    with open_driver(sim, "bias") as bias:
        assert bias.found_live_v == 5


def test_interrupts_wait_until_the_ramp_is_down(sim, bias):
    bias.ramp_to(10)
    sim.faults.fail_setup(7, KeyboardInterrupt())
    sim.faults.fail_setup(20, SystemExit())
    sim.faults.fail_setup(33, KeyboardInterrupt())
    sim.faults.fail_setup(44)
    with pytest.raises(KeyboardInterrupt):
        bias.close()
    assert sim.is_safe and sim.is_released
    assert_only_ramped(sim)


def test_a_poor_link_does_not_stop_the_ramp_down(sim, bias):
    bias.ramp_to(10)
    for step in range(10, 100, 10):
        sim.faults.fail_setup(step)
    bias.ramp_off()
    assert sim.is_safe


def test_a_failing_callback_does_not_stop_the_ramp_down(sim, bias):
    def heartbeat(level_v):
        raise DeviceError("the board is gone")

    bias.ramp_to(5)
    with pytest.raises(DeviceError, match="board is gone"):
        bias.ramp_off(on_step=heartbeat)
    assert sim.is_safe


def test_an_unreachable_source_is_released_with_a_warning(sim, bias):
    bias.ramp_to(5)
    sim.bias.dead = True
    with pytest.raises(DeviceError, match="may still be on"):
        bias.close()
    assert sim.is_released


def test_another_instrument_is_refused(sim):
    sim.bias.identity = "ACME,PSU 9,1,1"
    with pytest.raises(DeviceError, match="not a Keithley 2400, 2401 or 2410 but 'ACME"):
        open_driver(sim, "bias")
    with pytest.raises(DeviceError, match="GPIB0::5::INSTR cannot be opened"):
        open_driver(sim, "bias", resource="GPIB0::5::INSTR")
    assert sim.is_released
