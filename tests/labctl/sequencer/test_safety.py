"""However a run ends, the simulated devices themselves must be found safe."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import labctl
from labctl.controller import Controller
from labctl.rig.bench import Bench
from labctl.rig.config import load_rig
from labctl.sequencer import Control
from labctl.sequencer.control import TRANSITIONS, State
from labctl.sequencer.plan import make_plan
from labctl.storage import StoredRun
from tests.labctl.quick import (
    AtShot,
    assert_left_safe,
    events,
    quick_job,
    quick_run,
    watch_benches,
)

ROOT = Path(__file__).parents[3]


@pytest.fixture
def benches(monkeypatch):
    return watch_benches(monkeypatch)


def test_every_way_out_leads_through_securing():
    for state, following in TRANSITIONS.items():
        if following & {State.COMPLETE, State.STOPPED, State.FAILED}:
            assert state is State.SECURING


def test_completion(tmp_path, benches):
    listener = AtShot(1, lambda: seen.append((benches[0].bias.level_v, benches[0].board.enabled)))
    seen = []
    assert Controller(listener).run(make_plan(quick_job(tmp_path))).complete
    assert seen == [(100, True)]
    assert listener.states == ["preparing", "running", "securing", "complete"]
    assert_left_safe(benches[0])


def test_stop(tmp_path, benches):
    control = Control()
    results = Controller(AtShot(2, control.stop), control).run(make_plan(quick_job(tmp_path)))
    assert (results.shots, results.complete, StoredRun(tmp_path).status) == (2, False, "stopped")
    assert_left_safe(benches[0])


def test_stop_during_the_bias_ramp_leaves_no_run(tmp_path, monkeypatch):
    control = Control()
    benches = watch_benches(monkeypatch, lambda bench: bench.clock.after(2, control.stop))
    assert Controller(control=control).run(make_plan(quick_job(tmp_path / "run"))) is None
    assert not (tmp_path / "run").exists()
    assert_left_safe(benches[0])


def test_pause_zeroes_the_drive_and_resume_goes_on(tmp_path, benches):
    control, drives = Control(), []

    class Operator(AtShot):
        def state(self, state, reason):
            super().state(state, reason)
            if state is State.PAUSED:
                drives.append(benches[0].board.drive_v)
                control.resume()

    listener = Operator(2, control.pause)
    assert Controller(listener, control).run(make_plan(quick_job(tmp_path))).shots == 4
    assert drives == [0]
    assert listener.states[1:4] == ["running", "paused", "running"]


@pytest.mark.parametrize("kind", [ZeroDivisionError, MemoryError, KeyboardInterrupt, SystemExit])
def test_an_exception_even_with_another_device_failing_in_clean_up(tmp_path, benches, kind):
    def fail():
        benches[0].faults.inject("daq_dies")
        raise kind

    with pytest.raises(kind):
        Controller(AtShot(2, fail)).run(make_plan(quick_job(tmp_path)))
    assert benches[0].is_safe
    assert (StoredRun(tmp_path).shots, StoredRun(tmp_path).status) == (2, "failed")


def test_a_dead_board_is_left_to_its_watchdog_and_the_bias_still_comes_down(tmp_path, benches):
    with pytest.raises(labctl.RunError, match="board"):
        quick_run(tmp_path, settings={"faults.board_dies_at": 3})
    assert benches[0].is_safe


@pytest.mark.parametrize("times", [1, 2, 5])
def test_ctrl_c_also_while_the_bias_comes_down(tmp_path, benches, times):
    def press():
        signal.raise_signal(signal.SIGINT)
        for later in range(1, times):
            benches[0].clock.after(later * 0.7, lambda: signal.raise_signal(signal.SIGINT))

    with pytest.raises(KeyboardInterrupt):
        Controller(AtShot(2, press)).run(make_plan(quick_job(tmp_path)))
    assert_left_safe(benches[0])
    assert (StoredRun(tmp_path).shots, StoredRun(tmp_path).status) == (2, "stopped")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_sigterm_during_a_run(tmp_path, benches):
    listener = AtShot(2, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit) as stopped:
        Controller(listener).run(make_plan(quick_job(tmp_path)))
    assert stopped.value.code == 128 + signal.SIGTERM
    assert_left_safe(benches[0])
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize("ending", ["signal.raise_signal(signal.SIGTERM)", "1 / 0", "pass"])
def test_a_script_that_never_closes_its_rig(ending):
    script = f"""
        import atexit, json, signal, labctl
        atexit.register(lambda: print(json.dumps([was_v, bench.is_safe, bench.is_released])))
        rig = labctl.open_rig()
        bench = rig.bench.simulation
        rig.set_bias(20)
        was_v = bench.bias.level_v
        {ending}
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, cwd=ROOT
    )
    assert json.loads(done.stdout) == [20, True, True]


def test_the_bias_stays_up_between_runs_only_while_they_complete(tmp_path):
    options = {"shots": 2, "calibration": "nominal", "progress": False, "erasures": 1}
    with labctl.open_rig(settings={"faults.kick_at": 4}) as rig:
        bench = rig.bench.simulation
        labctl.run("repeated-erasure", rig=rig, out=tmp_path / "a", **options)
        assert (bench.bias.level_v, bench.board.drive_v) == (100, 0)
        with pytest.raises(labctl.RunError, match="excursion trip"):
            labctl.run("repeated-erasure", rig=rig, out=tmp_path / "b", **options)
        assert bench.is_safe
    assert_left_safe(bench)
    with pytest.raises(labctl.InputError, match="closed"):
        labctl.run("repeated-erasure", rig=rig, out=tmp_path / "c", **options)


def test_a_source_found_live_is_reported_and_only_ramped(tmp_path, benches, caplog):
    quick_run(tmp_path, settings={"faults.source_live_v": 100, "setup.bias_v": 80})
    assert "found on, at 100 V" in caplog.text
    assert "found on, at 100 V" in events(tmp_path, "rig")[0]["message"]
    assert_left_safe(benches[0])


def test_so_is_one_beside_a_board_that_will_not_open(tmp_path, benches):
    settings = {"faults.source_live_v": 100, "faults.wrong_firmware": True}
    with pytest.raises(labctl.RunError, match=r"firmware.*found on, at 100 V; it has been ramped"):
        quick_run(tmp_path, settings=settings)
    assert_left_safe(benches[0])


def test_a_source_found_at_the_working_voltage_still_gets_its_current_limit():
    with labctl.open_rig(settings={"faults.source_live_v": 100}) as rig:
        rig.set_bias(100)
        assert rig.bench.simulation.bias.compliance_a == rig.config.bias.compliance_a


@pytest.mark.parametrize("first", [0, 1])
def test_sigterm_is_heeded_until_the_last_rig_closes(first):
    with labctl.open_rig() as one, labctl.open_rig() as other:
        (one, other)[first].close()
        assert callable(signal.getsignal(signal.SIGTERM))
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_limits_bind_scripts(tmp_path, benches):
    path = tmp_path / "rig.toml"
    path.write_text("simulated = true\n[limits]\nbias_v = 100\ndrive_v = 2\n")
    with pytest.raises(labctl.InputError, match=r"needs 2.5 V, and the limit is ±2 V"):
        quick_run(tmp_path / "a", rig=path)
    with pytest.raises(labctl.InputError, match="limit of ±100 V"):
        quick_run(tmp_path / "a", settings={"setup.bias_v": 101}, rig=path)
    with pytest.raises(labctl.InputError, match="only be set in the rig file"):
        quick_run(tmp_path / "a", settings={"limits.drive_v": 10}, rig=path)
    assert benches == []
    with labctl.open_rig(path) as rig:
        for volts in (100.5, -101, float("nan")):
            with pytest.raises(labctl.InputError, match="limit"):
                rig.set_bias(volts)
        with pytest.raises(ValueError, match="limit"):
            rig.bias.ramp_to(110)
        assert not benches[0].bias.output_on


@pytest.mark.parametrize("kind", [None, KeyboardInterrupt, MemoryError])
def test_set_up_that_fails_at_any_step_releases_all_it_opened(monkeypatch, kind):
    with labctl.open_rig() as rig:
        steps = rig.bench.simulation.faults.calls
    step = 0
    benches = watch_benches(
        monkeypatch, lambda bench: bench.faults.fail_setup(step, kind and kind())
    )
    failures, expected = 0, kind or labctl.RunError
    for step in range(1, steps + 1, 3):  # noqa: B007 - the lambda above reads it
        try:
            labctl.open_rig().close()
        except expected:
            failures += 1
        assert_left_safe(benches[-1])
    assert failures > steps / 6  # the instruments' drivers shrug off a single lost message


def test_a_second_labctl_on_the_same_real_rig_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    configs = []
    for name, device in (("one", "Dev1"), ("two", "Dev2")):
        (tmp_path / name).write_text(f'[daq]\ndevice = "{device}"\n[board]\nbitfile = "x.lvbitx"')
        configs.append(load_rig(tmp_path / name))
    first = Bench(configs[0])  # takes the lock and opens no device
    with pytest.raises(labctl.InputError, match=r"in use by another labctl \(board-RIO0\)"):
        Bench(configs[1])
    first.close()
    Bench(configs[1]).close()


def test_a_second_labctl_on_the_same_directory_is_refused(tmp_path, benches):
    def intrude():
        with pytest.raises(labctl.InputError, match="already holds a run"):
            quick_run(tmp_path)
        with pytest.raises(labctl.InputError, match="in use by another labctl"):
            labctl.resume(tmp_path, progress=False)

    assert Controller(AtShot(2, intrude)).run(make_plan(quick_job(tmp_path))).shots == 4
    assert len(benches) == 1


def test_a_full_disk_stops_the_run_safely(tmp_path, benches, monkeypatch):
    def fill():
        monkeypatch.setattr("labctl.storage.space.free_bytes", lambda path: 1000)

    with pytest.raises(labctl.RunError, match=r"disk is full.*2 of 4 shots are stored"):
        Controller(AtShot(2, fill)).run(make_plan(quick_job(tmp_path)))
    assert_left_safe(benches[0])
    assert labctl.analyze(tmp_path).shots == 2


def test_a_crashed_writer_stops_the_run_safely(tmp_path, benches):
    def crash():
        os.kill(controller._status.writer.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    controller = Controller(AtShot(2, crash))
    with pytest.raises(labctl.RunError, match="2 of 4 shots are stored"):
        controller.run(make_plan(quick_job(tmp_path)))
    assert_left_safe(benches[0])
    assert labctl.resume(tmp_path, progress=False).shots == 4


def unreachable(*arguments):
    raise OSError("no reply")


def test_ctrl_c_does_not_hide_that_the_bias_is_still_on(tmp_path, caplog):
    def cut_the_cable_and_press():
        controller.connection.rig.bias._set = unreachable
        signal.raise_signal(signal.SIGINT)

    controller = Controller(AtShot(2, cut_the_cable_and_press))
    with pytest.raises(KeyboardInterrupt):
        controller.run(make_plan(quick_job(tmp_path)))
    assert "ramp it down by hand" in caplog.text


def test_nor_does_ctrl_c_while_a_script_closes_its_rig(caplog):
    with pytest.raises(KeyboardInterrupt), labctl.open_rig() as rig:
        rig.set_bias(20)
        rig.bias._set = lambda *_: (signal.raise_signal(signal.SIGINT), unreachable())
    assert "ramp it down by hand" in caplog.text


@pytest.mark.parametrize("source_dies", [False, True])
def test_nor_does_another_devices_failure(tmp_path, benches, source_dies):
    def fail():
        benches[0].faults.inject("daq_dies")
        benches[0].bias.dead = source_dies

    controller = Controller(AtShot(2, fail))
    with pytest.raises(labctl.RunError, match=r"DAQ.*[23] of 4 shots are stored") as failure:
        controller.run(make_plan(quick_job(tmp_path)))
    assert benches[0].bias.output_on == source_dies
    assert ("ramp it down by hand" in str(failure.value)) == source_dies
    assert bool(controller.connection.left_unsafe) == source_dies
