"""The noise and the lags of a first day, measured from outside and held against their settings."""

import math

import numpy as np
import pytest
from scipy.signal import welch

from firmware.damping import SecondMode, second_mode_friction
from firmware.loop import LoopSettings
from simulator.noise import hashed
from tests.simulator.world_bench import (
    biased_world,
    close_loop,
    hold_drive,
    measured_x,
    take,
    volts,
)

OMEGA0 = 2 * math.pi * 1350
QUIET = {"noise_m_per_rthz": 0.0}


def apparent(world, duration_s, rate_hz):
    """What the interferometer shows besides the first mode."""
    capture = take(world, duration_s, rate_hz)
    return measured_x(capture, world.truth()) - capture.true_x


def test_flicker_noise_falls_as_one_over_f():
    noise = apparent(biased_world(flicker_pm_per_rthz=100, **QUIET), 8, 125e3)
    f, density = welch(noise, 125e3, nperseg=2**16)
    for low_hz, tolerance in ((10, 0.15), (100, 0.05), (1000, 0.05)):
        decade = (f > low_hz) & (f < 10 * low_hz)
        assert np.mean((f * density)[decade]) == pytest.approx(0.1**2, rel=tolerance)


def test_flicker_noise_goes_on_through_a_wait():
    world, samples = biased_world(flicker_pm_per_rthz=100, **QUIET), []
    for _ in range(400):
        world.advance(1e4)
        samples.append(apparent(world, 1e-6, 2e6)[0])
    variance = 0.1**2 * 8 * math.log(10)  # of eight decades
    assert np.var(samples) == pytest.approx(variance, rel=4 * math.sqrt(2 / 400))


@pytest.mark.parametrize("wait_s", [0.3, 1000])
def test_the_zero_walks_as_the_root_of_the_time(wait_s):
    world, zeros = biased_world(zero_walk_pm_per_rts=10), []
    for _ in range(2001):
        world.advance(wait_s)
        zeros.append(world.truth().zero_nm)
    steps = np.diff(zeros) / (0.01 * math.sqrt(wait_s))
    assert np.mean(steps**2) == pytest.approx(1, abs=4 * math.sqrt(2 / 2000))
    assert np.mean(steps[1:] * steps[:-1]) == pytest.approx(0, abs=4 / math.sqrt(2000))
    assert apparent(world, 1e-3, 2e6).mean() == pytest.approx(0, abs=0.003)


def test_vibration_moves_the_lever_itself_within_its_band():
    world = biased_world(vibration_pm=3000, vibration_hz=300, vibration_width_hz=100)
    f, density = welch(take(world, 10, 2e4).true_x, 2e4, nperseg=2000)
    band = (f > 100) & (f < 700)
    force = 3**2 * 2 / math.pi * 100 * 300**2 / ((300**2 - f**2) ** 2 + (100 * f) ** 2)
    ratio = (density * (1 - (f / 1350) ** 2) ** 2 / force)[band][:57].reshape(3, -1).mean(axis=1)
    assert ratio == pytest.approx(1, abs=0.1)  # 4 standard errors of 19 bins of 100 segments


@pytest.mark.parametrize("rate_hz", [2e6, 1e6])
def test_board_and_daq_share_the_detectors_noise_but_not_the_converters(rate_hz):
    shared_v = 4 * 4 * math.pi / 633 * 0.02
    records = []
    for at_board in (False, True):
        world = biased_world(converter_noise_uv=2000)
        world.light = 0
        scaling = [(0.0, 10 / 32768)] * 3
        records.append(world.capture(None, rate_hz, 100_000, scaling, at_board=at_board).data)
        world.advance(0.11)
    daq, board = np.array(records) * 10 / 32768
    both = shared_v**2 + 2e-3**2
    for channel in (0, 1):
        expected = np.array([[both, shared_v**2], [shared_v**2, both]])
        assert np.cov(daq[channel], board[channel]) == pytest.approx(expected, abs=0.02 * both)
    assert daq[2].std() == pytest.approx(2e-3, rel=0.01)
    assert not board[2].any()


def test_hashed_noise_is_white_with_unit_variance_under_any_key():
    one, other = (np.array([hashed(key, index) for index in range(30_000)]) for key in (0, 1))
    limit = 4.5 / math.sqrt(one.size)
    assert [one.mean(), one.var()] == pytest.approx([0, 1], abs=1.3 * limit)
    assert abs(np.mean(one * other)) < limit
    assert max(abs(np.mean(one[lag:] * one[:-lag])) for lag in range(1, 40)) < limit


@pytest.mark.parametrize("lag_us, ppm", [(4.0, 0), (0.3, 50), (5.0, 0)])
def test_the_force_lags_the_monitor(lag_us, ppm):
    captures = []
    for settings in ({}, {"force_lag_us": lag_us}):
        world = biased_world(delay_us=5, clock_mismatch_ppm=ppm, **settings)
        hold_drive(world, 0)
        captures.append(world.capture(None, 2e6, 200, [(0.0, 10 / 32768)] * 3))
        world.advance(10e-6)
        hold_drive(world, 5)
        world.advance(1e-4)
    late, early = captures
    assert np.array_equal(late.true_x, early.true_x)
    earlier_us = np.sum(volts(early)[2] - volts(late)[2]) / 5 / 2
    assert earlier_us == pytest.approx(lag_us, abs=1e-3)


def test_an_offset_of_the_output_moves_the_lever_and_not_the_monitor():
    plain, offset = biased_world(), biased_world(output_offset_v=0.5)
    capture = take(offset, 1e-3)
    shift = measured_x(capture, plain.truth()) - capture.true_x
    assert shift.mean() == pytest.approx(1, abs=0.003)
    assert np.mean(measured_x(capture, offset.truth()) - capture.true_x) == pytest.approx(
        0, abs=0.003
    )
    assert not capture.data[2].any()


def test_a_step_of_the_drive_rings_the_second_mode():
    seen = []
    for drive_v in (0, 5):  # the same noise in both, so that their difference is the response
        world = biased_world(Q=1e6, mode2_weight=0.8, mode2_drive=-0.5, **QUIET)
        hold_drive(world, drive_v)
        seen.append(apparent(world, 1e-3, 2e6))
    since_s = np.maximum(np.arange(2000) / 2e6 - 0.75e-6, 0)
    held = 10.005 * 0.8 * -0.5 / 6.3**2
    assert seen[1] - seen[0] == pytest.approx(
        held * (1 - np.cos(6.3 * OMEGA0 * since_s)), abs=0.004
    )


@pytest.mark.parametrize(
    "delay_us, damping, x1, lead_us",
    [(1, 0.025, 0, 0), (20, 0.04, 0, 0), (5, 0, 0.84, 0), (15, 0, 0.84, 15)],
)
def test_the_loop_changes_the_second_mode_s_friction_as_predicted(delay_us, damping, x1, lead_us):
    """Bath and switch feed it alike for either sign of its drive, but its friction differs."""
    Q, loop, variances, frictions = 20, LoopSettings(lead_s=1e-6 * lead_us), [], []
    for drive in (-2, 2):
        world = biased_world(Q=Q, delay_us=delay_us, mode2_weight=0.5, mode2_drive=drive, **QUIET)
        close_loop(world, x1=x1, damping=damping, lead_s=loop.lead_s)
        world.advance(0.05)
        f, density = welch(apparent(world, 3, 1e5), 1e5, nperseg=10_000)
        variances.append(density[abs(f - 6.3 * 1350) < 1500].sum())
        second = SecondMode(6.3 * 1350, world.truth().mode2_response)
        lever = {"f0_hz": 1350, "Q": Q, "delay_s": 1e-6 * delay_us}
        stiffness = 0.295 if x1 else 0
        frictions.append(second_mode_friction(second, damping, stiffness, loop, 2e6, **lever))
    # Chance gives 6%. The sign also acts on the first mode, and so on how often the loop switches.
    assert variances[0] / variances[1] == pytest.approx(frictions[1] / frictions[0], rel=0.2)
