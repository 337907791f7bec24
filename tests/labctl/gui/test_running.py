"""Start, pause, resume and stop, and what is then on screen."""

import math
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PyQt6.QtCore import Qt

import labctl
from labctl.gui.engine import feed
from labctl.sequencer import State


def test_it_opens_safe_on_the_papers_protocol(launch):
    operator = launch(shots=None, calibration=None)
    window = operator.window
    assert window.bar.badge.text() == "SIMULATED RIG"
    assert window.protocol.source == "repeated-erasure"
    assert window.protocol.shots.value() == 2000
    assert window.bar.start.isEnabled() and not window.bar.stop.isEnabled()
    assert "safe" in window.rig.values["Bias"].text()
    assert operator.bench.is_safe


def test_what_is_plotted_at_the_end_is_what_analyze_reports(launch, monkeypatch):
    monkeypatch.setattr(feed, "FRAME_GAP_S", math.inf)  # only the closing snapshot is left
    operator = launch(shots=12, seed=1)
    tab = operator.window.results
    analysed = labctl.analyze(operator.run().directory)
    assert operator.results.summary() == analysed.summary()
    assert analysed.complete and operator.window.bar.state.text() == "Complete: 12 shots"

    assert_allclose(tab.operations.success.dots.getData()[1], 100 * analysed.success_rate)
    for name, points in tab.operations.energies.items():
        values, errors = getattr(analysed, f"{name}_kT"), getattr(analysed, f"{name}_kT_se")
        assert_array_equal(points.dots.getData()[1], values)
        assert_allclose(np.diff(points.bars.getData()[1])[::2], 2 * errors)
    assert tab.operations.landauer.value() == math.log(2)

    # Zoomed in, every point is there as it is.
    timeline, curves = tab.timeline, analysed.curves
    tab.shots.zoom.setValue(2)
    operator.settle()
    assert [plot.viewRange()[0] for plot in timeline.plots] == [pytest.approx([14, 28])] * 3
    t_ms, log_kinetic = timeline.kinetic.getData()
    shown = np.isin(curves.t_ms, t_ms)
    assert shown[curves.t_ms >= 14].all()
    assert_allclose(10**log_kinetic, np.maximum(curves.kinetic_surviving_kT[shown], 0.02))
    assert_array_equal(timeline.image.image, curves.density[shown])
    assert_array_equal(timeline.trajectory.getData()[1], tab.frame.trajectory.x[shown])
    corner = timeline.image.mapToView(timeline.image.boundingRect().topLeft())
    assert corner.x() == pytest.approx(t_ms[0] - 0.008)
    assert 10 ** timeline.barrier.value() == pytest.approx(12.5)
    assert 10 ** timeline.equipartition.value() == pytest.approx(0.5)

    model = labctl.theory.predict(analysed.protocol, f0_hz=1350, Q=90)
    assert_allclose(tab.operations.work_model.getData()[1], model.work_kT)
    assert timeline.model.isVisible()
    operator.menu("RE model")
    assert not timeline.model.isVisible()

    # A double click goes back out, where each pixel is a mean.
    viewport = timeline.viewport()
    middle = timeline.mapFromScene(timeline.density_plot.vb.sceneBoundingRect().center())
    operator.qtbot.mouseDClick(viewport, Qt.MouseButton.LeftButton, pos=middle)
    operator.qtbot.mouseRelease(viewport, Qt.MouseButton.LeftButton, pos=middle)
    operator.settle()
    assert tab.shots.zoom.value() == 0
    assert len(timeline.image.image) < curves.t_ms.size
    assert_allclose(timeline.image.image.mean(0), curves.density.mean(0), atol=1e-3)

    # A seed gives the same run again, whatever the window did in between.
    assert_array_equal(operator.run().work_kT, analysed.work_kT)


def test_pause_resume_stop_and_finishing_later(launch):
    operator = launch()
    window, bar = operator.window, operator.window.bar
    operator.start_long_run()
    assert window.rig.values["Bias"].text() == "100.0 V"
    assert not bar.start.isEnabled()

    operator.press(bar.pause)
    operator.until(lambda: bar.state.text().startswith("Paused"))
    window.tick()
    paused_at = operator.results.shots
    assert operator.stored.shots == paused_at
    assert not operator.bench.board.enabled
    operator.qtbot.wait(100)
    assert operator.stored.shots == paused_at

    assert bar.pause.text() == "Resume"
    operator.press(bar.pause)
    operator.until(lambda: operator.results.shots > paused_at and "left" in bar.left.text())

    operator.press(bar.stop)
    operator.settle()
    assert operator.bench.is_safe
    assert operator.stored.status == "stopped"
    assert operator.results.summary() == labctl.analyze(operator.results.directory).summary()
    assert f"{operator.results.shots} of" in operator.banner
    assert window.banner.resume.isVisible()


def test_a_frozen_window_loses_no_shot(launch):
    operator = launch(shots=20)
    operator.press(operator.window.bar.start)
    while operator.session.busy:
        time.sleep(0.02)  # no event is handled meanwhile
    assert operator.window.results.frame is None
    operator.settle()
    assert operator.results.shots == operator.stored.shots == 20


def test_the_pace_is_a_real_rigs_until_the_switch_is_set(launch):
    operator = launch()
    operator.window.bar.full_speed.setChecked(False)
    operator.start_long_run(shots=1)
    assert operator.bench.world.paced
    operator.window.bar.full_speed.setChecked(True)
    operator.until(lambda: not operator.bench.world.paced)
    assert operator.bulletin.status.state is State.RUNNING


def test_damping_and_delay_compensation_reach_the_board(launch):
    operator = launch(shots=4)
    operator.set("cold_Q", "10")
    operator.press(operator.window.protocol.compensate)
    assert operator.window.preview.figure.damping.getData()[1].max() == pytest.approx(0.1)
    results = operator.run()
    assert operator.stored.manifest["rig"]["loop"]["compensate_delay"] is True
    assert results.protocol.parameters["cold_Q"] == 10
    assert operator.window.results.summary.figures["Feedback"].text().endswith("kT")
