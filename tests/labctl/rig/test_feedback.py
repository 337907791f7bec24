"""What labctl says of the loop's delay and of the second mode, and what it does about them."""

import json
from pathlib import Path

import pytest

import labctl
from labctl.cli import main
from labctl.doctor import examine
from labctl.rig.config import load_rig
from labctl.sequencer.plan import Job
from labctl.theory.cooling import delay_cooling
from tests.labctl.calibration.rigs import calibrated, misses
from tests.labctl.truth import true_figures

REMEDY = "loop.compensate_delay"
COMPENSATED = {REMEDY: True}
EXAMPLE = Path(__file__).parents[3] / "examples" / "rig.toml"


def check(protocol="repeated-erasure", rig=None, **settings):
    return labctl.check(protocol, shots=1, rig=rig, settings=settings)


def names_the_remedy(warnings):
    return sum(REMEDY in warning for warning in warnings)


@pytest.mark.parametrize(
    "protocol, rig, settings, warns",
    [
        ("repeated-erasure", None, {}, False),
        ("repeated-erasure", "r-series", {}, True),
        ("repeated-erasure", "r-series", COMPENSATED, False),
        ("repeated-erasure", "r-series", {"tau_ms": 1, "sim.Q": 10}, False),
        ("repeated-erasure", None, {"loop.lowpass_hz": 5e4}, True),
        ("repeated-erasure", EXAMPLE, {}, False),
        ("repeated-erasure", EXAMPLE, {REMEDY: False}, True),
        ("hysteresis-erasure", "r-series", {}, True),
        ("equilibrium", "r-series", {"X1": 1}, True),
        ("equilibrium", "r-series", {"X1": 5}, False),
    ],
)
def test_check_names_the_remedy_when_the_cooling_matters(protocol, rig, settings, warns):
    summary = check(protocol, rig, **settings).summary()
    assert names_the_remedy(summary["warnings"]) == warns
    assert "delay of" in summary["delay_effect"]


def test_the_example_has_a_real_board_s_rate_and_an_old_file_keeps_its_own(tmp_path):
    assert load_rig(EXAMPLE).board.sample_rate_hz == 1e6
    (tmp_path / "old.toml").write_text('format_version = 1\n[board]\nbitfile = "a.lvbitx"\n')
    old = load_rig(tmp_path / "old.toml")
    assert (old.board.sample_rate_hz, old.loop.compensate_delay) == (2e6, False)


def test_calibrate_the_doctor_and_a_run_each_warn_once(tmp_path, capsys):
    for command in (["calibrate"], ["run", "single-erasure", "--shots=1"]):
        out = tmp_path / command[0]
        assert main([*command, "--rig=r-series", "--seed=1", f"--out={out}", "--json"]) == 0
        printed = capsys.readouterr()
        assert names_the_remedy(json.loads(printed.out)["warnings"]) == 1
        assert printed.err.count(REMEDY) == 1
    assert names_the_remedy(labctl.load(out).warnings) == 1
    finding = examine(load_rig("r-series", {"sim.force_lag_us": 2}), 1)[-1]
    assert (finding.check, finding.status) == ("Loop delay", "warning")
    assert "4.0 µs" in finding.detail and REMEDY in finding.detail


@pytest.fixture
def erase(tmp_path_factory):
    def erase(rig, shots, settings):
        out, settings = tmp_path_factory.mktemp("run"), {"erasures": 20} | settings
        options = {"seed": 1, "keep": "results", "calibration": "nominal", "progress": False}
        return labctl.run(
            "repeated-erasure", shots=shots, rig=rig, out=out, settings=settings, **options
        )

    return erase


def test_the_cooling_is_as_foretold_and_compensation_cancels_it(erase):
    cooled = erase("r-series", 30, {"sim.delay_us": 2})
    foretold = delay_cooling(cooled.protocol, 2e-6, f0_hz=1350, Q=90).share
    # First order overstates it by about its own size; chance gives 4%.
    assert -cooled.feedback_sat_kT / cooled.work_sat_kT == pytest.approx(foretold, rel=0.25)
    # A lead of the whole delay would give +0.013, and none -0.3.
    assert erase("r-series", 30, COMPENSATED).feedback_sat_kT == pytest.approx(0, abs=0.005)


def test_the_books_do_not_depend_on_how_much_of_the_delay_follows_the_monitor(erase):
    same_motion = {"sim.delay_us": 5, "run.track_drift": False}
    plain, lagging = (erase(None, 10, same_motion | {"sim.force_lag_us": us}) for us in (0, 4))
    assert lagging.work_sat_kT == pytest.approx(plain.work_sat_kT, rel=0.01)
    assert lagging.heat_sat_kT == pytest.approx(plain.heat_sat_kT, rel=0.01)
    assert lagging.feedback_sat_kT < -0.2  # which the monitor alone would not show


def test_calibration_finds_the_lag_and_a_second_mode_that_moves_against_the_drive():
    found, truth = calibrated(5, "rough", Q=30, delay_us=5, force_lag_us=4, mode2_drive=-0.5)
    calibration = found.calibration
    for key, (miss, error) in misses(calibration, truth).items():
        assert abs(miss) < 4 * error, key
    assert calibration.force_lag_us == pytest.approx(4, abs=4 * calibration.errors["force_lag_us"])
    assert calibration.mode2_response == pytest.approx(truth.mode2_response, rel=0.03)


def test_a_strongly_driven_second_mode_is_kept_out_of_the_figures(tmp_path):
    settings = {"erasures": 10, "tau_ms": 2, "sim.Q": 10, "sim.mode2_drive": 2}
    job = Job("repeated-erasure", 40, settings, "rough", 1, tmp_path, "results", "nominal")
    found, true = true_figures(job)
    assert found.work_sat_kT == pytest.approx(true.work_sat_kT, rel=0.03)
    assert found.kinetic_sat_kT == pytest.approx(true.kinetic_sat_kT, rel=0.03)


def test_damping_that_would_ring_up_the_second_mode_is_refused_with_its_limit():
    check(rig="rough", cold_Q=10)
    against = {"sim.mode2_drive": -0.5}
    with pytest.raises(labctl.InputError, match=r"mode at 8505 Hz unstable.*cold_Q = 4\d"):
        check(rig="rough", cold_Q=10, **against)
    check(rig="rough", cold_Q=50, **against)


def test_compensation_that_would_is_refused_and_the_bare_delay_warns():
    against = {"sim.mode2_drive": -1, "sim.delay_us": 20}
    with pytest.raises(labctl.InputError, match=f"{REMEDY} cannot be used.*second mode"):
        check(rig="rough", **against, **COMPENSATED)
    assert "second mode" in " ".join(check(rig="rough", **against).warnings)
    assert not check(rig="rough", **against | {"sim.delay_us": 4}, **COMPENSATED).warnings
    assert not check("equilibrium", "rough", X1=5, **against, **COMPENSATED).warnings
