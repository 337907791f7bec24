import csv
import json

import numpy as np
import pytest
from filelock import FileLock

import labctl
from labctl import InputError
from labctl.cli import main
from labctl.sweeping import api, engines
from labctl.sweeping.api import simulate

SCAN = {"tau_ms": [1, 2], "sim.Q": [10, 90]}


def sweep(out, scan=SCAN, protocol="repeated-erasure", **changes):
    options = {"shots": 64, "seed": 3, "workers": 1, "progress": False}
    if protocol == "repeated-erasure":
        options["erasures"] = 2
    return api.sweep(protocol, scan, out=out, **options | changes)


@pytest.fixture
def played(monkeypatch):
    """The points that are simulated from here on."""
    points = []

    def run_point(setup, point):
        points.append(point.settings)
        return engines.run_point(setup, point)

    monkeypatch.setattr(api, "run_point", run_point)
    return points


def test_simulate_matches_the_reference_at_the_rigs_delay():
    # An independent simulation gives 0.848 kT for this erasure with 1 us of delay.
    options = {"tau_ms": 10, "relax_ms": 0, "seed": 1, "progress": False}
    late = simulate("single-erasure", shots=4096, settings={"sim.Q": 10}, **options)
    assert late.work_sat_kT == pytest.approx(0.848, abs=4 * late.work_sat_kT_se)
    assert late.feedback_sat_kT < -0.03
    assert late.density.sum(axis=1) * np.diff(late.x_edges)[0] == pytest.approx(1, abs=1e-3)
    prompt = simulate("single-erasure", shots=256, settings={"sim.delay_us": 0}, **options)
    assert abs(prompt.feedback_sat_kT) < 0.005


def test_each_point_is_what_simulate_gives_with_its_seed(tmp_path):
    results = sweep(tmp_path)
    point = results.points[1]
    assert point["values"] == {"tau_ms": 1, "sim.Q": 90}
    alone = simulate(
        "repeated-erasure", shots=64, seed=point["seed"], erasures=2, settings=point["values"]
    )
    assert results["work_sat_kT"][0, 1] == alone.work_sat_kT
    assert results["success_rate"].shape == (2, 2, 2)
    assert len({point["seed"] for point in results.points}) == 4

    assert json.loads((tmp_path / "results.json").read_text()) == results.summary()
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert (rows[1]["tau_ms"], rows[1]["sim.Q"]) == ("1", "90")
    for name in ("work_sat_kT", "heat_sat_kT", "feedback_sat_kT", "kinetic_peak_kT_se"):
        assert float(rows[1][name]) == pytest.approx(getattr(alone, name))


def test_a_point_depends_on_the_seed_but_not_on_order_or_spelling(tmp_path):
    work = sweep(tmp_path / "a")["work_sat_kT"]
    turned = sweep(tmp_path / "b", {"SIM.q": "90,10,30", "TAU_MS": "2.0:1:-1"})
    assert list(turned.scan) == ["sim.Q", "tau_ms"]
    assert np.array_equal(turned["work_sat_kT"][1::-1, ::-1].T, work)
    assert not np.any(sweep(tmp_path / "c", seed=4)["work_sat_kT"] == work)


def test_figures_of_different_lengths_are_padded(tmp_path):
    results = sweep(tmp_path, {"erasures": [1, 2]}, "single-erasure", relax_ms=0)
    assert np.isnan(results["work_kT"]).tolist() == [[False, True], [False, False]]
    with pytest.raises(KeyError, match="did you mean 'work_sat_kT'"):
        results["work_sat_k"]


@pytest.mark.parametrize(
    ("scan", "options", "cause"),
    [
        ({"tau_ms": "1,2,-1"}, {}, r"at tau_ms=-1: .*greater than 0"),
        ({"tau_ms": "1,nan"}, {}, "at tau_ms=nan"),
        ({"tau": "1"}, {}, "did you mean 'tau_ms'"),
        ({"Q": "10"}, {}, "did you mean 'sim.Q'"),
        ({"sim.delay": "1"}, {}, "did you mean 'sim.delay_us'"),
        ({"sim.mains_pm": "0,1"}, {}, "cannot honour sim.mains_pm"),
        (SCAN, {"settings": {"loop.hysteresis": 0.1}}, "cannot honour loop.hysteresis"),
        ({"tau_ms": "1,1.0"}, {}, "a value twice"),
        (SCAN, {"TAU_ms": 3}, "given twice"),
        ({}, {}, "something to scan"),
        ({"tau_ms": "1:200:1", "sim.Q": "1:200:1"}, {}, "40,000 points"),
        (SCAN, {"shots": 0}, "shots must be"),
        (SCAN, {"seed": -1}, "seed must be"),
        (SCAN, {"workers": 0}, "workers must be"),
        (SCAN, {"engine": "real"}, "engine must be"),
        (SCAN, {"calibration": "nominal"}, "nothing to calibrate"),
        ({"X1": "5,500"}, {"engine": "rig"}, "at X1=500"),
        ({"limits.drive_v": "5"}, {"engine": "rig"}, "only be set in the rig file"),
    ],
)
def test_every_point_is_checked_before_any_runs(tmp_path, played, scan, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(tmp_path / "out", scan, **options)
    assert not played and not (tmp_path / "out").exists()


def test_only_missing_and_damaged_points_are_done_again(tmp_path, played):
    whole = sweep(tmp_path, seed=None)
    (tmp_path / "points/00001.json").unlink()
    (tmp_path / "points/00002.json").write_text('{"values": ')
    played.clear()
    assert sweep(tmp_path, seed=None).summary() == whole.summary()
    assert [(point["tau_ms"], point["sim.Q"]) for point in played] == [(1, 90), (2, 10)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shots": 65}, "shots was 64 and is now 65"),
        ({"seed": 4}, "seed was 3"),
        ({"erasures": 3}, "settings was"),
        ({"scan": dict(reversed(SCAN.items()))}, "scan was"),
    ],
)
def test_a_different_sweep_is_refused(tmp_path, change, cause):
    sweep(tmp_path)
    before = (tmp_path / "results.json").read_bytes()
    with pytest.raises(InputError, match=cause):
        sweep(tmp_path, **change)
    assert (tmp_path / "results.json").read_bytes() == before


def test_an_edited_protocol_file_is_a_different_sweep(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("t_ms,x0,x1\n0,0,5\n1,0,0\n2,0,5\n")
    sweep(tmp_path / "out", {"sim.Q": [10]}, table)
    table.write_text("t_ms,x0,x1\n0,0,5\n1,0,1\n2,0,5\n")
    with pytest.raises(InputError, match="the protocol has changed"):
        sweep(tmp_path / "out", {"sim.Q": [10]}, table)


def test_a_folder_that_is_taken_newer_or_foreign_is_refused(tmp_path):
    sweep(tmp_path / "a")
    with FileLock(tmp_path / "a/sweep.lock"), pytest.raises(InputError, match="another labctl"):
        sweep(tmp_path / "a")
    (tmp_path / "a/sweep.json").write_text('{"format": "labctl-sweep", "format_version": 99}')
    with pytest.raises(InputError, match="format version 99"):
        sweep(tmp_path / "a")
    with pytest.raises(InputError, match="other files"):
        sweep(tmp_path)
    with pytest.raises(InputError, match="cannot keep a sweep"):
        sweep(tmp_path / "a/sweep.json")


def test_a_point_that_fails_spares_the_others(tmp_path, capsys):
    arguments = ["sweep", "single-erasure", "--scan", "cold_Q=0.001,off", "--set", "relax_ms=0"]
    arguments += ["--shots", "8", "--workers", "1", "--out", str(tmp_path)]
    assert main([*arguments, "--json"]) == 1
    failed, fine = json.loads(capsys.readouterr().out)["points"]
    assert "grows without bound" in failed["error"] and fine["shots"] == 8
    assert main(arguments) == 1
    text = capsys.readouterr().out
    assert "SIMULATED" in text and "Feedback energy" in text and "failed" in text


def test_the_rig_engine_gives_what_a_run_gives(tmp_path):
    scan = {"loop.compensate_delay": "true"}
    results = sweep(tmp_path / "sweep", scan, engine="rig", shots=4, calibration="nominal")
    (point,) = results.points
    assert point["values"] == {"loop.compensate_delay": True}
    run = labctl.run(
        "repeated-erasure",
        shots=4,
        seed=point["seed"],
        out=tmp_path / "run",
        calibration="nominal",
        settings=point["values"],
        erasures=2,
    )
    assert point["work_kT"] == run.work_kT.tolist() and point["rig_time_s"] == run.rig_time_s
