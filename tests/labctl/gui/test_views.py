"""One run from every side: single shots, statistics, trends, details, the cursor and the zoom."""

import csv
import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PyQt6.QtCore import QPointF, Qt

import labctl
from labctl.gui.engine import history
from labctl.gui.plots.export import save_table
from labctl.gui.plots.scales import log_ticks, power_text
from tests.labctl.gui.driving import stored_run


@pytest.fixture(scope="module")
def failing(tmp_path_factory):
    """Fast enough for some shots to fail, and with one retake."""
    out, faults = tmp_path_factory.mktemp("runs") / "failing", {"faults.overflow_at": 3}
    run = stored_run(out, 24, tau_ms=2, erasures=8, settings=faults)
    assert 0 < run.success_rate[-1] < 22 / 24
    return run


def turn_to(operator, view):
    tab = operator.window.results
    tab.views.setCurrentIndex(["shots", "statistics", "trends", "details"].index(view))
    operator.settle()
    return getattr(tab, view)


def test_stepping_visits_every_failure_and_comes_round(launch, failing):
    operator = launch(target=str(failing.directory))
    view = operator.window.results.shots
    failures = list(failing.iter_shots("failed"))
    for shot in [*failures[:2], failures[0]]:
        if shot is failures[0]:
            view.number.setValue(failures[-1].number + 1)
        operator.press(view.failure)
        operator.settle()
        assert view.number.value() == shot.number + 1
        assert view.timeline.shot_plot.title == f"Shot {shot.number + 1}"
        assert_array_equal(view.timeline.shot_plot.table()["x (sigma0)"], shot.x)
        failed = failing.protocol.operations[shot.first_failure]
        assert view.timeline.failure.getRegion() == (failed.start_s * 1e3, failed.end_s * 1e3)
    operator.press(view.latest)
    assert view.timeline.shot_plot.title == "Shot 24"


def test_statistics_trends_and_details_are_the_stored_figures(launch, failing):
    operator = launch(target=str(failing.directory))
    statistics = turn_to(operator, "statistics")
    work = failing.per_shot("work_kT")[:, 5:][failing.per_shot("survived")[:, 5:]]
    table = statistics.work_plot.table()
    edges = [*table["work from (kT)"], table["work to (kT)"][-1]]
    assert_array_equal(table["operations (count)"], np.histogram(work, edges)[0])
    assert table["operations (count)"].sum() == work.size
    assert statistics.mean.value() == pytest.approx(failing.work_sat_kT, abs=0.01)
    assert_array_equal(statistics.folded.getData()[1], failing.kinetic_folded_kT)

    trends = turn_to(operator, "trends")
    for name, scale in (("pressure_mbar", 1), ("light", 100), ("Q", 1)):
        assert_allclose(trends.curves[name][0].getData()[1], scale * failing.per_shot(name))
    assert [event["shots"] for event in trends.past.retakes] == [2]

    details = turn_to(operator, "details")
    assert details.settings.findItems("tau_ms", Qt.MatchFlag.MatchExactly)[0].text(1) == "2"
    assert details.calibration.findItems("1350 Hz", Qt.MatchFlag.MatchExactly, 1)
    assert "Shot 3 was spoiled" in details.log.toPlainText()


def test_a_long_history_is_grouped_and_loses_no_extreme(failing, monkeypatch):
    monkeypatch.setattr(history, "_MOST_GROUPS", 4)
    monkeypatch.setattr(history, "_SHOTS_AT_A_TIME", 5)
    past, light = history.History(failing.directory).catch_up(), 100 * failing.per_shot("light")
    groups = light.reshape(3, 8)
    assert_allclose(past.trends["light"], [groups.mean(1), groups.min(1), groups.max(1)])
    assert_array_equal(past.numbers, [4.5, 12.5, 20.5])


def test_the_cursor_reads_and_a_zoom_of_the_height_outlasts_new_shots(launch):
    operator = launch()
    results, timeline = operator.run(), operator.window.results.timeline
    plot = timeline.kinetic_plot
    operator.window.results.shots.zoom.setValue(1)
    operator.settle()
    index = np.searchsorted(results.curves.t_ms, 7)
    place = plot.vb.mapViewToScene(QPointF(results.curves.t_ms[index], 0))
    timeline.point_at(place)
    reading = timeline.hairs.reading.text().partition("surviving shots: ")[2].split()[0]
    assert float(reading) == pytest.approx(results.curves.kinetic_surviving_kT[index], rel=0.01)

    times, heights = plot.viewRange()
    notch = SimpleNamespace(
        delta=lambda: 120,
        pos=lambda: QPointF(50, 50),
        accept=lambda: None,
        modifiers=lambda: Qt.KeyboardModifier.ControlModifier,
    )
    plot.vb.wheelEvent(notch)
    zoomed = plot.viewRange()
    assert zoomed[0] == times and np.ptp(zoomed[1]) < 0.8 * np.ptp(heights)
    timeline.redraw()
    assert plot.viewRange() == zoomed
    timeline.double_clicked(plot, place)
    assert plot.viewRange() == [times, heights]


def test_no_model_is_drawn_for_a_setting_that_it_ignores(launch):
    operator = launch({"loop.hysteresis": 0.2}, shots=2)
    results, tab = operator.run(), operator.window.results
    assert "loop.hysteresis=0.2" in tab.title.text()
    assert not tab.timeline.model.isVisible() and "loop.hysteresis" in tab.operations.objection
    assert labctl.theory.predict(results.protocol, f0_hz=1350, Q=90)  # the protocol is not why


@settings(derandomize=True, deadline=None)
@given(st.floats(-32, 6), st.floats(-4, 1.3), st.floats(2, 40))
def test_logarithmic_labels_never_crowd_or_repeat(low, log_span, room):
    high = low + 10**log_span
    ticks = log_ticks(low, high, room)
    assert np.all(np.diff(ticks) >= 0.999 * (high - low) / room)
    assert len({power_text(10**tick) for tick in ticks}) == len(ticks)
    assert ticks or room < 7


def test_a_users_text_in_a_table_stays_a_comment(tmp_path):
    save_table({"x (1)": [math.pi]}, tmp_path / "t.csv", 'a\n=1+1,=2;"@3, -4')
    comment, header, row = (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()
    for separator in ",;":
        cells = next(csv.reader([comment], delimiter=separator))
        assert not any(cell.lstrip()[0] in "=+-@" for cell in cells)
    assert comment.startswith("# ") and (header, float(row)) == ("x (1)", math.pi)
