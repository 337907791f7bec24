"""However the work ends, the simulated devices themselves must be safe."""

import os
import signal
import subprocess
import sys

import pytest
from PyQt6.QtCore import QTimer, qWarning
from PyQt6.QtWidgets import QMessageBox

import labctl
from labctl.gui import app
from labctl.gui.engine import worker
from labctl.sequencer import State


def test_a_dead_daq_leaves_a_safe_rig_and_a_run_to_resume(launch):
    operator = launch({"faults.daq_dies_at": 4}, seed=3)
    operator.run()
    assert operator.bulletin.status.state is State.FAILED
    assert "DAQ" in operator.banner and "3 of 6 shots are stored" in operator.banner
    assert "labctl resume" not in operator.banner
    assert operator.bench.is_safe
    assert operator.results.shots == 3

    operator.press(operator.window.banner.resume)
    operator.settle()
    assert operator.results.complete and operator.banner == ""
    assert operator.results.summary() == labctl.analyze(operator.results.directory).summary()
    assert operator.stored.column("session").tolist() == [0, 0, 0, 1, 1, 1]
    assert len({row.tobytes() for row in operator.stored.column("decimated")}) == 6


def test_a_dead_board_is_never_called_safe(launch):
    operator = launch({"faults.board_dies_at": 2})
    operator.run()
    assert "could not be made safe" in operator.unsafe
    assert "safe" not in operator.window.rig.values["Bias"].text()
    assert operator.bench.bias.level_v == 0
    with pytest.raises(labctl.RunError, match="could not be made safe"):
        operator.leave()


def test_an_interlock_is_shown_and_make_safe_ends_the_wait(launch):
    operator = launch({"faults.lost_light_at": 3, "faults.duration_s": 1e6})
    operator.window.bar.full_speed.setChecked(False)
    operator.press(operator.window.bar.start)
    operator.until(lambda: operator.window.rig.values["Interlocks"].text() == "tripped: light")
    assert "light is lost" in operator.banner
    assert operator.results.shots == 2
    operator.press(operator.window.bar.safe)
    operator.settle()
    assert operator.bench.is_safe


def test_make_safe_when_idle_running_and_paused(launch):
    operator = launch({"faults.source_live_v": 100})
    bar = operator.window.bar
    assert "found on, at 100 V" in operator.banner
    assert operator.window.rig.values["Bias"].text() == "100.0 V"
    for state in (State.IDLE, State.RUNNING, State.PAUSED):
        if state is not State.IDLE:
            operator.start_long_run()
        if state is State.PAUSED:
            operator.press(bar.pause)
        operator.until(lambda state=state: operator.bulletin.status.state is state)
        assert not operator.bench.is_safe
        operator.press(bar.safe)
        operator.settle()
        assert operator.bench.is_safe
    assert operator.bench.bias.largest_step_v <= 0.5


def test_closing_in_mid_run_asks_and_then_stops_safely(launch):
    operator = launch()
    window = operator.window
    operator.start_long_run()
    window.close()
    operator.answer(operator.dialog(QMessageBox), "Keep working")
    shots = operator.results.shots
    operator.until(lambda: operator.results.shots > shots)

    window.close()
    operator.answer(operator.dialog(QMessageBox), "Stop and quit")
    operator.until(lambda: not window.isVisible())
    assert operator.bench.is_safe and operator.bench.is_released
    assert operator.stored.status == "stopped"


@pytest.mark.qt_no_exception_capture
def test_an_exception_in_a_slot_makes_the_rig_safe(launch, capsys):
    operator = launch()
    operator.start_long_run()
    QTimer.singleShot(0, lambda: 1 / 0)
    operator.until(lambda: not operator.session.busy)
    operator.settle()
    assert operator.bench.is_safe
    assert "ZeroDivisionError" in operator.banner
    assert "Traceback" in capsys.readouterr().err


def test_the_rig_is_safe_before_qt_gives_up_on_a_lost_display(launch):
    operator = launch()
    operator.start_long_run()
    with pytest.raises(labctl.RunError, match="display"), app.safe_when_qt_dies(operator.session):
        qWarning("The X11 connection broke (error 1). Did the X11 server die?")
    assert operator.bench.is_safe and operator.bench.is_released


def test_an_exception_in_the_worker_makes_the_rig_safe(launch, monkeypatch):
    operator = launch()
    with monkeypatch.context() as patch:
        patch.setattr(worker.Feed, "shot", lambda *_: [][0])
        operator.run()
    assert "IndexError" in operator.banner
    assert operator.bench.is_safe and operator.bench.is_released
    assert operator.run().complete


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_even_twice_stops_safely(launch, number, ending):
    operator = launch()
    operator.start_long_run()
    signal.raise_signal(number)
    signal.raise_signal(number)
    operator.until(lambda: not operator.window.isVisible())
    assert operator.bench.is_safe and operator.bench.is_released
    assert operator.stored.status == "stopped"
    with pytest.raises(ending):
        operator.leave()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
@pytest.mark.parametrize(
    ("environment", "words"),
    [({}, "there is no display"), ({"QT_QPA_PLATFORM": "absent"}, "a library is missing")],
)
def test_a_window_that_cannot_open_says_why(environment, words, tmp_path):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    kept = {key: value for key, value in os.environ.items() if key not in unset}
    done = subprocess.run(
        [sys.executable, "-m", "labctl", "gui"],
        env=kept | environment | {"XDG_CONFIG_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert words in done.stderr and "Traceback" not in done.stderr
