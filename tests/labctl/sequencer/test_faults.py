"""Spoiled shots are retaken, and interlocks hold the run."""

from types import SimpleNamespace

import numpy as np
import pytest

import labctl
from labctl.controller import Controller
from labctl.rig.nominal import nominal_calibration
from labctl.rig.player import Player
from labctl.sequencer import State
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


@pytest.fixture
def benches(monkeypatch):
    return watch_benches(monkeypatch)


def assert_every_record_is_whole(directory, shots):
    """In each, the drive follows the protocol, the bit is as prepared, and the noise is new."""
    run = StoredRun(directory)
    records = run.column("decimated").astype(float)
    assert run.column("initial_bit").tolist() == [shot % 2 for shot in range(shots)]
    assert run.column("success").all()
    for shot, record in enumerate(records):
        like = records[shot % 2]
        np.testing.assert_allclose(record[2, 1:500], like[2, 1:500], atol=20)
        # The last translation, where the drive does not depend on the lever.
        np.testing.assert_allclose(record[2, -380:-270], like[2, -380:-270], atol=20)
        np.testing.assert_allclose(record[:2].mean(axis=1), like[:2].mean(axis=1), atol=500)
    assert len({record.tobytes() for record in records}) == shots


@pytest.mark.parametrize(
    "fault",
    [
        "missed_trigger",
        "early_trigger",
        "extra_trigger",
        "short_read",
        "read_timeout",
        "overflow",
        "host_stall",
    ],
)
def test_a_spoiled_shot_is_logged_and_retaken(tmp_path, benches, fault):
    # A long shot, so that a stalled host outlasts the watchdog in the middle of it.
    settings = {f"faults.{fault}_at": 3, "run.wait_ms": 150}
    assert quick_run(tmp_path, settings=settings).shots == 4
    assert [name for _, _, name in benches[0].faults.log] == [fault]
    assert [event["shots"] for event in events(tmp_path, "retake")] == [2]
    assert_every_record_is_whole(tmp_path, 4)


def test_retakes_are_bounded(tmp_path, benches):
    with pytest.raises(labctl.RunError, match=r"shot 1 was spoiled 3 times running.*no trigger"):
        quick_run(tmp_path, settings={"faults.trigger_unwired": True, "run.max_retakes": 2})
    assert benches[0].faults.triggers == 3
    assert_left_safe(benches[0])


def test_a_record_out_of_step_with_the_table_is_caught_by_the_monitor(tmp_path, monkeypatch):
    play, calls = Player.play, []

    def slipping(*arguments):
        calls.append(arguments)
        return np.roll(play(*arguments), 600 if len(calls) == 2 else 0, axis=1)

    monkeypatch.setattr(Player, "play", slipping)
    assert quick_run(tmp_path).shots == 4
    assert [event["cause"] for event in events(tmp_path, "retake")] == ["drive mismatch"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("pressure_burst", "the pressure is 10 mbar"),
        ("gauge_fault", "sensor error"),
        ("lost_light", "light is lost"),
        ("clipping", "clipping"),
        ("compliance", "compliance"),
    ],
)
def test_an_interlock_holds_the_run_until_all_has_settled(tmp_path, benches, fault, cause):
    held = []

    class Watcher(AtShot):
        def state(self, state, reason):
            if state is State.HELD:
                held.append((reason, benches[0].board.drive_v))

    job = quick_job(tmp_path, settings={f"faults.{fault}_at": 3, "faults.duration_s": 20})
    assert Controller(Watcher()).run(make_plan(job)).shots == 4
    assert len(held) == 1
    assert cause in held[0][0]
    assert held[0][1] == 0
    # No shot is fired in the hold, and the one that it struck does not count. Nor does the one
    # before, if it still lacked the reading that was to vouch for it.
    lost = 1 if "light" in fault or fault == "clipping" else 2
    assert benches[0].faults.triggers == 4 + lost
    run = StoredRun(tmp_path)
    assert 20 + 5 <= run.column("rig_time_s")[3 - lost] < 20 + 5 + 3
    np.testing.assert_allclose(run.column("pressure_mbar"), 1, rtol=0.05)
    assert_every_record_is_whole(tmp_path, 4)


def test_a_pause_ends_only_well_inside_the_trip_level(tmp_path, benches):
    def wander():
        world, clock = benches[0].world, benches[0].clock
        world.pressure_mbar = 1.6
        clock.after(10, lambda: setattr(world, "pressure_mbar", 1.45))
        clock.after(40, lambda: setattr(world, "pressure_mbar", 1.1))

    Controller(AtShot(1, wander)).run(make_plan(quick_job(tmp_path, 2)))
    assert StoredRun(tmp_path).column("rig_time_s")[1] > 45


def test_a_pause_without_end_stops_the_run_safely(tmp_path, benches):
    path = tmp_path / "rig.toml"
    path.write_text("simulated = true\n[interlocks]\ngive_up_s = 30\n")
    settings = {"faults.lost_light_at": 2, "faults.duration_s": 1000}
    with pytest.raises(labctl.RunError, match=r"gave up after a pause of 30 s: the light is lost"):
        quick_run(tmp_path / "run", settings=settings, rig=path)
    assert_left_safe(benches[0])


@pytest.mark.parametrize("fault", ["late_reply", "stale_reply"])
def test_late_and_stale_replies_never_become_readings(tmp_path, fault):
    assert quick_run(tmp_path, 8, {f"faults.{fault}_at": "2,3,6"}).complete
    run = StoredRun(tmp_path)
    np.testing.assert_allclose(run.column("pressure_mbar"), 1, rtol=0.05)
    np.testing.assert_array_equal(run.column("bias_v"), 100)


def test_an_excursion_stops_the_run(tmp_path, benches):
    with pytest.raises(labctl.RunError, match="excursion trip"):
        quick_run(tmp_path, settings={"faults.kick_at": 3})
    assert StoredRun(tmp_path).shots == 2
    assert_left_safe(benches[0])


def test_a_daq_that_dies_leaves_a_safe_rig_and_a_run_to_resume(tmp_path, benches):
    with pytest.raises(labctl.RunError, match=r"stopped answering.*14 of 20 shots are stored"):
        quick_run(tmp_path, 20, {"faults.daq_dies_at": 16})  # in a burst of two
    assert benches[0].is_safe
    assert labctl.resume(tmp_path, progress=False).complete
    assert_every_record_is_whole(tmp_path, 20)
    assert_left_safe(benches[1])


def test_a_run_with_random_faults_ends_complete(tmp_path, benches):
    names = ["missed_trigger", "early_trigger", "extra_trigger", "short_read", "overflow"]
    names += ["late_reply", "stale_reply", "pressure_burst", "lost_light", "compliance"]
    assert quick_run(tmp_path, 60, {f"faults.{name}": 0.03 for name in names}).complete
    assert len(events(tmp_path, "retake")) > 5
    assert_every_record_is_whole(tmp_path, 60)
    assert_left_safe(benches[0])


def test_a_fault_set_for_a_shot_does_not_count_the_runs_calibration(tmp_path, monkeypatch):
    def calibrate(rig, *_, **__):
        for _ in range(5):
            rig.bench.simulation.faults.on_trigger()
        return SimpleNamespace(calibration=nominal_calibration(rig.config), warnings=())

    monkeypatch.setattr("labctl.controller.controller.calibrate_rig", calibrate)
    with pytest.raises(labctl.RunError, match="2 of 4 shots are stored"):
        quick_run(tmp_path, settings={"faults.daq_dies_at": np.int64(3)}, calibration=None)


def test_the_warning_of_divergence_rests_on_the_measured_lever(tmp_path, monkeypatch):
    def calibrate(rig, *_, **__):
        lever = nominal_calibration(rig.config).model_copy(update={"Q": 90.0})
        return SimpleNamespace(calibration=lever, warnings=())

    monkeypatch.setattr("labctl.controller.controller.calibrate_rig", calibrate)
    quick_run(tmp_path, 1, {"erasures": 20}, calibration=None)
    assert "at Q = 90" in events(tmp_path, "warning")[0]["message"]
