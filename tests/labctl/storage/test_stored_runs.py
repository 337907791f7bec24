"""What a run leaves on disk: the same results again, after any ending."""

import json
import shutil
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import labctl
from labctl.controller import Controller
from labctl.sequencer import Control
from labctl.sequencer.plan import make_plan
from labctl.storage import StoredRun
from tests.labctl.quick import (
    AtShot,
    assert_same_results,
    quick_arguments,
    quick_job,
    quick_run,
    watch_benches,
)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return quick_run(tmp_path_factory.mktemp("raw"), 6, keep="raw")


def stopped_run(out, after=3, shots=6, **options):
    control = Control()
    plan = make_plan(quick_job(out, shots, **options))
    return Controller(AtShot(after, control.stop), control).run(plan)


@pytest.mark.parametrize("keep", ["raw", "decimated", "results"])
def test_the_same_seed_gives_the_same_results_live_and_analysed(tmp_path, raw, keep):
    live = quick_run(tmp_path, 6, keep=keep)
    for results in (live, labctl.analyze(tmp_path), labctl.load(tmp_path)):
        assert_same_results(results, raw)


def test_another_seed_gives_other_results_and_no_seed_is_recorded(tmp_path, raw):
    other = quick_run(tmp_path / "a", 6, seed=None)
    assert other.work_sat_kT != raw.work_sat_kT
    assert_same_results(quick_run(tmp_path / "b", 6, seed=other.seed), other)


def test_a_finished_run_opens_in_plain_h5py_with_units_and_provenance(raw):
    with h5py.File(raw.directory / "run.h5") as file:
        datasets = []
        file.visititems(lambda _, item: datasets.append(item) if hasattr(item, "dtype") else None)
        assert file.attrs["format_version"] == 2
        assert [d.name for d in datasets if d.dtype.kind in "biuf" and "units" not in d.attrs] == []
        assert file["shots/raw"].shape[:2] == (6, 3)
        np.testing.assert_allclose(file["shots/work_kT"][:].mean(axis=0), raw.work_kT)
        np.testing.assert_array_equal(file["results/curves/kinetic_kT"], raw.curves.kinetic_kT)
        assert file["table/words"].size > 0
    manifest = StoredRun(raw.directory).manifest
    assert (manifest["simulated"], manifest["seed"]) == (True, 1)
    assert manifest["devices"]["bias"]["model"] == "Keithley 2400"
    assert manifest["rig"]["sim"]["Q"] == manifest["calibration"]["Q"] == 10
    assert "labctl" in manifest["software"]


@pytest.mark.parametrize("keep", ["raw", "decimated", "results"])
def test_resume_finishes_with_new_noise_and_no_shot_twice(tmp_path, keep):
    assert stopped_run(tmp_path, keep=keep).shots == 3
    first = StoredRun(tmp_path).column("work_kT")
    resumed = labctl.resume(tmp_path, progress=False)
    run = StoredRun(tmp_path)
    assert (resumed.shots, resumed.curves.shots, run.status) == (6, 6, "complete")
    assert run.column("session").tolist() == [0, 0, 0, 1, 1, 1]
    work = run.column("work_kT")
    np.testing.assert_array_equal(work[:3], first)
    assert np.unique(work).size == work.size
    assert_same_results(resumed, labctl.analyze(tmp_path))


def test_resuming_a_complete_run_touches_no_rig(tmp_path, raw, monkeypatch):
    benches = watch_benches(monkeypatch)
    shutil.copytree(raw.directory, tmp_path / "moved")
    assert_same_results(labctl.resume(tmp_path / "moved", progress=False), raw)
    assert benches == []


def test_resume_refuses_a_changed_rig_file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text("simulated = true\n")
    stopped_run(tmp_path / "run", rig=path)
    path.write_text("simulated = true\n[sim]\nf0_hz = 1200\n")
    with pytest.raises(labctl.InputError, match=r"sim.f0_hz was 1350.0 and is 1200.0"):
        labctl.resume(tmp_path / "run")
    assert StoredRun(tmp_path / "run").status == "stopped"
    path.write_text("# The same rig in other words.\nSIMULATED = true\n[sim]\nf0_hz = 1350\n")
    assert labctl.resume(tmp_path / "run", progress=False).complete


def test_resume_refuses_another_instrument_before_energising(tmp_path, monkeypatch):
    stopped_run(tmp_path)
    benches = watch_benches(monkeypatch)
    identities = labctl.rig.assembly.Rig.identities.fget
    swapped = property(lambda rig: identities(rig) | {"bias": {"serial": "42"}})
    monkeypatch.setattr("labctl.rig.assembly.Rig.identities", swapped)
    with pytest.raises(labctl.InputError, match=r"devices.bias.serial was .* and is '42'"):
        labctl.resume(tmp_path, progress=False)
    assert benches[0].bias.largest_step_v == 0


def test_resume_refuses_a_changed_protocol_file(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("t_ms,x0,x1\n0,0,5\n1,0,0\n1,6,0\n2,6,5\n")
    options = {"calibration": "nominal", "progress": False}
    with pytest.raises(labctl.RunError):
        labctl.run(
            table, shots=3, out=tmp_path / "run", settings={"faults.daq_dies_at": 2}, **options
        )
    table.write_text(table.read_text().replace("2,6,5", "3,6,5"))
    with pytest.raises(labctl.InputError, match=r"table.csv has changed"):
        labctl.resume(tmp_path / "run")
    table.unlink()  # the run has its own copy
    assert labctl.resume(tmp_path / "run", progress=False).complete


def test_reading_a_run_while_it_is_written_disturbs_neither(tmp_path, raw):
    seen = []
    listener = AtShot(3, lambda: seen.extend([labctl.analyze(tmp_path), labctl.load(tmp_path)]))
    assert_same_results(Controller(listener).run(make_plan(quick_job(tmp_path, 6))), raw)
    assert (seen[0].shots, seen[0].complete) == (3, False)
    assert_same_results(*seen)


def test_a_corrupt_shot_is_named_and_can_be_left_out(tmp_path, raw):
    shutil.copytree(raw.directory, tmp_path / "run")
    sample = StoredRun(raw.directory).column("raw")[4, 0, 1000:1032].tobytes()
    for part in (tmp_path / "run" / "store").glob("*.h5"):
        part.write_bytes(part.read_bytes().replace(sample, bytes(len(sample))))
    with pytest.raises(labctl.RunError, match=r"Shot 4 is corrupt.*--skip-corrupt"):
        labctl.analyze(tmp_path / "run")
    rest = labctl.analyze(tmp_path / "run", skip_corrupt=True)
    assert (rest.shots, rest.complete) == (5, False)


def test_resuming_a_corrupt_run_is_refused_with_what_to_do(tmp_path):
    control = Control()
    Controller(AtShot(3, control.stop), control).run(make_plan(quick_job(tmp_path, 6)))
    work = StoredRun(tmp_path).column("work_kT")[1].tobytes()
    for part in (tmp_path / "store").glob("*.h5"):
        part.write_bytes(part.read_bytes().replace(work, bytes(len(work))))
    with pytest.raises(labctl.RunError, match=r"Shot 1 is corrupt.*analyze --skip-corrupt"):
        labctl.resume(tmp_path, progress=False)
    assert labctl.analyze(tmp_path, skip_corrupt=True).shots == 2


@pytest.mark.parametrize("inside", ["store", "store/deeper"])
def test_a_run_cannot_go_into_the_store_of_another(raw, inside):
    with pytest.raises(labctl.InputError, match="inside another run"):
        quick_run(raw.directory / inside)


def test_resume_takes_a_rig_file_and_no_open_rig(raw):
    with labctl.open_rig() as rig, pytest.raises(labctl.InputError, match="name or a path"):
        labctl.resume(raw.directory, rig=rig)


def test_kills_at_random_moments_lose_no_committed_shot(tmp_path):
    """benchmarks/endurance.py does this 200 times."""
    random, command = np.random.default_rng(4), quick_arguments(tmp_path, 400)
    committed = np.empty((0, 2))
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-m", "labctl", *command]) as process:
            while not (tmp_path / "run.h5").exists() or StoredRun(tmp_path).shots <= len(committed):
                assert process.poll() is None
                time.sleep(0.02)
            time.sleep(random.uniform(0, 0.1))
            seen = StoredRun(tmp_path).shots
            process.kill()
        results = labctl.analyze(tmp_path)
        assert seen <= results.shots < 400
        assert not results.complete
        work = StoredRun(tmp_path).column("work_kT")
        np.testing.assert_array_equal(work[: len(committed)], committed)
        committed, command = work, ["resume", str(tmp_path)]
    done = subprocess.run([sys.executable, "-m", "labctl", *command, "--json"], capture_output=True)
    assert json.loads(done.stdout) == labctl.analyze(tmp_path).summary()
    assert np.unique(StoredRun(tmp_path).column("work_kT"), axis=0).shape == (400, 2)


def rescale_the_daq(monkeypatch, factor):
    connect = labctl.rig.assembly.Bench.connect

    def rescaled(bench, driver, section):
        device = connect(bench, driver, section)
        if section == "daq":
            device.scaling = device.scaling * [1, factor, 1, 1]
        return device

    monkeypatch.setattr("labctl.rig.assembly.Bench.connect", rescaled)


def test_resume_refuses_a_daq_with_another_gain(tmp_path, monkeypatch):
    stopped_run(tmp_path)
    rescale_the_daq(monkeypatch, 1.02)
    with pytest.raises(labctl.InputError, match="scaling differs"):
        labctl.resume(tmp_path, progress=False)


def test_a_daq_that_calibrated_itself_meanwhile_leaves_analysis_repeatable(tmp_path, monkeypatch):
    stopped_run(tmp_path)
    rescale_the_daq(monkeypatch, 1.0002)
    assert_same_results(labctl.resume(tmp_path, progress=False), labctl.analyze(tmp_path))


def test_resume_refuses_too_little_disk_before_touching_the_rig(tmp_path, monkeypatch):
    stopped_run(tmp_path)
    benches = watch_benches(monkeypatch)
    monkeypatch.setattr("labctl.storage.space.free_bytes", lambda path: 10**8)
    with pytest.raises(labctl.InputError, match="too little disk"):
        labctl.resume(tmp_path, progress=False)
    assert benches == []
