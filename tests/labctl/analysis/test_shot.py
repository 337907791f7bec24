"""The analysis on made-up records whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.analysis.filters import design_filters
from labctl.analysis.shot import ShotAnalyser
from labctl.analysis.signals import Signals, decimate, to_signals
from labctl.analysis.timeline import RecordLayout
from labctl.analysis.totals import RatioSums, Totals
from labctl.errors import InputError
from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.values.calibration import Drift, Ellipse
from protocols import Operation, Protocol, load, potential

CALIBRATION = nominal_calibration(load_rig())
STEP_S = 16e-6


def analyser_for(protocol, calibration=CALIBRATION):
    layout = RecordLayout(2e6, round((protocol.duration_s + 0.006) * 2e6), 0.003, 32)
    return ShotAnalyser(protocol, calibration, layout), layout.times_s(calibration)


def erasures(count):
    return load("repeated-erasure").build({"erasures": count, "tau_ms": 1}, f0_hz=1350, Q=90)


def test_decimation_rounds_means_and_does_not_overflow():
    record = np.array([[32767] * 64 + [1], [-32768] * 32 + [0, 1, 1, 1] * 8 + [9]], np.int16)
    assert decimate(record, 32).tolist() == [[32767, 32767], [-32768, 1]]


@given(
    zero=st.floats(-3.1, 3.1),
    skew=st.floats(-0.4, 0.4),
    ratio=st.floats(0.7, 1.3),
    reach=st.floats(1, 600),
)
def test_position_comes_back_from_any_ellipse_through_any_number_of_fringes(
    zero, skew, ratio, reach
):
    ellipse = Ellipse(i0_v=0.3, q0_v=-0.2, a_v=4, b_v=4 * ratio, skew_rad=skew)
    x = reach * np.sin(np.linspace(0, 7, 500))
    phase = zero + x * CALIBRATION.rad_per_sigma0
    volts = np.array([0.3 + 4 * np.cos(phase), -0.2 + 4 * ratio * np.sin(phase + skew)])
    signals = to_signals(volts, CALIBRATION.model_copy(update={"ellipse": ellipse}), zero)
    np.testing.assert_allclose(signals.x, x, atol=1e-9)


@pytest.mark.parametrize("mode2_hz", [None, 8505])
@pytest.mark.parametrize("harmonic", [0.5, 1, 3])
def test_velocity_has_unit_gain_in_the_band(mode2_hz, harmonic):
    filters = design_filters(
        CALIBRATION.model_copy(update={"mode2_hz": mode2_hz}), STEP_S, 32, True
    )
    angle = harmonic * CALIBRATION.omega0 * np.arange(64_000) / 2e6
    x, v = filters.apply(np.sin(angle).reshape(-1, 32).mean(axis=1))
    centres = angle.reshape(-1, 32).mean(axis=1)[200:-200]
    np.testing.assert_allclose(x[200:-200], np.sin(centres), atol=5e-4)
    np.testing.assert_allclose(v[200:-200], harmonic * np.cos(centres), atol=1e-3 * harmonic)


def test_the_mode_filter_removes_the_second_mode_only_when_on():
    calibration = CALIBRATION.model_copy(update={"mode2_hz": 8505})
    mode = np.sin(2 * np.pi * 8505 * STEP_S * np.arange(4000)) / 6.3
    kept, removed = (
        design_filters(calibration, STEP_S, 1, on).apply(mode)[1][200:-200].var()
        for on in (False, True)
    )
    assert kept == pytest.approx(0.5, rel=0.01)
    assert removed < 1e-6


def test_the_noise_left_in_the_velocity_is_known():
    noise = np.random.default_rng(1).normal(0, 2e-5 / np.sqrt(2 * STEP_S), 400_000)
    filters = design_filters(CALIBRATION, STEP_S, 32, True)
    # The band holds about a third of the samples' freedom: a relative error of 0.4%.
    expected = filters.noise_density * filters.noise_band_hz
    assert filters.apply(noise)[1].var() == pytest.approx(expected, rel=0.016)


def test_too_coarse_a_step_is_refused():
    with pytest.raises(InputError, match="points per period"):
        design_filters(CALIBRATION, 100e-6, 200, True)


@given(x=st.floats(-8, 8), controls=st.lists(st.floats(-7, 7), min_size=6, max_size=6))
def test_a_cycle_of_the_controls_at_fixed_x_costs_nothing(x, controls):
    protocol = Protocol(
        name="cycle",
        t_s=np.array([0, 0.001, 0.001, 0.002]),
        x0=np.array([0, *controls[:3]]),
        x1=np.array([5, *controls[3:]]),
        damping=np.zeros(4),
        operations=(
            Operation(0, 0.001, None, 0.001, 0.001),
            Operation(0.001, 0.002, None, 0.002, 0.002),
        ),
        rest_x0=0,
        rest_x1=5,
    )
    analyser, t_s = analyser_for(protocol)
    figures, _ = analyser.analyse(Signals(np.full(t_s.size, x), None), CALIBRATION.drift)
    # The jump at 1 ms belongs to the second operation.
    up = potential(x, controls[0], controls[3]) - potential(x, 0, 5)
    np.testing.assert_allclose(figures.quantities["work"], [up, -up], atol=1e-9)
    np.testing.assert_allclose(figures.quantities["heat"], 0, atol=1e-9)


def test_a_shot_counts_only_up_to_its_first_failure():
    protocol = erasures(4)
    analyser, t_s = analyser_for(protocol)
    _, x1, _ = protocol.at(t_s)
    targets = np.array([-1, -1, 1, 1])[np.clip((t_s / 0.004).astype(int), 0, 3)]
    good = np.where(t_s % 0.004 < 0.001, np.roll(targets, 250), targets) * x1
    stray = good + 9 * np.exp(-(((t_s - 0.0073) / 1e-4) ** 2))

    totals = Totals(analyser)
    for x, expected in ((good, [1, 1, 1, 1]), (stray, [1, 0, 1, 1])):
        figures, trajectory = analyser.analyse(Signals(x, None), CALIBRATION.drift)
        assert figures.success.tolist() == expected
        totals.add(figures, 1.0)
        totals.curves.add(trajectory)
    results = totals.results(shots_requested=3, simulated=True)
    assert results.success_rate.tolist() == [1, 0.5, 0.5, 0.5]
    assert not results.complete
    late = np.argmin(np.abs(results.curves.t_ms - 7.23))
    assert results.curves.kinetic_kT[late] > 10
    assert abs(results.curves.kinetic_surviving_kT[late]) < 0.01
    # There the two shots are in different bins, each a binomial share of one half.
    assert results.curves.density_se[late].max() * 0.2 == pytest.approx(np.sqrt(0.25 / 2))
    np.testing.assert_allclose(results.curves.density.sum(axis=1) * 0.2, 1, rtol=1e-5)


def test_the_kinetic_temperature_leaves_out_the_mean_motion():
    analyser, t_s = analyser_for(erasures(1))
    totals, angle = Totals(analyser), CALIBRATION.omega0 * t_s
    for phase in np.arange(8) * np.pi / 4:
        x = 3 * np.sin(angle) + np.sin(angle + phase)
        totals.curves.add(analyser.analyse(Signals(x, None), CALIBRATION.drift)[1])
    curves = totals.curves.curves(0.0)
    np.testing.assert_allclose(curves.temperature_T0, 0.5 * 8 / 7, atol=2e-3)
    assert curves.kinetic_kT.max() == pytest.approx(4.75, abs=0.02)


def test_energies_follow_a_drifting_sigma0():
    analyser, t_s = analyser_for(erasures(1))
    signals = Signals(np.sin(CALIBRATION.omega0 * t_s) - 2, None)
    before, _ = analyser.analyse(signals, CALIBRATION.drift)
    after, _ = analyser.analyse(signals, Drift(0, 2 * CALIBRATION.sigma0_nm, CALIBRATION.Q))
    np.testing.assert_allclose(after.quantities["work"], before.quantities["work"] / 4)
    np.testing.assert_allclose(after.quantities["kinetic"], before.quantities["kinetic"] / 4)


def test_errors_include_the_calibrations():
    uncertain = CALIBRATION.model_copy(update={"errors": {"sigma0_nm": 0.01}})
    analyser, t_s = analyser_for(erasures(1), uncertain)
    figures, _ = analyser.analyse(
        Signals(np.sin(uncertain.omega0 * t_s) - 2, None), uncertain.drift
    )
    totals = Totals(analyser)
    for _ in range(4):  # identical shots leave no statistical error
        totals.add(figures, 1.0)
    results = totals.results(shots_requested=4, simulated=True)
    assert results.work_sat_kT_se == pytest.approx(0.02 * abs(results.work_sat_kT), rel=1e-4)
    assert results.kinetic_peak_kT_se == pytest.approx(0.02 * results.kinetic_peak_kT, rel=1e-4)


def test_the_error_of_a_ratio_covers_the_truth_despite_correlation_within_shots():
    random, trials = np.random.default_rng(2), 2000
    sums = RatioSums(trials)
    for _ in range(100):
        count = random.integers(0, 40, trials)
        sums.add(count * random.normal(1.5, 1, trials), count)
    mean, error = sums.mean_and_error()
    assert np.mean(np.abs(mean - 1.5) < error) == pytest.approx(0.68, abs=4 * 0.0104)


def test_no_shots_give_no_figures():
    summary = (
        Totals(analyser_for(erasures(2))[0]).results(shots_requested=1, simulated=True).summary()
    )
    assert summary["work_kT"] == summary["success_rate"] == [None, None]
    assert summary["kinetic_peak_kT"] is None
