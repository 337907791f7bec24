"""Short shots share a record, and the work on them goes on behind the rig."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from labctl.controller import Controller
from labctl.rig.player import Player
from labctl.sequencer import Listener, backlog
from labctl.sequencer.inspection import Inspector
from labctl.sequencer.ledger import Ledger
from labctl.sequencer.pacing import Pace
from labctl.sequencer.plan import make_plan
from labctl.storage import StoredRun
from tests.firmware.tools import needs_hdl
from tests.firmware.version_1 import fit_version_1
from tests.labctl.quick import (
    AtShot,
    assert_left_safe,
    assert_same_results,
    events,
    quick_job,
    quick_run,
    watch_benches,
)
from tests.labctl.sequencer.test_faults import assert_every_record_is_whole


@pytest.fixture
def played(monkeypatch):
    """The first shot and the count of each record."""
    play, bursts = Player.play, []

    def watched(self, first, count, *rest):
        bursts.append((first, count))
        return play(self, first, count, *rest)

    monkeypatch.setattr(Player, "play", watched)
    return bursts


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return make_plan(quick_job(tmp_path_factory.mktemp("plan")))


@given(st.integers(0, 50), st.integers(1, 400))
def test_bursts_start_on_even_shots_and_end_with_the_run(plan, first, more):
    pace = Pace(plan.program, plan.config, first, first + more)
    while pace.remaining:
        count = pace.burst
        assert count == 1 or (count % 2, pace.next_shot % 2) == (0, 0)
        assert count <= min(pace.remaining, plan.program.longest_burst, max(pace.stake, 1))
        pace.next_shot += count


def test_bursts_give_the_shots_that_single_records_do_in_the_time_foretold(tmp_path, played):
    runs = {}
    for burst_ms in (0, 200):
        settings = {"run.burst_ms": burst_ms, "sim.clock_mismatch_ppm": 300}
        planned = make_plan(quick_job(tmp_path / str(burst_ms), 101, settings, keep="decimated"))
        played.clear()
        results = runs[burst_ms] = Controller().run(planned)
        assert max(count for _, count in played) == planned.program.longest_burst
        assert_every_record_is_whole(results.directory, 101)
        assert (np.diff(StoredRun(results.directory).column("time_s")) > 0).all()
        # The simulated buses take no time between records, and the forecast allows for real ones.
        assert 1 <= planned.rig_time_s / results.rig_time_s < (1.1 if burst_ms else 1.3)
    singly, together = runs.values()
    assert planned.program.longest_burst == 6
    assert StoredRun(singly.directory).columns == StoredRun(together.directory).columns
    error = np.hypot(singly.work_sat_kT_se, together.work_sat_kT_se)
    assert together.work_sat_kT == pytest.approx(singly.work_sat_kT, abs=3 * error)
    assert_same_results(together, labctl.analyze(together.directory))


@pytest.mark.parametrize("X1", [3, 5])
def test_each_shot_of_a_burst_starts_in_its_own_bit(tmp_path, played, X1):
    sides = []

    class Watcher(Listener):
        def shot(self, progress):
            sides.append(int(progress.trajectory.x[0] > 0))

    Controller(Watcher()).run(make_plan(quick_job(tmp_path, 30, {"X1": X1})))
    assert max(count for _, count in played) >= 4
    # At X1 = 3 the bit is set before the prelude, in which it has a small chance to escape.
    assert np.mean(np.equal(sides, np.arange(30) % 2)) >= (1 if X1 == 5 else 0.7)


@pytest.mark.parametrize(
    ("fault", "duration_s"),
    [
        *((name, 1) for name in ("early_trigger", "overflow", "host_stall", "pressure_burst")),
        ("compliance", 1),
        ("lost_light", 1),
        ("lost_light", 0.002),  # over long before the record is
        ("clipping", 0.002),
    ],
)
def test_a_fault_in_mid_burst_lets_no_shot_of_it_count(tmp_path, played, fault, duration_s):
    settings = {f"faults.{fault}_at": 27, "faults.duration_s": duration_s}
    assert quick_run(tmp_path, 40, settings).complete
    assert (24, 6) in played
    (retake,) = events(tmp_path, "retake")
    # The burst before goes too if the reading that was to vouch for it came after the fault.
    assert retake["shots"] in (20, 24)
    assert (retake["shots"], 1) in played[played.index((24, 6)) + 1 :]
    assert_every_record_is_whole(tmp_path, 40)
    run = StoredRun(tmp_path)
    np.testing.assert_allclose(run.column("pressure_mbar"), 1, rtol=0.05)
    np.testing.assert_allclose(run.column("light"), 1, rtol=0.05)


def test_the_last_shots_count_only_if_a_later_reading_vouches_for_them(tmp_path):
    assert quick_run(tmp_path, 12, {"faults.pressure_burst_at": 12}).complete
    assert [event["shots"] for event in events(tmp_path, "retake")] == [10]


def test_trouble_that_began_in_a_spoiled_record_is_found_before_its_retake(tmp_path, monkeypatch):
    benches = watch_benches(monkeypatch)
    # It would be over by the reading that follows the retake.
    settings = {"faults.overflow_at": 1, "faults.pressure_burst_at": 1, "faults.duration_s": 0.4}
    quick_run(tmp_path, 1, settings | {"run.wait_ms": 300})
    assert [event["cause"] for event in events(tmp_path, "retake")] == ["interlock"]
    assert benches[0].faults.triggers == 2


@needs_hdl
def test_a_board_of_version_1_plays_the_same_bursts(tmp_path, monkeypatch, played):
    emulated = quick_run(tmp_path / "emulated", 20, {"erasures": 1})
    fit_version_1(monkeypatch)
    old = quick_run(tmp_path / "old", 20, {"erasures": 1, "sim.board": "hdl"})
    assert StoredRun(old.directory).manifest["devices"]["board"]["firmware"] == "1"
    assert played[-1] == (16, 4)
    np.testing.assert_array_equal(old.curves.counts, emulated.curves.counts)


def test_a_seed_gives_the_same_run_whatever_the_timing(tmp_path, monkeypatch):
    settings = {"faults.overflow_at": 21, "faults.lost_light_at": 45, "faults.duration_s": 0.002}
    rig = tmp_path / "rig.toml"
    rig.write_text("simulated = true\n[interlocks]\nsettle_s = 0\n")
    first = quick_run(tmp_path / "a", 50, settings, rig=rig)
    assert_same_results(first, quick_run(tmp_path / "b", 50, settings, rig=rig, realtime=True))

    def slowly(work):
        return lambda *arguments: (time.sleep(random.uniform(0, 0.03)), work(*arguments))[1]

    random = np.random.default_rng(1)
    monkeypatch.setattr(Ledger, "commit", slowly(Ledger.commit))
    monkeypatch.setattr(Inspector, "inspect", slowly(Inspector.inspect))
    assert_same_results(first, quick_run(tmp_path / "c", 50, settings, rig=rig))


def test_the_rig_runs_ahead_of_a_slow_disk_but_only_so_far(tmp_path, played, monkeypatch):
    commit, ahead, went_on = Ledger.commit, [], []

    def slow(self, shots):
        if self.shots >= 40 and not went_on:
            records, deadline_s = len(played), time.monotonic() + 20
            while sum(played[-1]) < self.shots + 12 and time.monotonic() < deadline_s:
                time.sleep(0.01)
            went_on.append(records)
        time.sleep(0.02)
        ahead.append(sum(played[-1]) - self.shots)
        return commit(self, shots)

    planned = make_plan(quick_job(tmp_path, 120))
    monkeypatch.setattr(Ledger, "commit", slow)
    monkeypatch.setattr(backlog, "MOST_WAITING_BYTES", 6 * 6 * planned.program.layout.samples)
    Controller().run(planned)
    assert 12 <= max(ahead) <= 6 + 2 * 6  # those that wait, those unvouched, and those playing


def test_a_full_disk_ends_the_bursts_at_once(tmp_path, played, monkeypatch):
    def fill():
        monkeypatch.setattr("labctl.storage.space.free_bytes", lambda path: 1000)

    benches = watch_benches(monkeypatch)
    with pytest.raises(labctl.RunError, match="disk is full"):
        Controller(AtShot(30, fill)).run(make_plan(quick_job(tmp_path, 1000)))
    assert sum(played[-1]) < 80
    assert_left_safe(benches[0])
    assert_every_record_is_whole(tmp_path, StoredRun(tmp_path).shots)


def test_listeners_hear_of_each_shot_in_order_in_the_callers_thread(tmp_path):
    heard = []

    class Watcher(Listener):
        def shot(self, progress):
            heard.append((threading.current_thread(), progress))
            assert StoredRun(tmp_path).shots >= progress.shots

    Controller(Watcher()).run(make_plan(quick_job(tmp_path, 20)))
    assert {thread for thread, _ in heard} == {threading.current_thread()}
    assert [progress.shots for _, progress in heard] == list(range(1, 21))
    assert [progress.latest for _, progress in heard[-4:]] == [False, False, False, True]
    assert heard[10][1].left_s > 0 and heard[-1][1].left_s == 0
    assert not [thread for thread in threading.enumerate() if "labctl-commit" in thread.name]


def test_a_run_in_a_thread_may_outlive_the_main_thread(tmp_path, monkeypatch):
    def main_thread_ends():
        monkeypatch.setattr("concurrent.futures.thread._shutdown", True)

    late = Controller(AtShot(2, main_thread_ends)).run(make_plan(quick_job(tmp_path / "late", 12)))
    monkeypatch.undo()
    assert_same_results(late, quick_run(tmp_path / "usual", 12))
