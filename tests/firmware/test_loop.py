import dataclasses
import math

import numpy as np
import pytest

from firmware.errors import SettingError
from firmware.loop import (
    LoopSettings,
    loop_registers,
    lowpass_delay_s,
    potential_registers,
    projection_registers,
)
from firmware.registers import FULL_SCALE, REGISTERS
from tests.firmware.bench import armed_board, drive
from tests.firmware.requests import CONVERTERS, COUNTS_PER_VOLT, RAD_PER_SIGMA0, RATE_HZ, SCALES


def test_default_registers():
    assert loop_registers(LoopSettings(), CONVERTERS) == {
        "lowpass_alpha": 65536,
        "velocity_shift": 3,
        "lead": 0,
        "holdoff_samples": 0,
        "output_limit": 32767,
        "trip_level": REGISTERS["trip_level"].reset,
        "watchdog_samples": 4_000_000,
    }
    assert SCALES.raw_to_x0(REGISTERS["trip_level"].reset) == pytest.approx(65, abs=0.3)


def test_the_projection_follows_the_sine_of_the_phase():
    working, centre_v = 0.7, np.array([0.3, -0.2])
    per_v = np.array([-math.sin(working), math.cos(working)]) / 4
    board = armed_board(**projection_registers(CONVERTERS, *per_v, -per_v @ centre_v))
    for x in (-60, -5, 0, 5, 60):
        phase = working + RAD_PER_SIGMA0 * x
        volts = centre_v + 4 * np.array([math.cos(phase), math.sin(phase)])
        board.run(*np.rint(volts * COUNTS_PER_VOLT)[:, None])
        assert board.read("live_x") == pytest.approx(SCALES.x0_raw(x), abs=3)


def test_the_lowpass_delays_a_ramp_by_the_stated_time():
    settings = LoopSettings(lowpass_hz=20e3)
    board = armed_board(**loop_registers(settings, CONVERTERS))
    drive(board, 50 * np.arange(401))
    lag_s = (20000 - board.read("live_x")) / 50 / RATE_HZ
    assert lag_s == pytest.approx(lowpass_delay_s(settings, RATE_HZ), rel=0.005)
    assert lag_s == pytest.approx(1 / (2 * math.pi * 20e3), rel=0.05)


@pytest.mark.parametrize("rate_hz", [1e6, 2e6, 40e6])
@pytest.mark.parametrize("harmonic", [1, 3])
def test_the_velocity_term_has_unit_gain_and_little_lag(rate_hz, harmonic):
    scales = dataclasses.replace(
        SCALES, converters=dataclasses.replace(CONVERTERS, sample_rate_hz=rate_hz)
    )
    registers = potential_registers(scales, rest_x0=0, rest_x1=0, rest_damping=0.1)
    board = armed_board(**loop_registers(LoopSettings(), scales.converters), **registers)
    phase = 2 * np.pi * harmonic * 1350 * np.arange(round(rate_hz / 135)) / rate_hz
    force = np.array(drive(board, np.rint(5 * scales.x_raw_per_sigma0 * np.sin(phase))))
    response = 2 * np.mean(force * np.exp(-1j * phase)) / scales.x1_raw_per_sigma0 / (-0.1 * 5)
    assert abs(response) == pytest.approx(harmonic, rel=0.01)
    assert -0.04 * harmonic < np.angle(response) < 0


@pytest.mark.parametrize(
    "change",
    [
        {"lead_s": -1e-6},
        {"lead_s": 1e-3},
        {"holdoff_s": 1.0},
        {"lowpass_hz": 0},
        {"lowpass_hz": 1},
        {"velocity_filter_s": 1.0},
        {"output_limit_v": 10.1},
        {"trip_level": 0},
        {"trip_level": 1.1},
        {"watchdog_s": 0},
        {"watchdog_s": 1e4},
        *({f.name: bad} for f in dataclasses.fields(LoopSettings) for bad in (math.nan, math.inf)),
    ],
    ids=str,
)
def test_a_setting_out_of_range_is_refused_by_name(change):
    with pytest.raises(SettingError, match=next(iter(change))):
        loop_registers(LoopSettings(**change), CONVERTERS)


def test_other_bad_values_are_refused_by_name():
    with pytest.raises(SettingError, match="i_per_v"):
        projection_registers(CONVERTERS, 100, 0, 0)
    with pytest.raises(SettingError, match="hysteresis"):
        potential_registers(SCALES, rest_x0=0, rest_x1=1, hysteresis=60)
    with pytest.raises(SettingError, match="x1_raw_per_sigma0"):
        dataclasses.replace(SCALES, x1_raw_per_sigma0=0.0)
    with pytest.raises(SettingError, match="x0_to_raw"):
        dataclasses.replace(SCALES, x0_to_raw=lambda x: -FULL_SCALE * x)
