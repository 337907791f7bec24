"""The queue, and what is done with stored runs: showing, overlaying and exporting."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PyQt6.QtGui import QImage
from PyQt6.QtWidgets import QMessageBox

import labctl
from labctl import cli
from labctl.gui.job_dialog import JobDialog
from labctl.gui.scan_dialog import ScanDialog
from labctl.sequencer import State
from labctl.sequencer.plan import Job


def scan(operator, values):
    operator.press(operator.window.scan)
    dialog = operator.dialog(ScanDialog)
    operator.type(dialog.values, values)
    operator.press(dialog.yes)
    operator.settle()
    return dialog


def states(operator):
    return [entry.state for entry in operator.session.worker.queue.entries]


def test_a_scan_is_run_saved_for_the_cli_and_overlaid(launch, tmp_path, capsys):
    operator = launch(shots=4)
    window, tab = operator.window, operator.window.queue
    scan(operator, "4, 5 6")
    assert "3 waiting" in tab.summary.text()
    tab.table.topLevelItem(1).setSelected(True)
    operator.press(tab.remove)
    operator.settle()
    tab.table.topLevelItem(1).setSelected(True)
    operator.press(tab.earlier)
    tab.save_to(tmp_path / "scan.toml")
    operator.settle()
    assert cli.main(["queue", str(tmp_path / "scan.toml"), "--check", "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [(run["parameters"]["tau_ms"], run["shots"]) for run in runs] == [(6, 4), (4, 4)]

    operator.press(tab.start)
    operator.settle()
    assert states(operator) == [State.COMPLETE] * 2
    assert operator.bench.is_safe and len(operator.benches) == 1
    first, last = (labctl.analyze(e.directory) for e in operator.session.worker.queue.entries)
    assert operator.results.summary() == last.summary()

    window.tabs.setCurrentWidget(tab)
    tab.table.clearSelection()
    tab.table.topLevelItem(0).setSelected(True)
    operator.press(tab.overlay)
    operator.settle()
    _, work = window.results.operations.others[0]
    assert_array_equal(work.dots.getData()[1], first.work_kT)
    assert "1: tau_ms=6" in window.results.summary.legend[1].text()
    operator.menu("Clear overlays")
    assert not work.dots.getData()[1].size

    tab.open(tmp_path / "scan.toml")
    operator.settle()
    assert states(operator)[2:] == [State.IDLE] * 2


def test_a_range_is_scanned_edited_and_plotted_with_the_model(launch):
    operator = launch(shots=4)
    tab, queue = operator.window.queue, operator.session.worker.queue
    dialog = scan(operator, "-1:1:1")
    assert "At tau_ms = -1" in dialog.remark.text() and not queue.entries
    for text, words in [("1:6:4", "whole steps"), ("2,5 3,5", "decimal point"), ("4 4.0", "twice")]:
        operator.type(dialog.values, text)
        assert words in dialog.remark.text().lower() and not dialog.yes.isEnabled()
    operator.answer(dialog, "Cancel")

    scan(operator, "4:6:1")
    tab.table.topLevelItem(2).setSelected(True)
    operator.press(tab.edit)
    operator.settle()
    dialog = operator.dialog(JobDialog)
    operator.type(dialog.form.editors["tau_ms"], "-8")
    operator.press(dialog.yes)
    operator.settle()
    assert "greater than 0" in dialog.remark.text()
    operator.type(dialog.form.editors["tau_ms"], "8")
    operator.type(dialog.shots, "3")
    operator.press(dialog.yes)
    operator.settle()
    assert not tab.scan.isVisible()
    operator.press(tab.start)
    operator.settle()

    runs = [labctl.load(entry.directory) for entry in queue.entries]
    assert [run.shots for run in runs] == [4, 4, 3] and tab.scan.isVisible()
    assert_array_equal(tab.scan.work.dots.getData(), [[4, 5, 8], [run.work_sat_kT for run in runs]])
    low, high = tab.scan.success.bars.getData()[1][:2] / 100
    assert (low, high) == pytest.approx(
        (runs[0].success_rate_low[-1], runs[0].success_rate_high[-1])
    )
    models = [labctl.theory.predict(run.protocol, f0_hz=1350, Q=90).work_sat_kT for run in runs]
    assert tab.scan.models[0].getData()[1] == pytest.approx(models)
    with pytest.raises(labctl.InputError, match="has begun"):
        queue.edit(queue.entries[0].number, queue.entries[1].job)


def test_a_queue_outlives_the_window_and_both_ends_say_so(launch):
    operator = launch()
    scan(operator, "4 5")
    operator.start_long_run()
    operator.window.close()
    assert "queue is kept too, with 2 runs" in operator.dialog(QMessageBox).text()
    operator.leave()
    assert "as you left it, with 2 runs" in launch().banner


def test_a_bad_run_holds_the_queue_back_and_a_fault_ends_it(launch, tmp_path):
    operator = launch({"faults.kick_at": 2})
    tab = operator.window.queue
    operator.window.queue.add(
        [Job("repeated-erasure", 6, {"erasures": 2, "tau_ms": tau}) for tau in (4, -1, 5)]
    )
    operator.window.tabs.setCurrentWidget(tab)
    operator.settle()
    assert "Run 2 of the queue" in tab.summary.text() and not tab.start.isEnabled()
    tab.table.topLevelItem(1).setSelected(True)
    operator.press(tab.remove)
    operator.settle()
    operator.press(tab.start)
    operator.settle()
    assert states(operator) == [State.FAILED, State.IDLE]
    assert "xcursion trip" in operator.banner and operator.bench.is_safe

    (tmp_path / "new.toml").write_text("format_version = 99\n", encoding="utf-8")
    tab.open(tmp_path / "new.toml")
    operator.settle()
    assert "format version 99" in operator.banner


def test_a_stored_run_is_shown_and_exported_exactly(launch, tmp_path):
    taken = labctl.run(
        "repeated-erasure",
        shots=5,
        erasures=2,
        tau_ms=3,
        calibration="nominal",
        out=tmp_path / "run",
        progress=False,
    )
    operator = launch(target=str(tmp_path / "run"))
    window, tab = operator.window, operator.window.results
    assert operator.results.summary() == taken.summary()
    assert "simulated rig" in tab.title.text()
    assert abs(tab.timeline.trajectory.getData()[1]).max() > 5
    assert window.rig.values["Data"].text() == "stored, not live"

    def exported(figure, plot):
        window.menus.export.save_data(figure, plot, tmp_path / "data.csv")
        operator.settle()
        comment, *lines = (tmp_path / "data.csv").read_text(encoding="utf-8").splitlines()
        header, *rows = csv.reader(lines)
        assert comment.endswith(f"5 shots, simulated rig, in {taken.directory}")
        assert all(name.endswith(")") for name in header)
        return dict(zip(header, np.array(rows, float).T, strict=True))

    table = exported(tab.operations, tab.operations.energy_plot)
    assert_array_equal(table["work (kT)"], taken.work_kT)
    assert_array_equal(table["standard error of feedback (kT)"], taken.feedback_kT_se)
    table = exported(tab.timeline, tab.timeline.kinetic_plot)
    assert_array_equal(table["K of all shots (kT)"], taken.curves.kinetic_kT)
    _, *density = exported(tab.timeline, tab.timeline.density_plot).values()
    assert_array_equal(np.array(density, np.float32).T, taken.curves.density)

    window.menus.export.fill()
    assert "Success rate…" in [action.text() for action in window.menus.export.tables.actions()]
    for name in ("plot.png", "plot.svg"):
        window.menus.export.save_picture(tab.timeline, None, tmp_path / name)
    assert QImage(str(tmp_path / "plot.png")).width() == 2 * tab.timeline.width()
    assert "simulated rig" in (tmp_path / "plot.svg").read_text(encoding="utf-8")

    for name in ("one.png", "one.pdf"):
        window.menus.export.save_picture(tab.timeline, tab.timeline.kinetic_plot, tmp_path / name)
    assert QImage(str(tmp_path / "one.png")).height() < tab.timeline.height()
    assert (tmp_path / "one.pdf").read_bytes().count(b"/Type /Page\n") == 1
    assert not tab.timeline.kinetic_plot.getAxis("bottom").style["showValues"]

    window.menus.export.save_picture(tab.timeline, None, tmp_path / "nowhere" / "plot.png")
    operator.settle()
    assert "Cannot export" in operator.banner
    window.open_run(tmp_path)
    operator.settle()
    assert str(tmp_path) in operator.banner and operator.results.shots == 5
