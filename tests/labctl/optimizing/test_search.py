import json
import shlex
from threading import Event

import numpy as np
import pytest

import labctl
from labctl.cli import main
from labctl.optimizing import picture, scoring, search
from labctl.optimizing.problem import make_problem
from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.sweeping.executors import open_executor
from tests.labctl.cluster import dask_cluster

QUICK = {"effort": 0.001, "seed": 1, "workers": 1, "progress": False}
FREE = {"x0": None, "x1": None, "damping": None}
ERASURE = {"duration_ms": 0.5, "sim.Q": 7}


@pytest.fixture
def brief(monkeypatch):
    """For tests of what happens around a search, however poor."""
    monkeypatch.setattr(search, "GENERATIONS", 3)
    monkeypatch.setattr(picture, "draw", lambda *arguments: {})


@pytest.fixture(scope="module")
def calibration():
    errors = {"f0_hz": 1.0, "Q": 2.0, "x1_per_volt": 0.01, "zero_rad": 1e-4, "delay_us": 0.1}
    lever = {"f0_hz": 1200.0, "Q": 20.0, "delay_us": 3.0, "errors": errors}
    return nominal_calibration(load_rig()).model_copy(update=lever)


def test_a_short_search_beats_the_ramps_and_its_file_runs_on_the_rig(tmp_path, capsys):
    command = "optimize --minimize error --x1=-0.6:10.4 --set duration_ms=0.5 --set sim.Q=7 --json"
    quick = ["--effort=0.001", "--seed=1", "--workers=1", f"--out={tmp_path / 'best'}"]
    assert main([*command.split(), *quick]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found == json.loads((tmp_path / "best/results.json").read_bytes())
    assert found["goal_met"] and found["error"] < 0.003 and found["ramps"]["error"] > 0.3
    assert (tmp_path / "best/protocol.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "best/protocol.csv").read_text().startswith("t_ms,x0,x1\n")

    options = {"calibration": "nominal", "keep": "results", "settings": {"sim.Q": 7}, "seed": 1}
    run = labctl.run(tmp_path / "best/protocol.toml", shots=150, out=tmp_path / "run", **options)
    assert run.success_rate[0] > 0.98
    assert run.work_sat_kT == pytest.approx(found["work_sat_kT"], abs=4 * run.work_sat_kT_se)


def test_least_work_stays_within_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "draw", lambda *arguments: {})
    results = labctl.optimize(
        "work", max_error=0.01, duration_ms=2.5, settings={"sim.Q": 10}, out=tmp_path, **QUICK
    )
    assert results.goal_met and results.error < 0.01
    assert results.found.work_sat_kT < 1.7 and results.ramps.work_sat_kT > 2


def test_a_goal_that_cannot_be_met_is_said_to_be_so(brief, tmp_path, capsys):
    command = "optimize --minimize work --set duration_ms=0.1 --effort 0.001 --workers 1"
    assert main([*command.split(), f"--out={tmp_path / 'a'}"]) == 1
    assert "NOT met" in capsys.readouterr().out

    # The best that was found is kept, with a command that finds it again.
    text = (tmp_path / "a/protocol.toml").read_text("utf-8")
    again = shlex.split(text.splitlines()[0].removeprefix("# Found by: labctl "))
    assert main([*again, "--workers=1", f"--out={tmp_path / 'b'}"]) == 1
    assert (tmp_path / "b/protocol.toml").read_text("utf-8") == text


def test_energies_that_rest_on_one_bit_are_said_to(brief, tmp_path):
    results = labctl.optimize("error", duration_ms=0.5, erasures=2, out=tmp_path, **QUICK)
    assert "always meets the same bit" in results.warnings[0]


def test_a_stopped_search_goes_on_to_the_same_result(brief, tmp_path):
    def find(name, **options):
        options = QUICK | {"damping": (0, 0.5), "erasures": 3} | options
        return labctl.optimize("error", settings=ERASURE, out=tmp_path / name, **options)

    def stop_while_refining(now):
        if now.stage == "Refining":
            stop.set()

    stop, heard = Event(), []
    with pytest.raises(labctl.RunError, match="was stopped"):
        find("parts", stop=stop, on_progress=stop_while_refining)
    with pytest.raises(labctl.InputError, match="holds a different search"):
        find("parts", erasures=4)
    parts, whole = find("parts", seed=None, on_progress=heard.append), find("whole")
    assert parts.protocol_file.read_bytes() == whole.protocol_file.read_bytes()
    assert [heard[0].stage, heard[-1].done] == ["Refining", 1]
    assert (np.diff([now.done for now in heard]) >= 0).all()

    (tmp_path / "parts/state.json").write_text('{"legs": 2, "lines": [], "finalists": []}')
    with pytest.raises(labctl.InputError, match="damaged"):
        find("parts")


def test_the_number_of_workers_changes_no_digit(calibration):
    problem = make_problem("work", None, FREE, {"duration_ms": 1}, calibration, None, 1)[0]
    groups = [np.array([problem.ramps * [[1], [n], [1], [1]] for n in (0.2, 0.5, 1)])] * 2
    fidelity, seed = scoring.Fidelity(1e6, 96, 64, 8, 0.2, 1), np.random.SeedSequence(1)
    with open_executor(1) as each:
        one, *more = (scoring.tally(problem, groups, fidelity, seed, each, n) for n in (1, 5, 64))
    assert all(np.array_equal(one, other) for other in more)
    assert len(set(one[0].work)) == 3


def test_a_dask_cluster_finds_the_same_protocol(brief, tmp_path):
    here = labctl.optimize("error", settings=ERASURE, out=tmp_path / "here", **QUICK)
    with dask_cluster() as address:
        options = QUICK | {"workers": None, "scheduler": address}
        there = labctl.optimize("error", settings=ERASURE, out=tmp_path / "there", **options)
    assert here.protocol_file.read_bytes() == there.protocol_file.read_bytes()


def test_a_calibration_gives_the_lever_and_its_scatter(calibration):
    def problem(rig=None, **settings):
        keys = {"duration_ms": 1, **settings}
        return make_problem("error", None, FREE, keys, calibration, rig, 1)[0]

    assert problem().lever.model_dump() == {"f0_hz": 1200, "Q": 20, "delay_us": 3}
    assert problem().scatter.f0_share == pytest.approx(2 / 1200)
    assert problem().scatter.Q_share == pytest.approx(np.hypot(0.2, 0.1))
    assert problem(**{"SIM.Q": 9}).lever.Q == 9
    assert problem("simulated", **{"loop.compensate_delay": True}).lever.delay_us == 0


def test_a_calibration_from_records_gives_only_f0_and_Q(calibration):
    stand_ins = {"x1_per_volt": 0.0, "delay_us": 0.0}
    recorded = calibration.model_copy(
        update=stand_ins | {"method": "recorded", "unknown": tuple(stand_ins), "errors": {}}
    )
    problem, _, notes = make_problem("error", None, FREE, {"duration_ms": 1}, recorded, None, 1)
    assert problem.lever.model_dump() == {"f0_hz": 1200, "Q": 20, "delay_us": 1}
    assert problem.bounds.x1 == (-0.6, 10.4) and "neither the drive nor the delay" in notes[0]


def test_a_rigs_limits_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "draw", lambda *arguments: {})
    rig = tmp_path / "rig.toml"
    rig.write_text("simulated = true\n[limits]\ndrive_v = 3.5\nexcursion_nm = 11\n")
    results = labctl.optimize("error", rig=rig, settings=ERASURE, out=tmp_path / "best", **QUICK)
    assert [text.split(" keeps")[0] for text in results.warnings] == [
        "The excursion limit",
        "The drive's limit",
    ]
    plan = labctl.check(results.protocol_file, rig=rig, out=tmp_path / "run")
    assert plan.summary()["peak_drive_v"] < 3.5 and results.error < 0.1
    played = labctl.simulate(results.protocol_file, settings={"sim.Q": 7}, seed=1, progress=False)
    assert not played.density[:, abs(played.x_edges[1:]) > 11].any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"minimize": "heat"}, "error or work"),
        ({"settings": {}}, "set duration_ms"),
        ({"duration_ms": "off"}, "set duration_ms"),
        ({"duration_ms": 1e4}, "duration_ms must be a number from"),
        ({"Q": 7}, "did you mean 'sim.Q'"),
        ({"target": 1}, "cannot set target"),
        ({"max_error": 0}, "max_error must be"),
        ({"x0": (3, -3)}, "wrong way round"),
        ({"x1": 5}, "must be a pair"),
        ({"x1": (0, float("nan"))}, "each bound of x1"),
        ({"damping": (-5, 0), "rig": "simulated"}, "damping"),
        ({"X1": 40, "rig": "simulated"}, "x1|drive"),
        ({"calibration": "missing.json"}, "missing.json"),
        ({"effort": "high"}, "effort must be"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(tmp_path, options, cause):
    with pytest.raises(labctl.InputError, match=cause):
        labctl.optimize(**{"minimize": "error", "settings": ERASURE} | options, out=tmp_path / "a")
    assert not (tmp_path / "a").exists()
