"""What the controller decides: when the bias rises, and when a calibration is used again."""

import json
from types import SimpleNamespace

import pytest

import labctl
from labctl.cli import main
from labctl.controller import Controller
from labctl.controller.queue import Entry, RunQueue
from labctl.controller.queue_file import read_queue
from labctl.rig.config import load_rig
from labctl.rig.nominal import nominal_calibration
from labctl.sequencer import State
from labctl.sequencer.plan import make_plan
from labctl.sequencer.resumption import plan_resumption
from tests.labctl.quick import AtShot, assert_left_safe, quick_job, watch_benches

RUN = '[[run]]\nprotocol = "repeated-erasure"\nshots = 3\nset.erasures = 2\nset.sim.Q = 10\n'


@pytest.fixture
def calibrations(monkeypatch, tmp_path):
    """The biases at which the rig was calibrated, which here takes no time."""
    monkeypatch.chdir(tmp_path)
    taken = []

    def calibrate(rig, *_, **__):
        taken.append(rig.config.setup.bias_v)
        return SimpleNamespace(calibration=nominal_calibration(rig.config), warnings=())

    monkeypatch.setattr("labctl.controller.controller.calibrate_rig", calibrate)
    return taken


def take(tmp_path, capsys, text, *options):
    (tmp_path / "queue.toml").write_text(text)
    status = main(["queue", "queue.toml", "--json", *options])
    return status, [run["directory"] for run in json.loads(capsys.readouterr().out)["runs"]]


def test_a_run_waits_with_the_bias_off_until_the_chamber_is_pumped(tmp_path, monkeypatch):
    seen_v = []

    def vented(bench):
        bench.world.pressure_mbar = 50
        bench.clock.after(20, lambda: setattr(bench.world, "pressure_mbar", 1))
        bench.clock.after(24, lambda: seen_v.append(bench.bias.highest_v))

    watch_benches(monkeypatch, vented)
    assert Controller(listener := AtShot()).run(make_plan(quick_job(tmp_path))).complete
    assert listener.states[:4] == ["preparing", "held", "preparing", "running"]
    assert seen_v == [0]


def test_so_does_one_that_must_calibrate_with_the_bias_up_already(calibrations):
    with labctl.open_rig(seed=1, settings={"sim.Q": 10}) as rig:
        bench = rig.bench.simulation
        rig.set_bias(100)
        bench.gauge.status = 3
        bench.clock.after(60, lambda: setattr(bench.gauge, "status", 0))
        plan = labctl.check("repeated-erasure", rig=rig, shots=1, erasures=1)
        assert Controller(listener := AtShot(), rig=rig).run(plan).complete
    assert listener.states[:4] == ["preparing", "held", "preparing", "calibrating"]


def test_a_ramp_stops_at_a_trip_and_may_still_come_down():
    with labctl.open_rig() as rig:
        bench = rig.bench.simulation
        bench.clock.after(2, lambda: setattr(bench.gauge, "status", 3))
        with pytest.raises(labctl.RunError, match=r"keeps the bias from rising.*sensor error"):
            rig.set_bias(100)
        assert 20 < bench.bias.highest_v <= 20 * 2.5
        rig.set_bias(10)
        with pytest.raises(labctl.RunError, match="sensor error"):
            rig.set_bias(-5)
        assert bench.bias.level_v == 10


def test_a_lever_whose_bias_is_up_already_is_not_driven_either(tmp_path):
    (path := tmp_path / "rig.toml").write_text("simulated = true\n[run]\nmax_retakes = 0\n")
    with labctl.open_rig(path, seed=1) as rig:
        bench, lever = rig.bench.simulation, nominal_calibration(rig.config)
        rig.set_bias(100)
        bench.gauge.status = 3
        with pytest.raises(labctl.RunError, match="sensor error"):
            labctl.calibrate(rig, ellipse=lever, progress=False)
        assert bench.faults.triggers == 0 and bench.is_safe


def test_a_queue_calibrates_once_for_each_working_point(
    tmp_path, capsys, monkeypatch, calibrations
):
    benches = watch_benches(monkeypatch)
    text = f"{RUN}set.tau_ms = [1, 2]\n{RUN}set.setup.bias_v = 80\n{RUN}set.setup.bias_v = 80\n"
    assert take(tmp_path, capsys, text)[0] == 0
    assert calibrations == [100, 80]
    assert len(benches) == 2
    assert_left_safe(benches[-1])


def test_a_seeded_run_does_not_depend_on_the_runs_before_it(tmp_path, capsys, calibrations):
    _, runs = take(tmp_path, capsys, f"{RUN}seed = 1\n" * 2)
    assert calibrations == [100, 100]
    assert labctl.load(runs[0]).work_sat_kT == labctl.load(runs[1]).work_sat_kT


def test_a_calibration_is_not_reused_once_the_pressure_has_moved(tmp_path, calibrations):
    controller = Controller(holding=True)
    for name, mbar in (("a", 1.2), ("b", 2.0)):
        controller.run(controller.plan(quick_job(name, 1, seed=None, calibration=None)))
        controller.connection.rig.bench.simulation.world.pressure_mbar = mbar
        controller.connection.read()
        plan = controller.plan(quick_job("next", 1, seed=None, calibration=None))
        assert (plan.calibration is None) == (mbar == 2.0)
    controller.connection.close()


def test_a_failed_queue_continues_as_a_whole(tmp_path, capsys, calibrations):
    text = f"{RUN}out = 'a'\n{RUN}out = 'b'\nset.faults.daq_dies_at = 2\n{RUN}"
    assert take(tmp_path, capsys, text) == (1, [str(tmp_path / "a")])
    status, runs = take(tmp_path, capsys, f"{text}set.tau_ms = 3\n")  # edited meanwhile
    sessions = [labctl.StoredRun(run).column("session").tolist() for run in runs]
    assert (status, sessions) == (0, [[0, 0, 0], [0, 1, 1], [0, 0, 0]])
    assert labctl.load(runs[2]).protocol.parameters["tau_ms"] == 3
    assert not list(tmp_path.glob("*.json"))


def test_a_killed_queue_finds_its_run_and_only_one_labctl_takes_it(tmp_path, calibrations):
    (path := tmp_path / "queue.toml").write_text(RUN * 2)
    jobs, seen = read_queue(path), []

    def look():
        seen.append(other := RunQueue.of_file(path, jobs))  # what a kill would leave
        with pytest.raises(labctl.InputError, match="queue is in use"):
            Controller().run_queue(other)
        controller.control.stop()

    controller = Controller(AtShot(1, look))
    controller.run_queue(RunQueue.of_file(path, jobs))
    assert [(e.state, e.begun) for e in seen[0].entries] == [
        (State.STOPPED, controller.results.directory.absolute()),
        (State.IDLE, None),
    ]
    assert not any(e.begun for e in RunQueue.of_file(path, jobs, restart=True).entries)


@pytest.mark.parametrize(
    ("text", "words"), [("{", "is damaged"), ("[]", "is damaged"), ('{"format_version": 9}', "9")]
)
def test_progress_that_cannot_be_read_is_refused_by_name(tmp_path, text, words):
    (path := tmp_path / "progress.json").write_text(text)
    with pytest.raises(labctl.InputError, match=rf"progress\.json.*{words}"):
        RunQueue.load(path)


def test_a_rig_that_stays_open_takes_on_new_settings_and_alerts(tmp_path):
    pytest.importorskip("apprise")
    (path := tmp_path / "rig.toml").write_text("simulated = true\n")
    connection = Controller(holding=True).connection
    with connection.open(load_rig(path)) as rig:
        path.write_text('simulated = true\n[alerts]\nurls = "json://127.0.0.1"\n')
        assert connection.open(load_rig(path, {"loop.compensate_delay": True})) is rig
        assert rig.config.loop.compensate_delay
        assert len(rig.config.alerts.urls) == 1


def test_a_queue_ends_safe_even_if_its_client_can_no_longer_be_told(tmp_path, monkeypatch):
    class Gone(AtShot):
        def state(self, state, reason):
            if "complete" in self.states:
                raise BrokenPipeError
            super().state(state, reason)

    benches, queue = watch_benches(monkeypatch), RunQueue()
    queue.add([quick_job(tmp_path / "run", 1)])
    with pytest.raises(BrokenPipeError):
        Controller(Gone()).run_queue(queue)
    assert_left_safe(benches[0])


def test_a_queue_goes_on_in_a_folder_that_a_deleted_run_of_its_own_once_had(tmp_path):
    job = quick_job(folder := tmp_path / "run")
    stopped = Controller(AtShot(1, lambda: stopped.control.stop()))
    stopped.run(make_plan(job))
    entries = [Entry(1, job, State.COMPLETE, "", folder), Entry(2, job, State.STOPPED, "", folder)]
    queue = RunQueue(entries=entries)
    Controller().resume(plan_resumption(folder), queue)
    assert queue.next() is None
