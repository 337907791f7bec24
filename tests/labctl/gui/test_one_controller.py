"""The command line, scripts and the window do the same to a rig."""

import json

import pytest

import labctl
from labctl import cli
from labctl.sequencer import State
from tests.labctl.quick import assert_same_results, quick_run, watch_benches

RUN = '[[run]]\nprotocol = "repeated-erasure"\nshots = 2\nset.erasures = 2\nset.sim.Q = 10\n'
# What keeps each interlock tripped, from the moment the rig is built.
TRIPS = {
    "pressure is 1 mbar": lambda bench: setattr(bench.world, "pressure_mbar", 1.0),
    "sensor error": lambda bench: setattr(bench.gauge, "status", 3),
    "clipping": lambda bench: setattr(bench.world, "light", 2.0),
}


@pytest.mark.parametrize("cause", TRIPS)
def test_no_path_raises_the_bias_or_drives_past_an_interlock(
    launch, tmp_path, monkeypatch, capsys, caplog, cause
):
    rig, queue = tmp_path / "rig.toml", tmp_path / "queue.toml"
    rig.write_text(
        "simulated = true\n[sim]\npressure_mbar = 0.001\n"
        "[interlocks]\npressure_max_mbar = 0.01\ngive_up_s = 1\n"
    )
    queue.write_text(RUN)
    with pytest.raises(labctl.RunError):
        quick_run(tmp_path / "cut", settings={"faults.daq_dies_at": 2}, rig=rig)
    drives_v = []

    def trip(bench):
        TRIPS[cause](bench)
        advance = bench.world.advance
        bench.world.advance = lambda s: (advance(s), drives_v.append(bench.world.drive_v))

    benches = watch_benches(monkeypatch, trip)
    for command in (
        ["run", "single-erasure"],
        ["run", "single-erasure", "--calibration=nominal"],
        ["resume", "cut"],
        ["queue", "queue.toml"],
        ["calibrate"],
        ["doctor"],
    ):
        assert cli.main([*command, f"--rig={rig}"]) == 1, command
        assert cause.removeprefix("pressure is ") in "".join(capsys.readouterr()), command

    with labctl.open_rig(rig) as opened:
        for call in (
            lambda: opened.set_bias(50),
            lambda: labctl.calibrate(opened, progress=False),
            lambda: labctl.run("single-erasure", rig=opened, progress=False),
            lambda: labctl.run("single-erasure", rig=rig, progress=False),
            lambda: labctl.calibrate(rig, progress=False),
            lambda: labctl.resume("cut", progress=False),
        ):
            with pytest.raises(labctl.RunError, match=cause):
                call()

    operator = launch(rig=str(rig), calibration=None)
    window = operator.window
    window.queue.open(queue)
    operator.settle()
    for start in (
        window.bar.start.click,
        window.calibration.calibrate.click,
        window.queue.start.click,
        lambda: window.resume_run(tmp_path / "cut"),
    ):
        operator.bulletin.notice = None
        start()
        operator.settle()
        assert cause in operator.banner

    assert len(benches) >= 14
    assert [bench.bias.highest_v for bench in benches] == [0] * len(benches)
    assert drives_v and not any(drives_v)


def test_a_queue_gives_the_same_runs_in_both(launch, tmp_path, capsys):
    # The first measures a calibration, which must not leak into the second in one client only.
    text = f"{RUN}seed = 1\n{RUN}seed = 2\ncalibration = 'nominal'\nset.tau_ms = [1, 2]\n"
    (path := tmp_path / "queue.toml").write_text(text)
    assert cli.main(["queue", str(path), "--json"]) == 0
    typed = [run["directory"] for run in json.loads(capsys.readouterr().out)["runs"]]

    operator = launch(calibration=None)
    operator.window.queue.open(path)
    operator.settle()
    operator.window.queue.start.click()
    operator.settle()
    clicked = [entry.directory for entry in operator.session.worker.queue.entries]
    assert len(typed) == 3
    for one, other in zip(typed, clicked, strict=True):
        assert_same_results(labctl.load(one), labctl.load(other))


def test_the_windows_queue_outlives_it_and_goes_on_as_a_whole(launch, tmp_path):
    nominal = f"{RUN}calibration = 'nominal'\n"
    (path := tmp_path / "queue.toml").write_text(f"{nominal}set.faults.daq_dies_at = 2\n{nominal}")
    operator = launch()
    operator.window.queue.open(path)
    operator.settle()
    operator.window.queue.start.click()
    operator.settle()
    operator.leave()

    operator = launch()
    queue = operator.session.worker.queue
    assert [entry.state for entry in queue.entries] == [State.FAILED, State.IDLE]
    operator.window.queue.start.click()
    operator.settle()
    sessions = [labctl.StoredRun(e.directory).column("session").tolist() for e in queue.entries]
    assert sessions == [[0, 1], [0, 0]]
