"""Calibration and alignment from the window."""

import threading

import pytest
from numpy.testing import assert_array_equal
from PyQt6.QtWidgets import QSystemTrayIcon

from labctl.controller import controller
from labctl.sequencer import State


def test_a_run_calibrates_and_the_window_shows_and_keeps_that(launch, tmp_path):
    operator = launch(calibration=None, seed=2, shots=2)
    window, tab = operator.window, operator.window.calibration
    first = operator.run().calibration
    assert first.method == "measured" and first.f0_hz == pytest.approx(1350, rel=0.002)
    assert window.rig.values["Calibration"].text().startswith("measured")

    window.tabs.setCurrentWidget(tab)
    operator.settle()
    plots = operator.session.calibration.measurement.plots
    assert [plot.title for plot in tab.figure.plots] == [plot.title for plot in plots]
    for plot in plots:
        for curve, series in zip(tab.figure.curves[plot.name], plot.series, strict=True):
            assert_array_equal(curve.getOriginalDataset()[1], series.y)

    tab.save_to(tmp_path / "saved.json")
    operator.settle()
    tab.load_from(tmp_path / "saved.json")
    operator.settle()
    assert operator.session.calibration.calibration == first
    assert operator.session.calibration.measurement is None

    other = first.model_copy(update={"bias_v": 50.0})
    (tmp_path / "other.json").write_text(other.model_dump_json(), encoding="utf-8")
    tab.load_from(tmp_path / "other.json")
    operator.settle()
    assert "50 V" in operator.banner and operator.session.calibration.calibration == first


def test_make_safe_cuts_a_calibration_short(launch, monkeypatch):
    operator = launch(calibration=None)
    reached, pressed, calibrate_rig = threading.Event(), threading.Event(), controller.calibrate_rig

    def held_midway(rig, on_step, on_wait, ellipse):
        def step(name, done):
            on_step(name, done)
            if done > 0:
                reached.set()
                pressed.wait(60)

        return calibrate_rig(rig, step, on_wait)

    monkeypatch.setattr(controller, "calibrate_rig", held_midway)
    operator.window.tabs.setCurrentWidget(operator.window.calibration)
    operator.press(operator.window.calibration.calibrate)
    operator.until(reached.is_set)
    assert operator.bulletin.status.state is State.CALIBRATING and not operator.bench.is_safe
    operator.press(operator.window.bar.safe)
    pressed.set()
    operator.settle()
    assert operator.bench.is_safe and operator.session.calibration is None


def test_alignment_is_live_shows_clipping_and_yields_to_make_safe(launch):
    operator = launch({"sim.contrast_v": 9}, calibration=None)
    tab = operator.window.alignment
    operator.window.tabs.setCurrentWidget(tab)
    operator.press(tab.switch)
    operator.until(lambda: tab.figure.curves)
    first = operator.bulletin.look
    operator.until(lambda: operator.bulletin.look is not first)
    assert "clipping" in tab.verdict.text()
    assert not operator.window.bar.start.isEnabled()

    operator.press(operator.window.bar.safe)
    operator.settle()
    assert operator.bench.is_safe and "Not live" in tab.verdict.text()
    operator.settle()
    seen = operator.bulletin.look.view.plots[0].series[0]
    assert_array_equal(tab.figure.curves["iq"][0].getData(), [seen.x, seen.y])


def test_lost_light_is_realigned_while_the_run_waits(launch, monkeypatch):
    messages = []
    monkeypatch.setattr(QSystemTrayIcon, "showMessage", lambda _, *said: messages.append(said[0]))
    operator = launch({"sim.mains_pm": 200})
    window, tab = operator.window, operator.window.alignment
    assert window.attention.tray is None
    operator.menu("Alerts on the desktop")
    window.tabs.setCurrentWidget(tab)
    operator.press(tab.switch)
    operator.until(lambda: tab.spectrum)
    operator.press(tab.switch)
    operator.settle()

    window.bar.full_speed.setChecked(False)  # or the interlock soon gives up
    operator.start_long_run()
    operator.light(0.3, monkeypatch)
    operator.until(window.banner.align.isVisible)
    assert window.windowTitle().startswith("HELD") and messages == ["labctl: The run is held"]
    assert operator.bulletin.look is None  # the healthy one is gone
    operator.press(window.banner.align)
    operator.until(lambda: "30%" in tab.verdict.text())
    assert "bias is up" in tab.verdict.text() and not operator.bench.board.enabled

    shots = operator.stored.shots
    operator.light(1.0, monkeypatch)
    operator.until(lambda: "100%" in tab.verdict.text() and tab.spectrum.count >= 4)
    assert operator.bulletin.status.state is State.HELD and operator.stored.shots == shots
    measured = tab.spectrum.plot.series[0]
    low = measured.x < 80
    assert measured.x[low][measured.y[low].argmax()] == pytest.approx(50, abs=4)
    assert tab.spectrum.lever.f0_hz == pytest.approx(1350, abs=10)

    window.bar.full_speed.setChecked(True)
    operator.press(tab.switch)
    operator.until(lambda: operator.results.shots > shots)
    assert not window.windowTitle().startswith("HELD")


def test_a_paused_run_can_be_aligned_and_stays_paused(launch):
    operator = launch()
    window, tab = operator.window, operator.window.alignment
    operator.start_long_run()
    operator.press(window.bar.pause)
    operator.until(lambda: operator.session.worker.waiting)
    window.tabs.setCurrentWidget(tab)
    operator.press(tab.switch)
    operator.until(lambda: tab.spectrum)
    operator.press(tab.switch)
    operator.until(lambda: "Not live" in tab.verdict.text())
    assert operator.bulletin.status.state is State.PAUSED
