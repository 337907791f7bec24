import os
import random
import signal
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from filelock import FileLock

from labctl.errors import InputError, RunError
from labctl.storage import Dataset, RunWriter, StoredRun, events, layout, space
from tests.labctl.storage import sample

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def assert_exits(pid):
    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.01)
    pytest.fail("the writer process lives on")


def test_a_claim_excludes_others_and_leaves_no_trace(tmp_path):
    directory = tmp_path / "new" / "run"
    with RunWriter.create(directory) as writer:
        pid = writer.pid
        writer.log("calibration", "Not kept, as no run began")
        with pytest.raises(InputError, match="in use by another labctl"):
            RunWriter.create(directory)
        with pytest.raises(ValueError, match="'shots' is taken"):
            writer.begin({}, {"shots/x": Dataset(1, "1")}, sample.COLUMNS)
    assert not list(tmp_path.iterdir())
    assert_exits(pid)


def test_a_run_without_shots_among_the_users_files(directory, monkeypatch):
    directory.mkdir()
    for module in ("h5py", "signal", "labctl"):
        (directory / f"{module}.py").write_text("raise SystemExit('shadowed')", encoding="ascii")
    with monkeypatch.context() as patch:
        patch.chdir(directory)
        patch.setenv("PYTHONPATH", str(directory))
        writer = RunWriter.create(".")
    writer.log("calibration", "Before the beginning")
    writer.begin(sample.MANIFEST, {}, sample.COLUMNS)
    writer.close("stopped", "Changed my mind")
    writer.close("failed")
    run = StoredRun(directory)
    assert (run.status, run.reason, run.results()) == ("stopped", "Changed my mind", None)
    assert [event["kind"] for event in run.events()] == ["calibration"]
    assert run.column("record").shape == (0, 3, 400_000)
    sample.assert_plain_h5py_shows(directory, 0)
    assert len(list(directory.glob("*.py"))) == 3


def test_reopening_goes_on_where_the_run_stopped(finished):
    with RunWriter.reopen(finished) as writer:
        assert (writer.session, writer.shots) == (1, 13)
        with pytest.raises(InputError, match="in use by another labctl"):
            RunWriter.reopen(finished)
        sample.extend(writer, 2)
        assert StoredRun(finished).status == "unfinished"
        sample.assert_plain_h5py_shows(finished, 12)
    sample.assert_holds(finished, 15)
    sample.assert_plain_h5py_shows(finished, 15)
    assert layout.part_starts(finished) == [0, 6, 12]
    assert StoredRun(finished).results()[1]["shots"] == 13


def test_shots_committed_together_may_span_parts(directory):
    with sample.start(directory, 2) as writer:
        writer.append(*map(sample.row, range(2, 14)))
        assert writer.shots == 14
    assert layout.part_starts(directory) == [0, 6, 12]
    sample.assert_holds(directory, 14)


def test_no_session_starts_while_an_earlier_writer_lives(finished):
    with FileLock(finished / layout.WRITER_LOCK), pytest.raises(RunError):
        RunWriter.reopen(finished, timeout_s=1.5)
    assert layout.read_state(finished) == layout.StoreState(0, "complete", "", 13)


def test_kills_at_random_moments_lose_no_committed_shot(directory):
    chance, shots = random.Random(1), 0
    for session in range(4):
        with sample.spawn_endless_writer(directory) as parent:
            reported_session, child = map(int, parent.stdout.readline().split())
            time.sleep(chance.uniform(0, 0.15))
            parent.kill()
            if session % 2:
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(child).kill()
            acknowledged = max([shots, *map(int, parent.stdout.read().split())])
        assert reported_session == session
        assert_exits(child)
        run = StoredRun(directory)
        shots = run.shots
        assert acknowledged <= shots <= acknowledged + 1
        assert run.status == "unfinished"
        sample.assert_holds(directory, shots)
        if saved := run.results():
            assert saved[0]["n"].data[0] == saved[1]["shots"] <= shots
    with RunWriter.reopen(directory) as writer:
        sample.extend(writer, 1)
    sample.assert_plain_h5py_shows(directory, shots + 1)


def test_reading_disturbs_neither_side(directory):
    with sample.start(directory, 0) as writer:
        run, seen = StoredRun(directory), []

        def write():
            for shot in range(14):
                sample.extend(writer, 1)
                writer.save_results({"n": Dataset([shot], "1")}, {"n": shot})
            writer.close("complete")

        thread = threading.Thread(target=write)
        thread.start()
        while thread.is_alive():
            seen += [row["index"] for row in run.rows(start=len(seen))]
            if saved := run.results():
                assert saved[0]["n"].data[0] == saved[1]["n"]
            time.sleep(0.002)
    assert seen
    assert seen + [row["index"] for row in run.rows(start=len(seen))] == list(range(14))
    assert run.complete


def test_a_nearly_full_disk_stops_shots_but_not_the_rest(directory, monkeypatch):
    with sample.start(directory, 2) as writer:
        monkeypatch.setattr(space, "free_bytes", lambda _: space.FLOOR_BYTES)
        with pytest.raises(RunError, match=r"disk is full.* 2 shots are intact"):
            sample.extend(writer, 1)
        with monkeypatch.context() as patch:
            patch.setattr(events, "append", no_space)
            writer.log("disk", "Full")
        writer.save_results({}, {"shots": 2})
        writer.close("failed", "Disk full")
    sample.assert_plain_h5py_shows(directory, 2)
    assert [event["message"] for event in StoredRun(directory).events()] == ["Full"]


def no_space(*_):
    raise OSError(28, "No space left on device")


@pytest.mark.skipif(sys.platform != "linux", reason="sets another process's file size limit")
@pytest.mark.parametrize("step", ["inside a part", "at a new part", "in the results"])
def test_a_write_that_the_disk_refuses_leaves_the_rest_intact(directory, step):
    shots = 6 if step == "at a new part" else 2
    with sample.start(directory, shots) as writer:
        writer.save_results({}, {"old": True})
        psutil.Process(writer.pid).rlimit(psutil.RLIMIT_FSIZE, (5_000_000, 5_000_000))
        noise = Dataset(np.random.default_rng(0).random(700_000), "1")
        with pytest.raises(RunError, match=f"{shots} committed shots are intact"):
            if step == "in the results":
                writer.save_results({"noise": noise}, {})
            else:
                sample.extend(writer, 1)
    sample.assert_holds(directory, shots)
    sample.assert_plain_h5py_shows(directory, shots)
    assert StoredRun(directory).results() == ({}, {"old": True})


@pytest.mark.parametrize(("fate", "cause"), [("kill", "died"), ("suspend", "no answer")])
def test_a_dead_or_hung_writer_stops_the_run_in_good_order(directory, fate, cause):
    with sample.start(directory, 3) as writer:
        pid = writer.pid
        getattr(psutil.Process(pid), fate)()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writer, "_timeout_s", 0.3 if fate == "suspend" else 30)
            for _ in range(2):
                with pytest.raises(RunError, match=f"shot 3 .*{cause}"):
                    sample.extend(writer, 1)
        assert_exits(pid)
        writer.save_results({}, {"shots": 3})
        writer.close("failed")
    assert StoredRun(directory).status == "failed"
    sample.assert_plain_h5py_shows(directory, 3)


def test_a_writer_that_dies_while_closing_is_replaced(directory):
    writer = sample.start(directory, 1)
    child = psutil.Process(writer.pid)
    child.suspend()
    threading.Timer(0.05, child.kill).start()
    writer.close("complete")
    assert StoredRun(directory).complete
    sample.assert_plain_h5py_shows(directory, 1)


def test_closing_gives_up_on_a_hung_writer_and_frees_the_run(directory, caplog, monkeypatch):
    writer = sample.start(directory, 1)
    psutil.Process(writer.pid).suspend()
    with monkeypatch.context() as patch:
        patch.setattr(writer, "_timeout_s", 0.3)
        patch.setattr("labctl.storage.writer.WriterProcess", no_space)
        writer.close("stopped")
    assert "Could not update run.h5" in caplog.text
    RunWriter.reopen(directory).close("stopped")
    sample.assert_plain_h5py_shows(directory, 1)


@posix_only
def test_ctrl_c_in_mid_commit_spares_the_writer_and_the_count(directory, monkeypatch):
    with sample.start(directory, 1) as writer:

        def interrupt_everyone(_):
            os.kill(writer.pid, signal.SIGINT)
            os.kill(writer.pid, signal.SIGTERM)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return 10**12

        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(space, "free_bytes", interrupt_everyone)
            sample.extend(writer, 1)
        signal.signal(signal.SIGINT, previous)
        assert writer.shots == 2
        sample.extend(writer, 1)
    sample.assert_holds(directory, 3)
