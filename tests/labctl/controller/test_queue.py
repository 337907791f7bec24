import json
from pathlib import Path

import pytest

from labctl import InputError
from labctl.cli import main
from labctl.controller.queue_file import check_queue, read_queue, write_queue
from labctl.sequencer.plan import Job
from tests.labctl.quick import watch_benches

SCAN = """
[[run]]
protocol = "single-erasure"
shots = 2
seed = 1
out = "scan"
calibration = "nominal"
set = { tau_ms = [1, 2], relax_ms = 0, sim.Q = 10 }
"""


def test_the_cli_takes_a_scan(tmp_path, capsys):
    (tmp_path / "queue.toml").write_text(SCAN, encoding="utf-16")
    assert main(["queue", str(tmp_path / "queue.toml"), "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [(run["parameters"]["tau_ms"], run["complete"]) for run in runs] == [
        (1, True),
        (2, True),
    ]
    assert (tmp_path / "scan" / "tau_ms=2" / "run.h5").exists()


def test_a_bad_last_run_is_refused_before_the_first_is_taken(tmp_path, capsys, monkeypatch):
    benches = watch_benches(monkeypatch)
    (tmp_path / "queue.toml").write_text(SCAN.replace("[1, 2]", "[1, -2]"))
    assert main(["queue", str(tmp_path / "queue.toml")]) == 2
    assert "run 2 of the queue" in capsys.readouterr().err
    assert benches == []


def test_two_runs_cannot_share_a_folder(tmp_path):
    with pytest.raises(InputError, match="both be stored"):
        check_queue([Job("equilibrium", 1, out=tmp_path / "a")] * 2)


def test_a_written_queue_reads_back(tmp_path):
    settings = {"cold_Q": "off", "sim.Q": 10.0, "loop.compensate_delay": True}
    jobs = [Job(str(tmp_path / 'µ "x".csv'), 5, settings, "rough", 3, str(tmp_path / "a"), "raw")]
    write_queue(jobs, tmp_path / "queue.toml")
    assert read_queue(tmp_path / "queue.toml") == jobs


def test_names_match_in_any_letter_case_but_do_not_hide_a_calibration(tmp_path):
    text = 'rig = "Rough"\n[[run]]\nprotocol = "Bit-Flip"\ncalibration = "Nominal"\nkeep = "Raw"'
    (path := tmp_path / "queue.toml").write_text(text)
    (tmp_path / "Bit-Flip").mkdir()
    (job,) = read_queue(path)
    assert (job.protocol, job.rig, job.keep) == ("bit-flip", "rough", "raw")
    assert job.calibration == "nominal"
    (tmp_path / "Nominal").mkdir()
    assert read_queue(path)[0].calibration == str(tmp_path / "Nominal")


@pytest.mark.parametrize(
    "line", ["format_version = 99", "FORMAT_VERSION = 99\nnovelty = 1", "format_version = '99'"]
)
def test_a_newer_queue_is_refused_by_name(tmp_path, line):
    (tmp_path / "queue.toml").write_text(f"{line}\n{SCAN}")
    with pytest.raises(InputError, match="format version 99"):
        read_queue(tmp_path / "queue.toml")


def test_the_example_is_valid():
    jobs = read_queue(Path(__file__).parents[3] / "examples" / "queue.toml")
    assert [job.settings["tau_ms"] for job in jobs] == [6, 4, 2, 1, 1]
