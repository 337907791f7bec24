"""A run says so when its calibration is not of the rig that it is on."""

import re

import pytest

from labctl.controller import Controller
from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.sequencer.plan import make_plan
from tests.labctl.quick import AtShot, events, quick_job, quick_run, watch_benches


def warnings_of(directory, Q, world, shots=30, **options):
    calibration = nominal_calibration(load_rig(options.get("rig"), {"sim.Q": Q}))
    settings = {"sim.Q": Q, "tau_ms": 6} | world
    quick_run(directory, shots, settings, calibration=calibration, keep="results", **options)
    return [event["message"] for event in events(directory, "warning")]


@pytest.mark.parametrize("gain", [-1, 0.0001, 0.6, 1.15])
def test_a_changed_gain_is_reported_once(tmp_path, gain):
    (warning,) = warnings_of(tmp_path, 90, {"sim.drive_gain": gain}, shots=6)
    # One prelude finds the rest to 0.02 sigma0, and the drive steps by 5.
    assert float(re.search(r"lever (\S+) times", warning)[1]) == pytest.approx(gain, abs=0.02)


@pytest.mark.parametrize(("Q", "f0_hz"), [(90, 1300), (90, 1500), (10, 1100)])
def test_a_changed_f0_is_reported_once(tmp_path, Q, f0_hz):
    (warning,) = warnings_of(tmp_path, Q, {"sim.f0_hz": f0_hz})
    found_hz = float(re.search(r"near (\d+) Hz", warning)[1])
    assert abs(found_hz - f0_hz) < 0.6 * abs(f0_hz - 1350)  # three of the five standard errors


@pytest.mark.parametrize("rig", ["simulated", "rough"])
@pytest.mark.parametrize("Q", [7, 90])
def test_a_rig_within_the_tolerances_gets_no_warning(tmp_path, rig, Q):
    assert warnings_of(tmp_path, Q, {"sim.f0_hz": 1355}, shots=60, rig=rig) == []


def test_a_drive_cable_that_comes_off_in_mid_run_is_noticed(tmp_path, monkeypatch):
    def unplug():
        world = benches[0].world
        world._model = world._model._replace(lever_v_per_count=0.0)

    benches = watch_benches(monkeypatch)
    Controller(AtShot(40, unplug)).run(make_plan(quick_job(tmp_path, 70, {"run.burst_ms": 0})))
    (warning,) = events(tmp_path, "warning")
    assert "drive's wiring" in warning["message"]
    assert warning["shots"] >= 40
