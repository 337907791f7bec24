"""A rig that could not be made safe is never left without a word."""

import signal

import pytest
from PyQt6.QtCore import QPoint
from PyQt6.QtWidgets import QMessageBox

import labctl
from drivers import DeviceError
from labctl.errors import InputError
from labctl.gui.window import TICK_MS


def expect_alarm(operator, words):
    operator.until(lambda: operator.session.worker.finished)
    operator.qtbot.wait(10 * TICK_MS)
    assert operator.window.isVisible()
    box = operator.dialog(QMessageBox)
    assert words in box.text()
    box.close()
    operator.until(lambda: not operator.window.isVisible())
    with pytest.raises(labctl.RunError, match=words):
        operator.leave()


def fail_to_make_safe(operator):
    operator.run()
    operator.bench.bias.dead = True
    operator.press(operator.window.bar.safe)
    operator.settle()
    assert operator.unsafe.count("bias may still be on") == 1


def resume_long_run(operator):
    operator.start_long_run()
    operator.press(operator.window.bar.stop)
    operator.settle()
    shots = operator.results.shots
    operator.press(operator.window.banner.resume)
    operator.until(lambda: operator.results.shots > shots)


def test_an_unsafe_rig_has_a_state_of_its_own_which_ends_when_it_is_safe(launch):
    operator = launch({"faults.board_dies_at": 3})
    window = operator.window
    layout = window.tabs.geometry(), window.tabs.mapTo(window, QPoint())
    operator.run()
    assert "could not be made safe" in operator.unsafe and "safe" not in operator.banner
    assert "shots are stored" in operator.banner
    assert window.windowTitle().startswith("NOT SAFE")
    assert (window.tabs.geometry(), window.tabs.mapTo(window, QPoint())) == layout
    operator.press(window.banner.dismiss)
    operator.press(window.unsafe.again)
    operator.settle()
    assert not operator.unsafe and "SAFE" not in window.windowTitle()
    assert operator.bench.is_safe


def test_closing_with_a_dead_board(launch):
    operator = launch()
    operator.bench.board.dead = True
    operator.window.close()
    expect_alarm(operator, "could not be made safe")


def test_closing_in_mid_run_with_a_dead_source(launch):
    operator = launch()
    operator.window.bar.full_speed.setChecked(False)  # or the interlock soon gives up
    operator.start_long_run()
    operator.window.close()
    operator.bench.bias.dead = True
    operator.answer(operator.dialog(QMessageBox), "Stop and quit")
    expect_alarm(operator, "bias may still be on")
    assert operator.bench.bias.level_v == 100


def test_a_signal_in_mid_run_with_a_dead_source(launch, caplog):
    operator = launch()
    operator.start_long_run()
    operator.window.close()
    operator.answer(operator.dialog(QMessageBox), "Keep working")
    operator.bench.bias.dead = True
    signal.raise_signal(signal.SIGTERM)
    operator.until(lambda: operator.session.worker.finished)
    operator.qtbot.wait(10 * TICK_MS)
    assert not operator.window.isVisible()  # nobody is there to answer an alarm
    caplog.clear()
    with pytest.raises(SystemExit, match="143"):
        operator.leave()
    assert "bias may still be on" in caplog.text


def test_closing_after_make_safe_failed(launch):
    fail_to_make_safe(operator := launch())
    operator.window.close()
    expect_alarm(operator, "bias may still be on")


def test_a_make_safe_that_succeeds_clears_the_problem(launch):
    fail_to_make_safe(operator := launch())
    operator.press(operator.window.bar.safe)
    operator.settle()
    operator.window.close()
    operator.until(lambda: not operator.window.isVisible())
    operator.leave()


def test_making_another_rig_safe_does_not(launch, tmp_path, monkeypatch):
    rig = tmp_path / "bench.toml"
    rig.write_text('[board]\nbitfile = "loop.lvbitx"\n', encoding="utf-8")

    def no_hardware(*arguments):
        raise InputError("no hardware is attached")

    with monkeypatch.context() as patch:
        patch.setattr("labctl.controller.connection.Rig", no_hardware)
        operator = launch(rig=str(rig), calibration=None)
        operator.press(operator.window.bar.safe)
        operator.settle()
    operator.menu("Preset: simulated")
    operator.settle()
    operator.window.close()
    expect_alarm(operator, "could not be made safe: no hardware")


def test_a_resumed_run_tells_of_the_source_as_well_as_the_daq(launch):
    resume_long_run(operator := launch())
    operator.press(operator.window.bar.pause)
    operator.until(lambda: operator.window.bar.state.text().startswith("Paused"))
    operator.bench.daq.die()
    operator.bench.bias.dead = True
    operator.press(operator.window.bar.pause)
    operator.settle()
    assert "DAQ" in operator.banner and operator.unsafe.count("bias may still be on") == 1
    assert operator.window.rig.values["Bias"].text() == "may still be on"
    operator.window.close()
    expect_alarm(operator, "bias may still be on")


def test_a_resumed_run_that_loses_only_the_daq_ends_safe(launch):
    resume_long_run(operator := launch())
    operator.bench.daq.die()
    operator.settle()
    assert operator.bench.is_safe and "The rig was made safe" in operator.banner
    assert operator.window.rig.values["Bias"].text() == "off; the rig is safe"


def test_a_live_source_is_reported_when_the_board_will_not_open(launch):
    operator = launch({"faults.source_live_v": 100, "faults.wrong_firmware": True})
    assert "found on, at 100 V; it has been ramped off" in operator.banner
    assert operator.bench.bias.level_v == 0
    assert operator.window.rig.values["Bias"].text() == "unknown"  # the drive is unconfirmed


def test_closing_when_that_source_would_not_ramp_either(launch, monkeypatch):
    def refuse(*arguments):
        raise DeviceError("no reply")

    monkeypatch.setattr("drivers.BiasSource._set", refuse)
    operator = launch({"faults.source_live_v": 100, "faults.wrong_firmware": True})
    assert operator.unsafe.count("bias may still be on") == 1
    operator.window.close()
    expect_alarm(operator, "bias may still be on")
    assert operator.bench.bias.level_v == 100
