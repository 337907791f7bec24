"""The queue, and what is done with stored runs: showing, overlaying and exporting."""

import csv
import json

import numpy as np
from numpy.testing import assert_array_equal
from PyQt6.QtGui import QImage

import labctl
from labctl import cli
from labctl.gui.scan_dialog import ScanDialog
from labctl.sequencer import State


def scan(operator, values):
    operator.press(operator.window.scan)
    dialog = operator.dialog(ScanDialog)
    operator.type(dialog.values, values)
    operator.press(dialog.add)
    operator.settle()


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
    assert "tau_ms=6" in window.results.overlays[0].label
    operator.menu("Clear overlays")
    assert not work.dots.getData()[1].size

    tab.open(tmp_path / "scan.toml")
    operator.settle()
    assert states(operator)[2:] == [State.IDLE] * 2


def test_a_bad_run_holds_the_queue_back_and_a_fault_ends_it(launch, tmp_path):
    operator = launch({"faults.kick_at": 2})
    tab = operator.window.queue
    scan(operator, "4 -1 5")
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
        window.export.save_data(figure, plot, tmp_path / "data.csv")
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

    window.export.fill()
    assert "Success rate…" in [action.text() for action in window.export.tables.actions()]
    for name in ("plot.png", "plot.svg"):
        window.export.save_picture(tab.timeline, None, tmp_path / name)
    assert QImage(str(tmp_path / "plot.png")).width() == 2 * tab.timeline.width()
    assert "simulated rig" in (tmp_path / "plot.svg").read_text(encoding="utf-8")

    window.export.save_picture(tab.timeline, None, tmp_path / "nowhere" / "plot.png")
    operator.settle()
    assert "Cannot export" in operator.banner
    window.open_run(tmp_path)
    operator.settle()
    assert str(tmp_path) in operator.banner and operator.results.shots == 5
