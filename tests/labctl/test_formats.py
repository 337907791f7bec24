"""What users stored with any release must open, whole, in every later one.

tests/fixtures/format-N holds one small file of each kind, as version N wrote it. Never edit or
remake them: when a format changes, add a folder, and a migration if these tests need one.
"""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import labctl
from labctl.controller.queue import RunQueue
from labctl.controller.queue_file import read_queue

FOLDERS = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*"))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def assert_as_stored(results, folder):
    summary = results.summary()
    for key, value in json.loads((folder / "results.json").read_text("utf-8")).items():
        measured = key.endswith(("_kT", "_se"))
        assert summary[key] == (pytest.approx(value, rel=1e-6) if measured else value), key


def test_a_run_gives_the_figures_it_gave_then(stored):
    assert_as_stored(labctl.load(stored / "run"), stored)
    assert_as_stored(labctl.analyze(stored / "run"), stored)
    assert_as_stored(labctl.analyze(stored / "export.tdms"), stored)


def test_an_unfinished_run_can_be_resumed(stored):
    results = labctl.resume(stored / "run", progress=False)
    assert (results.shots, results.complete) == (4, True)


def test_a_calibration_keeps_every_value(stored):
    calibration = labctl.load_calibration(stored / "calibration.json")
    written = json.loads((stored / "calibration.json").read_text("utf-8"))
    assert written.items() <= calibration.model_dump(mode="json").items()
    assert calibration == labctl.load_calibration(stored / "run")


def test_a_sweep_keeps_its_points_and_does_those_that_are_missing(stored):
    def sweep():
        options = {"shots": 256, "seed": 1, "workers": 1, "progress": False, "relax_ms": 0}
        return labctl.sweep("single-erasure", {"tau_ms": "1,2"}, out=stored / "sweep", **options)

    # The same seed would give the same figures again, so mark the stored ones.
    files = sorted(stored.glob("sweep/points/*.json"))
    marked = [json.loads(file.read_bytes()) | {"work_sat_kT": -7.0} for file in files]
    for file, point in zip(files, marked, strict=True):
        file.write_text(json.dumps(point))
    for point, found in zip(marked, sweep().points, strict=True):
        assert point.items() <= found.items()
    files[1].unlink()
    assert sweep()["work_sat_kT"].round(2).tolist() == [-7, 1.17]


def test_files_that_users_write(stored):
    plan = labctl.check(stored / "protocol.toml", rig=stored / "rig.toml", shots=1)
    assert len(plan.protocol.operations) == 10
    assert len(read_queue(stored / "queue.toml")) == 5


def test_newer_formats_are_refused_by_name(stored):
    with h5py.File(stored / "run" / "run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(labctl.InputError, match="version 99"):
        labctl.analyze(stored / "run")
    (stored / "calibration.json").write_text('{"format_version": 99}')
    with pytest.raises(labctl.InputError, match="version 99"):
        labctl.load_calibration(stored / "calibration.json")


def test_notes_and_a_queues_progress_since_format_2():
    folder = FOLDERS[1]
    results = labctl.load(folder / "run")
    assert results.name == "first"
    assert [note.text for note in results.notes] == ["as it began", "and afterwards"]
    assert read_queue(folder / "queue.toml")[-1].note == "with damping"
    failed, waiting = RunQueue.load(folder / "progress.json").entries
    assert (failed.state, failed.directory) == ("failed", Path("run"))
    assert (failed.job.settings, waiting.job.protocol) == ({"tau_ms": 1}, "equilibrium")


def test_a_search_since_format_2(tmp_path, monkeypatch):
    monkeypatch.delattr("labctl.optimizing.search.Search.run_leg")  # none is left to run
    monkeypatch.setattr("labctl.optimizing.picture.draw", lambda *arguments: {})
    folder = shutil.copytree(FOLDERS[1] / "search", tmp_path / "search")
    assert labctl.check(folder / "protocol.toml", shots=1).protocol.duration_s > 5e-4
    options = {"effort": 0.001, "workers": 1, "progress": False, "settings": {"sim.Q": 7}}
    assert labctl.optimize("error", duration_ms=0.5, out=folder, **options).error < 0.01
