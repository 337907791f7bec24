"""The world's physics, measured from outside and held against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import welch

from simulator.settings import ROUGH
from tests.simulator.world_bench import (
    SCALING,
    biased_world,
    close_loop,
    hold_drive,
    measured_x,
    phase_rad,
    take,
    volts,
)

OMEGA0 = 2 * math.pi * 1350
QUIET = {"noise_m_per_rthz": 0.0}


def variance_error(Q, duration_s):
    """Relative standard error of a mean energy, which decorrelates in Q/omega0."""
    return math.sqrt(2 * Q / OMEGA0 / duration_s)


def line_amplitude(signal, rate_hz, frequency_hz):
    turns = frequency_hz / rate_hz * np.arange(len(signal))
    return 2 * abs(np.mean(signal * np.exp(-2j * np.pi * turns)))


def test_a_free_lever_has_equipartition_and_the_thermal_spectrum():
    capture = take(biased_world(Q=5), 10, rate_hz=20e3)
    tolerance = 4 * variance_error(5, 10)
    assert np.mean(capture.true_x**2) == pytest.approx(1, rel=tolerance)
    assert np.mean(capture.true_v**2) == pytest.approx(1, rel=tolerance)

    f, density = welch(capture.true_x, 20e3, nperseg=1000)
    u = f / 1350
    expected = 4 / (5 * OMEGA0) / ((1 - u**2) ** 2 + (u / 5) ** 2)
    bands = (density / expected)[10:160].reshape(10, 15).mean(axis=1)
    assert bands == pytest.approx(1, abs=0.08)  # 4 standard errors of 15 bins of 400 segments


@pytest.mark.parametrize("pressure_mbar", [1.0, 4.0])
def test_ring_down_gives_f0_and_a_Q_that_follows_the_pressure(pressure_mbar):
    world = biased_world(f0_hz=1100, Q=60)
    world.pressure_mbar = pressure_mbar
    world.kick(1e4)
    x = take(world, 0.01, rate_hz=1e5).true_x

    def ringing(t_s, f0_hz, Q):
        t, damped = 2 * np.pi * f0_hz * t_s, np.sqrt(1 - 0.25 / Q**2)
        return 1e4 * np.exp(-t / (2 * Q)) * np.sin(damped * t) / damped

    (f0_hz, Q), _ = curve_fit(ringing, np.arange(len(x)) / 1e5, x, (1100, 30))
    assert f0_hz == pytest.approx(1100, rel=1e-4)
    assert pytest.approx(60 / pressure_mbar, rel=2e-3) == Q
    assert 60 / pressure_mbar == world.truth().Q


def test_a_kick_decays_across_a_jump_as_it_does_when_watched():
    ends = []
    for watched in (False, True):
        world = biased_world()
        world.kick(1e5)
        if watched:
            world.capture(None, 1e3, 40, SCALING)
        world.advance(0.05)
        ends.append(take(world, 1e-3).true_x)
    assert np.abs(ends[0]).max() == pytest.approx(1e5 * math.exp(-0.05 * OMEGA0 / 180), rel=0.03)
    assert ends[0] == pytest.approx(ends[1], abs=7)  # two thermal motions


def test_jumps_leave_the_lever_at_the_temperature_of_the_bath():
    world = biased_world()
    states = []
    for _ in range(1000):
        world.advance(0.2)
        capture = take(world, 1e-6)
        states.append((capture.true_x[0], capture.true_v[0]))
    assert np.cov(np.transpose(states)) == pytest.approx(np.eye(2), abs=4 * math.sqrt(2 / 1000))


def test_a_delay_of_one_microsecond_cools_a_shallow_double_well():
    world = biased_world()
    close_loop(world, x1=1)
    world.advance(0.1)
    temperature = np.mean(take(world, 60, rate_hz=3e3).true_v ** 2)
    assert temperature == pytest.approx(0.82, rel=3 * variance_error(90, 60))


def test_feedback_damping_cools_by_the_ratio_of_the_dampings():
    world = biased_world(**QUIET)
    close_loop(world, damping=0.1)
    world.advance(0.02)
    temperature = np.mean(take(world, 4, rate_hz=5e3).true_v ** 2)
    assert temperature == pytest.approx(9 / 90, rel=4 * variance_error(9, 4))


@pytest.mark.parametrize(
    "delay_us, board_rate_hz, daq_rate_hz, ppm",
    [
        (1.0, 2e6, 2e6, 0),
        (0.45, 2e6, 2e6, 0),
        (1.37, 2e6, 2e6, 80),
        (3.2, 1e6, 2e6, 0),
        (2.1, 4e6, 1.25e6, 0),
        (12.0, 40e6, 2e6, 0),
    ],
)
def test_the_monitor_switches_one_delay_after_x_crosses(delay_us, board_rate_hz, daq_rate_hz, ppm):
    world = biased_world(
        Q=1e4, delay_us=delay_us, board_rate_hz=board_rate_hz, clock_mismatch_ppm=ppm, **QUIET
    )
    world.kick(30)
    close_loop(world, x1=0.1)  # shallow, or the delay would soon stop the swing
    world.advance(1e-3)
    capture = take(world, 0.2, daq_rate_hz)
    x, monitor = measured_x(capture, world.truth()), volts(capture)[2]

    span = math.ceil(1e-6 * delay_us * daq_rate_hz) + 4
    delays = []
    for k in np.flatnonzero(np.diff(x[:-span] > 0)):
        after = monitor[k : k + span] / monitor[k + span]
        edge = np.sum(1 - after) / 2 - 0.5  # each sample's share of the old level, added up
        delays.append(1e6 * (edge - x[k] / (x[k] - x[k + 1])) / daq_rate_hz)
    # The wait for the board's next sample is uniform, and the DAQ rounds x to 0.002 sigma0.
    error_us = 1e6 / board_rate_hz / math.sqrt(12 * len(delays))
    assert np.mean(delays) == pytest.approx(delay_us, abs=4 * error_us + 0.002)


@pytest.mark.parametrize("delay_us", [0.45, 0.75, 1.0, 1.37, 9.9])
def test_the_force_arrives_exactly_when_the_monitor_says(delay_us):
    captures = []
    for drive_v in (0, 5):  # the same noise in both, so that their difference is the response
        world = biased_world(Q=1e6, delay_us=delay_us)
        hold_drive(world, drive_v)
        captures.append(take(world, 100e-6))
    since_s = np.maximum(np.arange(200) / 2e6 - 1e-6 * (delay_us - 0.25), 0)
    x1 = 0.5 * ((100 + 5 / 50) ** 2 - 100**2)
    response = captures[1].true_v - captures[0].true_v
    assert response == pytest.approx(x1 * np.sin(OMEGA0 * since_s), abs=2e-5)  # 0.2 ns
    edge_us = (np.sum(1 - volts(captures[1])[2] / 5) - 0.5) / 2
    assert edge_us == pytest.approx(delay_us - 0.25, abs=1e-4)


@pytest.mark.parametrize(
    "bias_v, drive_v, settings, x1",
    [
        (100, 2.5, {}, 5.00125),
        (100, -2.5, {}, -4.99875),
        (0, 10, {}, 0.02),
        (50, 2.5, {"sigma0_nm": 1.5}, 3.751875),
        (100, 2.5, {"temperature_k": 590}, 2.500625),
        (100, 2.5, {"drive_gain": -0.9}, -4.4989875),
    ],
)
def test_the_well_moves_with_the_square_of_the_voltage(bias_v, drive_v, settings, x1):
    ends = []
    for applied_v in (0, drive_v):
        world = biased_world(bias_v=bias_v, Q=1, **settings)
        hold_drive(world, applied_v - (applied_v == 10) * 10 / 32768)
        ends.append(take(world, 0.01).true_x[-1])
    assert ends[1] - ends[0] == pytest.approx(x1, abs=1e-5)
    assert world.truth().x1_per_volt(bias_v) * drive_v == pytest.approx(x1, abs=0.021)


@pytest.mark.parametrize("ppm", [0, 400])
def test_detection_noise_is_white_and_steady_at_its_set_density(ppm):
    world = biased_world(sigma0_nm=0.8, clock_mismatch_ppm=ppm)
    capture = take(world, 0.2)
    noise_m = 0.8e-9 * (measured_x(capture, world.truth()) - capture.true_x)
    _, density = welch(noise_m, 2e6, nperseg=64, detrend=False)
    assert np.sqrt(density[1:-1]) == pytest.approx(2e-14, rel=0.025, abs=0)
    # At 400 ppm the clocks beat every 2500 samples.
    through_beat = noise_m.reshape(-1, 10, 250).std(axis=(0, 2))
    assert through_beat == pytest.approx(2e-11, rel=0.015, abs=0)


def test_the_ellipse_is_followed_through_every_fringe_of_a_bias_ramp():
    errors = {key: value for key, value in ROUGH.items() if key.startswith(("i_", "q_", "iq_"))}
    world = biased_world(bias_v=0, **errors, **QUIET)
    world.bias_v = 100
    capture = take(world, 0.6, rate_hz=1e5)
    bias_v = np.minimum(200 * np.arange(60000) / 1e5, 100)
    phase = 0.7 + 4 * np.pi / 633 * (0.5 * bias_v**2 + capture.true_x)
    i, q, _ = volts(capture)
    # The bias is linear within a block, which rounds the corner at the end of the ramp.
    ramp = abs(np.arange(60000) / 1e5 - 0.5) > 0.003
    assert np.abs(i - (0.25 + 4 * np.cos(phase)))[ramp].max() < 2e-3
    assert np.abs(q - (-0.18 + 3.6 * np.sin(phase + 0.08)))[ramp].max() < 2e-3
    assert np.ptp(phase_rad(capture, world.truth())) / (2 * np.pi) == pytest.approx(15.8, abs=0.05)
    assert world.electrode_v == 100


def test_the_interferometer_is_right_to_a_count_for_a_lever_swinging_over_fringes():
    world = biased_world(**QUIET)
    world.kick(500)
    capture = take(world, 0.005)
    phase = world.truth().working_phase_rad(100) + 4 * np.pi / 633 * capture.true_x.astype(float)
    exact = 4 * np.array([np.cos(phase), np.sin(phase)]) * 32768 / 5
    assert np.abs(capture.data[:2] - exact).max() < 0.55


def test_the_board_and_the_daq_see_the_same_noise():
    world = biased_world()
    world.board.running = True
    for _ in range(20):
        capture = take(world, 5e-6)
        live = [world.board.read(name) for name in ("live_i", "live_q")]
        assert capture.data[:2, -1] / 2 == pytest.approx(live, abs=0.75)  # the noise is 5 counts


def test_light_scales_the_ellipse_about_its_centre_and_clips_the_converters():
    world = biased_world(bias_v=0, phase_rad=0, i_offset_v=0.3)
    world.light = 0
    dark = volts(take(world, 0.01))[0]
    assert dark.mean() == pytest.approx(0.3, abs=1e-4)
    assert dark.std() == pytest.approx(4 * 4 * np.pi / 633 * 0.02, rel=0.03)
    world.light = 3
    world.board.running = True
    world.board.write("gain_i", 1 << 15)
    assert (take(world, 0.001).data[0] == 32767).all()
    assert (world.board.read("live_i"), world.board.read("live_x")) == (32767, 32767 // 2)


def test_the_rough_rig_drifts_enough_in_a_run_to_matter():
    world = biased_world(**ROUGH | {"zero_walk_pm_per_rts": 0, "flicker_pm_per_rthz": 0})
    start = world.truth()
    world.advance(25 * 60)
    end = world.truth()
    assert end.zero_nm - start.zero_nm == pytest.approx(0.93, abs=0.01)
    assert pytest.approx(0.87, abs=0.005) == end.Q / start.Q
    assert world.pressure_mbar * end.Q == pytest.approx(90)
    assert (end.sigma0_nm / 1.0) ** 2 == pytest.approx(end.temperature_k / 295)
    capture = take(world, 0.1)
    shift = np.mean(measured_x(capture, start) - capture.true_x)
    assert shift == pytest.approx(end.zero_nm - start.zero_nm, abs=0.005)


def test_a_warmer_bath_raises_sigma0():
    world = biased_world(Q=2, temperature_drift_k_per_min=20)
    start = world.truth()
    world.advance(600)
    capture = take(world, 2, rate_hz=1e4)
    warming = world.truth().temperature_k / start.temperature_k
    assert warming > 1.9
    tolerance = 4 * variance_error(2.5, 2)
    assert np.var(measured_x(capture, start)) == pytest.approx(warming, rel=tolerance)
    assert np.var(capture.true_v) == pytest.approx(1, rel=tolerance)


@pytest.mark.parametrize("mains_hz, harmonics", [(50, 27), (1350, 1)])
def test_mains_lines_fall_as_one_over_their_number_and_can_sit_on_the_peak(mains_hz, harmonics):
    world = biased_world(mains_pm=500, mains_hz=mains_hz, mains_harmonics=harmonics, **QUIET)
    capture = take(world, 0.2, rate_hz=1e5)
    pickup = measured_x(capture, world.truth()) - capture.true_x
    lines = [line_amplitude(pickup, 1e5, n * mains_hz) for n in range(1, harmonics + 2)]
    assert lines == pytest.approx([*(0.5 / np.arange(1, harmonics + 1)), 0], abs=1e-4)


@pytest.mark.parametrize("weight", [1.0, 0.5])
def test_the_second_mode_adds_its_weight_squared_to_the_velocity_variance(weight):
    world = biased_world(Q=5, mode2_weight=weight, **QUIET)
    capture = take(world, 3, rate_hz=1e5)
    mode2 = measured_x(capture, world.truth()) - capture.true_x
    f, density = welch(mode2, 1e5, nperseg=1000)
    assert f[density.argmax()] == pytest.approx(6.3 * 1350, abs=100)
    assert np.var(6.3 * mode2) == pytest.approx(weight**2, rel=4 * variance_error(5, 3))


def test_the_board_switches_on_the_second_mode_too():
    world = biased_world(mode2_weight=1, **QUIET)
    close_loop(world, x1=0.1)
    capture = take(world, 0.1)
    side = volts(capture)[2, 2:] > 0
    assert np.mean(side == (measured_x(capture, world.truth())[:-2] > 0)) > 0.995
    assert np.mean(side == (capture.true_x[:-2] > 0)) < 0.98


def test_a_fast_daq_clock_finishes_a_record_early():
    captures = [take(biased_world(clock_mismatch_ppm=ppm), 0.1) for ppm in (0, 100)]
    early_s = captures[0].end_time_s - captures[1].end_time_s
    assert early_s == pytest.approx(1e-5, abs=1e-6)
    samples = np.arange(200_000)
    expected = np.interp(samples / (1 + 1e-4), samples, captures[0].true_x)
    assert np.abs(captures[1].true_x - expected).max() < 1e-5
