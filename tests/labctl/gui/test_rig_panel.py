"""The panel and the buttons claim no more than is known."""

import threading

from labctl.controller import controller
from labctl.sequencer import State


def test_a_silent_source_is_unknown_when_idle_and_in_a_run(launch):
    operator = launch()
    values = operator.window.rig.values
    operator.bench.bias.dead = True
    operator.until(lambda: values["Bias"].text() == "unknown")
    assert values["Pressure"].text().endswith("mbar")
    operator.bench.bias.dead = False

    operator.window.bar.full_speed.setChecked(False)  # or the interlock soon gives up
    operator.start_long_run()
    operator.bench.bias.dead = True
    operator.until(lambda: values["Interlocks"].text() == "tripped: bias")
    assert values["Bias"].text() == "unknown"
    operator.bench.bias.dead = False


def test_readings_are_marked_as_old_in_a_pause(launch):
    operator = launch()
    bar, values = operator.window.bar, operator.window.rig.values
    operator.start_long_run()
    operator.press(bar.pause)
    operator.until(lambda: bar.pause.text() == "Resume")
    operator.until(lambda: operator.bulletin.status.state is State.PAUSED)
    operator.window.tick()
    assert values["Bias"].text() == "100.0 V before the pause"
    assert values["Pressure"].text().endswith("before the pause")
    assert values["Interlocks"].text() == "not watched in a pause"
    operator.press(bar.pause)
    operator.until(lambda: values["Interlocks"].text().startswith("clear"))
    assert values["Bias"].text() == "100.0 V"


def test_a_pause_that_waits_for_the_calibration_says_so(launch, monkeypatch):
    go_on, calibrate = threading.Event(), controller.calibrate_rig
    monkeypatch.setattr(
        controller, "calibrate_rig", lambda *given, **_: go_on.wait(20) and calibrate(*given)
    )
    operator = launch(calibration=None)
    bar = operator.window.bar
    operator.press(bar.start)
    operator.until(lambda: bar.state.text() == "Calibrating")
    operator.press(bar.pause)
    operator.window.tick()
    shown = bar.state.text(), bar.pause.text()
    go_on.set()
    assert shown == ("Calibrating, then pausing", "Don't pause")
    operator.until(lambda: bar.state.text().startswith("Paused"))
    assert bar.pause.text() == "Resume" and operator.results.shots == 0
