import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from drivers import DeviceError
from simulator import SimulatedRig
from tests.drivers.bench import open_driver


def test_it_silences_the_stream_that_follows_power_up(sim):
    assert sim.gauge.streaming and sim.gauge.replies
    with open_driver(sim, "gauge") as gauge:
        assert gauge.identity["sensor"] == "CMR"
        assert gauge.read().mbar == 1
    assert not (sim.gauge.streaming or sim.gauge.replies)


def test_readings_are_in_mbar_whatever_the_display_shows(sim, gauge):
    sim.world.pressure_mbar = 0.37
    for sim.gauge.unit in (0, 1, 2):
        assert gauge.read().mbar == pytest.approx(0.37, rel=1e-4)


@pytest.mark.parametrize(("code", "status"), [(1, "below range"), (4, "sensor off")])
def test_the_number_that_comes_with_a_bad_status_is_withheld(sim, gauge, code, status):
    sim.gauge.status = code
    pressure = gauge.read()
    assert (pressure.status, pressure.good) == (status, False)
    assert math.isnan(pressure.mbar)


def test_an_empty_or_absent_channel(sim):
    with open_driver(sim, "gauge", channel=2) as gauge:
        assert gauge.read().status == "no sensor"
    with pytest.raises(DeviceError, match="no channel 3"):
        open_driver(sim, "gauge", channel=3)


def test_a_refusal_is_explained(sim, gauge, monkeypatch):
    monkeypatch.setattr(sim.gauge, "_answer", lambda mnemonic: "")
    with pytest.raises(DeviceError, match="refused UNI: bad syntax"):
        gauge.read()


def test_a_stale_reading_is_not_taken(sim, gauge):
    sim.faults.inject("stale_reply")
    assert gauge.read().mbar == 1


@given(st.dictionaries(st.integers(0, 14), st.floats(0.5, 6), max_size=4))
def test_late_replies_never_put_the_readings_out_of_step(delays_s):
    with SimulatedRig() as sim, open_driver(sim, "gauge") as gauge:
        write, writes = sim.gauge.write, iter(range(1000))

        def slow_write(data):
            sim.gauge.delay_next_reply(delays_s.get(next(writes), 0))
            write(data)

        sim.gauge.write = slow_write
        for sim.world.pressure_mbar in range(2, 8):
            with suppress(DeviceError):
                assert gauge.read().mbar == sim.world.pressure_mbar
        assert gauge.read().mbar == 7


def test_a_wrong_baud_rate_is_no_answer(sim):
    with pytest.raises(DeviceError, match="ASRL1::INSTR does not answer"):
        open_driver(sim, "gauge", baud_rate=19200)
    assert sim.is_released


def test_closing_one_instrument_leaves_the_other_open(bias, gauge):
    bias.close()
    assert gauge.read().good


@pytest.mark.parametrize("code", [StatusCode.error_serial_framing, StatusCode.error_serial_overrun])
def test_a_port_opened_in_the_middle_of_the_stream_still_works(sim, monkeypatch, code):
    def garble_once():
        monkeypatch.undo()
        raise VisaIOError(code)

    monkeypatch.setattr(sim.gauge, "before_read", garble_once)
    with open_driver(sim, "gauge") as gauge:
        assert gauge.read().mbar == pytest.approx(sim.world.pressure_mbar, rel=1e-3)
