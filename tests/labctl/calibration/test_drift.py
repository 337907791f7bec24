import math

import numpy as np
import pytest

from labctl.analysis.signals import Signals, decimate, to_signals, to_volts
from labctl.calibration.drift import DriftTracker
from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.sequencer.plan import Job
from tests.labctl.calibration.rigs import biased_rig, truth_of
from tests.labctl.calibration.tracking import tracking_misses
from tests.labctl.truth import true_figures

NOMINAL = nominal_calibration(load_rig())


def test_a_steady_rig_is_left_alone_though_the_gain_is_off(tmp_path):
    calibration = NOMINAL.model_copy(update={"x1_per_volt": 1.005 * NOMINAL.x1_per_volt})
    job = Job("single-erasure", 80, {}, None, 1, tmp_path / "run", "results", calibration)
    zero, sigma0, Q = tracking_misses(job)
    assert abs(zero).max() < 0.012
    assert abs(zero[50:]).max() < 0.004
    assert abs(sigma0).max() < 0.002
    assert abs(Q).max() < 0.015


def follow_ring_downs(**sim):
    """The mean miss of zero, sigma0 and Q late in ten minutes of 300 kicks, which cost little."""
    with biased_rig(preset="rough", Q=30, **sim) as rig:
        calibration, rows = truth_of(rig), []
        tracker = DriftTracker(calibration, calibration.drift, enabled=True)
        for _ in range(300):
            rig.wait(2)
            time_s, truth = rig.clock.now(), truth_of(rig)
            used = tracker.predict(time_s)
            zero = (used.zero_rad - truth.zero_rad) / truth.rad_per_sigma0
            rows.append((zero, used.sigma0_nm / truth.sigma0_nm - 1, used.Q / truth.Q - 1))
            rig.bench.simulation.world.kick(10)
            volts = to_volts(decimate(rig.daq.record(64_000), 32), rig.daq.scaling)
            quiet = to_signals(volts, calibration, used.zero_rad)
            tracker.observe(quiet, 16e-6, used.zero_rad, time_s)
    return np.abs(np.mean(rows[200:], axis=0))


def test_the_zero_and_Q_are_followed_without_lag():
    # The zero moves by 5 sigma0, and Q by a quarter.
    zero, sigma0, Q = follow_ring_downs(zero_drift_nm_per_min=0.5, pressure_drift_pct_per_min=3)
    assert zero < 0.006
    assert sigma0 < 0.012
    assert Q < 0.03


def test_a_warming_bath_is_told_from_a_falling_Q():
    # Both strengthen the thermal force. Here sigma0 grows by 10%.
    _, sigma0, Q = follow_ring_downs(temperature_drift_k_per_min=6, pressure_drift_pct_per_min=0)
    assert sigma0 < 0.02
    assert Q < 0.04


@pytest.mark.parametrize("enabled", [True, False])
def test_acquire_finds_a_zero_most_of_a_fringe_away(enabled):
    with biased_rig(preset="rough") as rig:
        truth = truth_of(rig)
        stale = truth.model_copy(update={"zero_rad": truth.zero_rad + 2.9})
        tracker = DriftTracker(stale, stale.drift, enabled=enabled)
        rig.bench.simulation.world.kick(10)
        tracker.acquire(rig, lambda: None)
        apart_rad = tracker.predict(rig.clock.now()).zero_rad - truth_of(rig).zero_rad
    assert abs(math.remainder(apart_rad, 2 * math.pi)) < 0.012 * truth.rad_per_sigma0


def test_with_tracking_off_a_good_zero_is_kept_for_ever():
    with biased_rig(zero_drift_nm_per_min=0.1) as rig:
        truth = truth_of(rig)
        tracker = DriftTracker(truth, truth.drift, enabled=False)
        for _ in range(2):
            tracker.acquire(rig, lambda: None)
            tracker.observe(Signals(np.ones(5000), np.zeros(5000)), 16e-6, truth.zero_rad, 0)
            assert tracker.predict(rig.clock.now()) == truth.drift
            rig.wait(60)


@pytest.mark.parametrize("steps", [0, 1, 100, 200, 400])
def test_short_or_silent_preludes_do_no_harm(steps):
    tracker = DriftTracker(NOMINAL, NOMINAL.drift, enabled=True)
    tracker.observe(Signals(np.zeros(steps), np.zeros(steps)), 16e-6, NOMINAL.zero_rad, 0)
    assert vars(tracker.predict(1)) == pytest.approx(vars(NOMINAL.drift), rel=0.02)


def test_the_rough_rig_needs_tracking_and_the_mode_filter(tmp_path):
    """The zero drifts 150 times as fast as the preset's, so these 12 s stand for half an hour."""

    def take(name, settings):
        settings = {"sim.zero_drift_nm_per_min": 6, "erasures": 10} | settings
        out = tmp_path / name
        return true_figures(Job("repeated-erasure", 40, settings, "rough", 1, out, "results"))

    found, true = take("on", {})
    assert found.work_sat_kT == pytest.approx(true.work_sat_kT, rel=0.05)
    assert found.kinetic_peak_kT == pytest.approx(true.kinetic_peak_kT, rel=0.05)

    blind, spoiled = take("off", {"run.track_drift": False, "analysis.mode_filter": False})
    # A threshold off the zero makes the erasures really cost more; the second mode is false K.
    assert blind.work_sat_kT > 1.05 * true.work_sat_kT + blind.work_sat_kT_se
    assert blind.kinetic_peak_kT > 1.05 * max(true.kinetic_peak_kT, spoiled.kinetic_peak_kT)
