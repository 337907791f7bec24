"""The command line's contract: keys, exit codes, and refusals that touch nothing."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import labctl
from labctl.cli import COMMANDS, main
from simulator.settings import SimSettings
from tests.labctl.quick import quick_arguments, watch_benches


def test_json_is_one_object_with_the_promised_keys(tmp_path, capsys):
    assert main([*quick_arguments(tmp_path), "--json"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert (summary["shots"], summary["complete"], summary["simulated"]) == (4, True, True)
    assert summary["rig_time_s"] > 4 * 0.012
    for name in ("success_rate", "work_kT", "heat_kT", "feedback_kT"):
        assert len(summary[name]) == len(summary[f"{name}_se"]) == 2
    for name in ("work_sat_kT", "kinetic_peak_kT"):
        assert summary[f"{name}_se"] > 0
    assert "simulated" in err
    assert main(["analyze", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == summary


def test_a_failed_run_says_what_is_stored_and_how_to_go_on(tmp_path, capsys):
    assert main(quick_arguments(tmp_path, settings={"faults.daq_dies_at": 3})) == 1
    out, err = capsys.readouterr()
    assert "SIMULATED" in out
    assert "INCOMPLETE: 2 of 4 shots" in out
    assert "labctl resume" in err
    assert "making the rig safe" in err
    assert main(["resume", str(tmp_path)]) == 0
    assert "4 shots in" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set tau=6", "did you mean 'tau_ms'"),
        ("--set sim.q0=6", "did you mean 'sim.Q'"),
        ("--set Q=10", "did you mean 'sim.Q'"),
        ("--set tau_ms", "KEY=VALUE"),
        ("--set tau_ms=nan", "tau_ms"),
        ("--set tau_ms=-1", "tau_ms"),
        ("--set sim.Q=inf", "sim.Q"),
        ("--set sim.delay_us=0.1", "delay"),
        ("--set X1=30", "beyond the DAC's range"),
        ("--set erasures=5000", "one record holds at most"),
        ("--set cold_Q=0.01", "damping"),
        ("--set cold_Q=1 --set sim.noise_m_per_rthz=1e-12", "noise"),
        ("--set setup.bias_v=200", "limit"),
        ("--set analysis.step_us=150", "points per period"),
        ("--set shots=5", "an option of its own"),
        ("--out=", "is empty"),
        ("--shots 0", "shots must be"),
        ("--shots 9000000 --keep raw", "Too little disk"),
        ("--seed -1", "seed"),
        ("--rig nowhere.toml", "no rig file"),
        ("--calibration nowhere.json", "nowhere.json"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_input_is_refused_before_anything_is_touched(
    tmp_path, capsys, monkeypatch, command, arguments, cause
):
    benches = watch_benches(monkeypatch)
    out = tmp_path / "run"
    assert main([command, "repeated-erasure", f"--out={out}", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert benches == []
    assert not out.exists()


def test_a_table_too_large_for_the_board_is_refused(tmp_path, capsys):
    rows = "".join(
        f"{row / 100},0,{row % 2 * 5 + row % 7 / 10 + row / 9e4}\n" for row in range(9000)
    )
    (tmp_path / "table.csv").write_text("t_ms,x0,x1\n" + rows)
    assert main(["check", str(tmp_path / "table.csv")]) == 2
    assert "4096" in capsys.readouterr().err


def test_check_warns_of_divergence_and_touches_no_device(capsys, monkeypatch):
    benches = watch_benches(monkeypatch)
    assert main(["check", "repeated-erasure", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["duration_s"] == pytest.approx(0.63)
    assert plan["warnings"] == []
    assert main(["check", "repeated-erasure", "--set", "tau_ms=2"]) == 0
    assert "Warning:" in capsys.readouterr().out
    assert benches == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    with pytest.raises(SystemExit) as done:
        main([command, "--help"])
    assert done.value.code == 0
    assert f"labctl {command}" in capsys.readouterr().out


def test_list_shows_keys_with_units(capsys):
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    assert "tau_ms = 6.0 ms" in out
    assert "sim.delay_us = 1.0" in out
    assert all(f"sim.{name} = {default}" in out for name, default in SimSettings())


def test_every_public_name_exists():
    assert all(getattr(labctl, name) is not None for name in labctl.__all__)


@pytest.mark.parametrize("name", ["drivers", "simulator"])
def test_a_users_file_that_hides_ours_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("")
    (tmp_path / "scan.py").write_text("import labctl")
    done = subprocess.run([sys.executable, tmp_path / "scan.py"], capture_output=True, text=True)
    assert f"{name}.py hides labctl's own" in done.stderr


@pytest.mark.parametrize("how", ["closed pipe", "no streams"])
def test_a_run_outlives_whoever_read_its_output(tmp_path, monkeypatch, how):
    with ExitStack() as stack:
        for name in ("stdout", "stderr"):
            stream = None
            if how == "closed pipe":
                reading, writing = os.pipe()
                os.close(reading)
                stream = stack.enter_context(os.fdopen(writing, "w", encoding="utf-8"))
            stack.enter_context(monkeypatch.context()).setattr(sys, name, stream)
        assert main(quick_arguments(tmp_path, settings={"faults.overflow_at": 2})) == 0
    assert labctl.load(tmp_path).complete


def test_two_keys_after_one_set_get_a_hint(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "repeated-erasure", "--set", "tau_ms=2", "X1=4"])
    assert "its own --set" in capsys.readouterr().err


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text("simulated = true")
    (tmp_path / "table.csv").write_text("t_ms,x0,x1\n0,0,5\n1,0,4\n")
    options = {"rig": "~/rig.toml", "shots": 1, "progress": False}
    run = labctl.run("~/table.csv", out="~/run", calibration="nominal", **options)
    assert run.directory == tmp_path / "run"
    assert labctl.load("~/run").shots == labctl.analyze("~/run").shots == 1
    assert labctl.check(Path("equilibrium"), calibration="~/run", seed=1, **options).shots == 1


def test_what_is_not_one_whole_run_is_explained(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(quick_arguments("runs/a", 1)) == 0
    assert "1 shot in" in capsys.readouterr().out
    Path("copy").mkdir()
    shutil.copy("runs/a/run.h5", "copy")
    for arguments, cause in {
        "analyze runs": "a folder of runs",
        "analyze runs/a runs/a": "one stored run at a time",
        "analyze copy": "only a part of it copied",
        "analyze copy/run.h5": "only a part of it copied",
        "export runs/a a.csv": "must end in .tdms",
    }.items():
        assert main(arguments.split()) == 2
        assert cause in capsys.readouterr().err
