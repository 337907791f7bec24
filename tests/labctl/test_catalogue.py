"""Names, notes, labels and the list of runs."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import labctl
from labctl.catalogue.labels import Identity, differences, labels
from labctl.cli import main
from labctl.controller import Controller
from labctl.controller.queue_file import read_queue, write_queue
from labctl.rig.config import load_rig
from labctl.sequencer.plan import Job, make_plan
from labctl.storage import layout
from tests.labctl.quick import AtShot, quick_arguments, quick_job

OLD_RUN = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
ODD = 'lever "B" <b>$x$ é\x1b[2J\x7f'


def identity(rig=None, settings=None, **parameters):
    return Identity("", "p", parameters, load_rig(rig, settings).stored())


def test_a_label_holds_what_differs_from_the_default_or_from_a_neighbour():
    runs = [identity(settings={"loop.hysteresis": h, "sim.Q": 10}, tau=2) for h in (0, 0.1, 0.2)]
    assert runs[0].label == "p (tau=2, sim.Q=10)"
    assert labels(runs) == [f"p (tau=2, loop.hysteresis={h}, sim.Q=10)" for h in (0, 0.1, 0.2)]
    shared, rests = differences(runs)
    assert (shared, rests[0]) == ("p, tau=2, sim.Q=10", "loop.hysteresis=0")
    assert labels([identity(cold=None), identity(cold=5)]) == ["p (cold=off)", "p (cold=5)"]
    assert labels([identity(), identity("rough")]) == ["p (rig=simulated)", "p (rig=rough)"]


def test_settings_from_a_rig_file_count_too(tmp_path):
    runs = []
    for limit in (9, 10):
        text = f"simulated = true\nloop.holdoff_us = 5\nlimits.drive_v = {limit}"
        (tmp_path / "bench.toml").write_text(text)
        runs.append(identity(tmp_path / "bench.toml"))
    assert runs[0].label == "p (rig=bench, loop.holdoff_us=5)"
    assert labels(runs)[1] == "p (rig=bench, limits.drive_v=10, loop.holdoff_us=5)"


def test_a_run_is_listed_and_annotated_while_it_is_taken(tmp_path):
    seen = []

    def meanwhile():
        labctl.note(tmp_path / "run", "door slammed", name="second name")
        seen.extend(labctl.runs(tmp_path))

    job = quick_job(tmp_path / "run", name="first name", note="new lever")
    taken = Controller(AtShot(2, meanwhile)).run(make_plan(job))
    assert (taken.complete, taken.name) == (True, "first name")
    assert [(run.status, run.name) for run in seen] == [("running", "second name")]
    assert seen[0].shots >= 2
    (listed,), loaded = labctl.runs(tmp_path), labctl.load(tmp_path / "run")
    assert [note.text for note in loaded.notes] == ["new lever", "door slammed"]
    assert (listed.status, listed.notes, listed.label) == ("complete", loaded.notes, loaded.label)
    assert (listed.success_rate, listed.work_sat_kT) == (1, taken.work_sat_kT)


def test_the_commands(tmp_path, capsys):
    assert main([*quick_arguments(tmp_path / "day/a"), "--name", ODD, "--note", "one\ntwo"]) == 0
    for name in ("old", "killed", "torn"):
        shutil.copytree(OLD_RUN, tmp_path / name)
    layout.write_state(tmp_path / "killed", layout.StoreState())
    (tmp_path / "torn/run.h5").write_bytes(b"torn")
    assert main(["note", str(tmp_path / "old"), "from last year"]) == 0
    assert main(["runs", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert "\x1b" not in text
    for part in ("KILLED at 3 of 4", "DAMAGED", "Note: from last year", "100% (40 to 100)"):
        assert part in text
    assert main(["runs", str(tmp_path), "--json"]) == 0
    runs = {Path(r["directory"]).name: r for r in json.loads(capsys.readouterr().out)["runs"]}
    assert (runs["a"]["name"], runs["a"]["notes"][0]["text"]) == (ODD, "one\ntwo")
    assert runs["old"]["settings"]["sim.Q"] == 10
    assert main(["runs", str(tmp_path / "none")]) == 2


def test_a_run_that_is_open_in_h5py_is_listed(tmp_path):
    run = shutil.copytree(OLD_RUN, tmp_path / "run")
    closed = labctl.runs(tmp_path)
    with h5py.File(run / "run.h5") as file:
        assert labctl.runs(tmp_path) == closed
        assert file.attrs["status"] == closed[0].status


def test_bad_names_and_notes_are_refused(tmp_path):
    run = shutil.copytree(OLD_RUN, tmp_path / "run")
    for arguments in ({}, {"text": " "}, {"text": 5}, {"name": "a\nb"}, {"name": "a" * 201}):
        with pytest.raises(labctl.InputError):
            labctl.note(run, **arguments)
    with pytest.raises(labctl.InputError, match="name must be one line"):
        labctl.check("single-erasure", name=7)
    with pytest.raises(labctl.InputError, match="holds no run"):
        labctl.note(tmp_path, "lost")
    (run / "notes.jsonl").write_text('{"format_version": 99}\n')
    with pytest.raises(labctl.InputError, match="version 99"):
        labctl.load(run)


def test_a_queue_file_keeps_names_and_notes(tmp_path):
    write_queue([Job("single-erasure", name=ODD, note="one\ntwo")], tmp_path / "queue.toml")
    (job,) = read_queue(tmp_path / "queue.toml")
    assert (job.name, job.note) == (ODD, "one\ntwo")
