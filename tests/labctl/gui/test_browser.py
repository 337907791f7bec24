"""The run browser, and following a run that a script takes."""

import threading

import pytest
from numpy.testing import assert_array_equal

import labctl
from labctl.controller import Controller
from labctl.gui.note_dialog import NoteDialog
from labctl.sequencer.plan import make_plan
from labctl.storage.glance import has_writer
from tests.labctl.gui.driving import stored_run
from tests.labctl.quick import assert_same_results, quick_job


def browse(operator, search=""):
    tab = operator.window.runs
    operator.menu("Find a run…")
    tab.search.setText(search)
    operator.settle()
    tab.table.selectAll()
    operator.settle()
    return [row.run.directory.name for row in tab.table.rows]


def test_runs_are_found_annotated_overlaid_and_reported(launch, tmp_path, monkeypatch):
    runs = [
        stored_run(tmp_path / "runs" / name, tau_ms=tau)
        for name, tau in zip("abc", (4, 4.5, 8), strict=True)
    ]
    (tmp_path / "runs" / "broken").mkdir()
    (tmp_path / "runs" / "broken" / "run.h5").write_text("not a run", encoding="utf-8")
    operator = launch()
    window, tab = operator.window, operator.window.runs
    assert browse(operator) == ["c", "b", "a", "broken"] and not tab.report.isEnabled()
    assert_array_equal(tab.scan.work.dots.getData()[1], [run.work_sat_kT for run in runs])
    assert browse(operator, "TAU_MS=4") == ["a"]

    operator.press(tab.note)
    operator.settle()
    dialog = operator.dialog(NoteDialog)
    operator.type(dialog.name, "<b>first</b>")
    dialog.text.setPlainText("Mirror two\nwas loose")
    operator.press(dialog.yes)
    operator.settle()
    assert labctl.load(runs[0].directory).notes[0].text == "Mirror two\nwas loose"
    assert browse(operator, "loose mirror") == ["a"] and "<b>first</b>" in tab.about.toPlainText()

    window.open_run(runs[1].directory)
    operator.settle()
    window.overlay_runs([run.directory for run in reversed(runs)])
    operator.settle()
    results, timeline = window.results, window.results.timeline
    legend = [line.text()[3:].partition(" (")[0] for line in results.summary.legend[:4]]
    assert legend == ["On show: tau_ms=4.5", "1: <b>first</b>, tau_ms=4", "2: tau_ms=8", ""]
    drawn = timeline.kinetic_plot.items
    assert drawn.index(timeline.kinetic) > max(map(drawn.index, timeline.others))
    assert timeline.view[1] > 35 and not timeline.density_plot.read(30, 0)[1:]  # past its end
    window.menus.export.save_data(
        results.operations, results.operations.energy_plot, tmp_path / "w.csv"
    )
    operator.settle()
    comment, header, first, _ = (tmp_path / "w.csv").read_text(encoding="utf-8").splitlines()
    assert all(str(run.directory) in comment for run in runs)
    cells = dict(zip(header.split(","), first.split(","), strict=True))
    assert float(cells["work of overlay 2 (kT)"]) == runs[2].work_kT[0]

    browse(operator, "loose")
    operator.press(tab.report)
    operator.settle()
    assert "was loose" in operator.bulletin.notice.page.read_text(encoding="utf-8")
    assert window.banner.open.isVisible()


def test_a_stored_run_is_shown_and_repeated_while_another_is_taken(launch, tmp_path):
    earlier = stored_run(tmp_path / "runs" / "earlier", settings={"loop.hysteresis": 0.1})
    operator = launch({"run.max_retakes": 3})
    window, tab = operator.window, operator.window.runs
    window.bar.full_speed.setChecked(False)
    operator.start_long_run()
    live = operator.results.directory
    operator.menu("Find a run…")
    operator.until(lambda: [row.run.status for row in tab.table.rows] == ["running", "complete"])
    tab.search.setText("earlier")
    tab.table.selectAll()
    operator.press(tab.repeat)
    operator.until(lambda: operator.session.worker.queue.entries)
    (entry,) = operator.session.worker.queue.entries
    assert make_plan(operator.session.choice.place(entry.job)).identity.label == earlier.label

    operator.menu("Runs in their own window")
    operator.press(tab.view)
    operator.until(lambda: operator.results.directory == earlier.directory)
    operator.press(window.results.back)
    operator.until(lambda: operator.results.directory == live)
    assert tab.isVisible() and window.results.isVisible()
    tab.window().close()
    operator.press(window.bar.stop)
    operator.settle()

    shots = operator.results.shots
    browse(operator, "stopped")
    operator.press(tab.resume)
    operator.until(lambda: operator.results.shots > shots)


@pytest.mark.parametrize("keep", ["decimated", "results"])
def test_a_scripts_run_is_followed_and_cannot_be_disturbed(launch, tmp_path, keep):
    controller, out = Controller(), tmp_path / "by-script"
    plan = make_plan(quick_job(out, 1000, keep=keep, realtime=True))
    script = threading.Thread(target=controller.run, args=[plan])
    script.start()
    try:
        while controller.state == "idle" or not has_writer(out):
            script.join(0.02)
            assert script.is_alive()
        operator = launch(target=str(out))
        window, rigs = operator.window, len(operator.benches)
        operator.until(lambda: window.results.frame and operator.results.shots)
        assert window.bar.badge.text() == "WATCHING: SIMULATED RIG"
        assert not any(each.isVisible() for each in (window.bar.safe, window.bar.start, window.rig))
        operator.session.make_safe()
        window.start()
        shots = operator.results.shots
        operator.until(lambda: operator.results.shots > shots)
        assert len(operator.benches) == rigs == 1 and not operator.bench.is_safe
    finally:
        controller.control.stop()
        script.join()
    operator.until(lambda: window.bar.state.text().startswith("Stopped"))
    assert_same_results(operator.results, controller.results)
