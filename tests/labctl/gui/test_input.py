"""Forms, files and the command line, with good input and bad."""

import sys
from functools import partial

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QFileDialog, QLabel

import labctl
from labctl.errors import InputError
from labctl.gui import optimize_dialog
from labctl.gui.settings_dialog import SettingsDialog
from tests.labctl.gui.driving import wheel

MARKUP = "<b>bold</b> & <img src=x>"


def test_a_bad_value_is_explained_under_its_field(launch, tmp_path):
    operator = launch()
    window, form = operator.window, operator.window.protocol.form
    for key, text, words, good in [
        ("tau_ms", "-1", "greater than 0", "6"),
        ("tau_ms", "nan", "finite", "6"),
        ("tau_ms", "1,5", "decimal point", "6"),
        ("erasures", "2.5", "whole number", "2"),
        ("cold_Q", "0", '"off"', "off"),
    ]:
        operator.set(key, text)
        assert words in form.complaints[key].text()
        assert not window.bar.start.isEnabled() and not window.enqueue.isEnabled()
        operator.type(form.editors[key], good)

    operator.set("X1", "25")  # valid alone, but beyond the DAC
    assert not any(complaint.isVisible() for complaint in form.complaints.values())
    assert window.protocol.problem.text() and not window.bar.start.isEnabled()
    operator.set("X1", "5")
    assert window.bar.start.isEnabled() and not window.protocol.problem.isVisible()

    # Start may be pressed before the check has answered.
    operator.type(form.editors["tau_ms"], "x")
    window.start()
    operator.settle()
    assert "must be a number" in operator.banner
    assert operator.bench.is_safe and not (tmp_path / "runs").exists()


def test_a_bad_number_of_shots_is_explained_and_not_remembered(launch):
    operator = launch()
    window, panel = operator.window, operator.window.protocol
    for text in ("0", "-5", "2.5", "1,000", " ", "99999999999"):
        operator.type(panel.shots, text)
        operator.settle()
        assert "Shots must be a whole number" in panel.problem.text(), text
        assert not window.bar.start.isEnabled() and not window.enqueue.isEnabled()
    operator.type(panel.shots, "3")
    operator.settle()
    assert operator.run().shots == 3

    operator.type(panel.shots, "0")
    operator.leave()
    assert launch(shots=None).window.protocol.shots.value() == 6


def test_the_preview_follows_the_form_and_warns_of_divergence(launch):
    operator = launch({"erasures": 45})
    panel, preview = operator.window.protocol, operator.window.preview.figure
    assert "630 ms" in panel.needs.text() and "MB" in panel.needs.text()
    operator.set("tau_ms", "2")
    assert "270 ms" in panel.needs.text()
    assert "diverges" in panel.problem.text() and operator.window.bar.start.isEnabled()
    t_ms, x1 = preview.x1.getData()
    assert t_ms[x1.argmin()] == pytest.approx(2)

    preview.set_cursor(1.0)
    x, energy = preview.potential.getData()
    assert energy[abs(x).argmin()] == pytest.approx(2.5**2 / 2)
    assert abs(x[energy.argmin()]) == pytest.approx(2.5, abs=0.06)


@pytest.mark.skipif(sys.platform != "linux", reason="a file dialog would write to the registry")
def test_a_users_protocol_opens_and_its_text_stays_text(launch, tmp_path):
    path = tmp_path / "a & b.toml"
    path.write_text(
        f'format = 1\nextends = "single-erasure"\ndescription = "{MARKUP}"\n', encoding="utf-8"
    )
    operator = launch()
    panel = operator.window.protocol
    operator.menu("Open a protocol…")
    dialog = operator.dialog(QFileDialog)
    dialog.selectFile(str(path))
    dialog.accept()
    operator.settle()
    assert panel.about.text() == MARKUP
    operator.bulletin.announce("warning", MARKUP)
    operator.settle()
    assert operator.window.log.toPlainText().endswith(MARKUP)
    labels = operator.window.centralWidget().findChildren(QLabel)
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}
    assert "<b>" not in operator.window.last_line.toolTip()

    path.write_text("not = [toml", encoding="utf-8")
    panel.open(str(path))
    operator.settle()
    assert path.name in panel.problem.text() and not operator.window.bar.start.isEnabled()


def test_the_rig_files_limits_bind_the_window(launch, tmp_path):
    rig = tmp_path / "gentle.toml"
    rig.write_text("simulated = true\n[limits]\nbias_v = 100\ndrive_v = 3\n", encoding="utf-8")
    operator = launch(rig=str(rig))
    operator.set("X1", "7")
    assert not operator.window.bar.start.isEnabled()

    operator.menu("Settings…")
    dialog = operator.dialog(SettingsDialog)
    assert "limits" not in dialog.forms
    operator.type(dialog.forms["setup"].editors["setup.bias_v"], "110")
    assert "limit of ±100 V" in dialog.problem.text() and not dialog.apply.isEnabled()
    operator.type(dialog.forms["setup"].editors["setup.bias_v"], "100")
    operator.type(dialog.forms["sim"].editors["sim.Q"], "-3")
    assert dialog.forms["sim"].complaints["sim.Q"].text() and not dialog.apply.isEnabled()
    operator.type(dialog.forms["sim"].editors["sim.Q"], "10")
    operator.press(dialog.apply)
    operator.settle()
    assert operator.session.choice.settings == {"sim.Q": 10}
    assert operator.bench.settings.Q == 10
    assert operator.session.calibration is None  # it was for another lever


def test_a_real_rig_is_unmistakable(launch, tmp_path, monkeypatch):
    rig = tmp_path / "bench.toml"
    rig.write_text('[board]\nbitfile = "loop.lvbitx"\n', encoding="utf-8")

    def no_hardware(*arguments):
        raise InputError("no hardware is attached")

    monkeypatch.setattr("labctl.controller.connection.Rig", no_hardware)
    window = (operator := launch(rig=str(rig), calibration=None)).window
    assert window.bar.badge.text() == "REAL RIG" and "REAL RIG" in window.windowTitle()
    assert not window.bar.full_speed.isVisible()
    assert window.protocol.keep.currentText() == "raw"
    assert "No hardware is attached" in operator.banner and "safe" not in operator.banner


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"settings": {"tau": "4"}}, "did you mean 'tau_ms'"),
        ({"settings": {"limits.bias_v": "200"}}, "rig file"),
        ({"target": "no-such-protocol"}, "no-such-protocol"),
        ({"rig": "no-such-rig"}, "no rig file"),
        ({"seed": -1}, "seed"),
        ({"shots": 0}, "shots"),
    ],
)
def test_a_bad_command_line_opens_no_window(launch, given, words):
    with pytest.raises(InputError, match=words):
        launch(**given)


def test_layout_and_settings_persist_but_faults_do_not(launch, store):
    first = launch({"faults.overflow": 0.1, "run.max_retakes": 3}, target="single-erasure")
    first.set("tau_ms", "4")
    first.window.resize(790, 700)  # within the screen, or Qt shrinks it when it restores it
    first.settle()
    width = first.window.splitter.sizes()[0] + 10
    first.window.splitter.moveSplitter(width, 1)
    first.menu("Logarithmic P")
    first.leave()

    second = launch(shots=None)
    window = second.window
    assert window.protocol.source == "single-erasure"
    assert window.protocol.form.editors["tau_ms"].text() == "4"
    assert window.protocol.shots.value() == 6
    assert window.splitter.sizes()[0] == width
    assert window.results.timeline.log_density
    assert second.session.choice.settings == {"run.max_retakes": 3}
    second.leave()

    store.setValue("preferences-1", '{"shots": -5')
    assert launch().window.protocol.source == "repeated-erasure"


def test_neither_the_wheel_nor_a_look_at_another_protocol_loses_the_parameters(launch):
    operator = launch()
    panel = operator.window.protocol
    operator.set("tau_ms", "4")
    panel.choice.setFocus()
    QApplication.sendEvent(panel.choice, wheel(panel.choice.rect().center()))
    assert panel.source == panel.choice.currentText() == "repeated-erasure"
    for key in (Qt.Key.Key_Down, Qt.Key.Key_Up):
        operator.qtbot.keyClick(panel.choice, key)
        operator.settle()
    assert panel.parameters == {"tau_ms": 4, "erasures": 2}


def test_a_search_ends_with_its_protocol_ready_to_run(launch, monkeypatch):
    monkeypatch.setattr(optimize_dialog, "optimize", partial(labctl.optimize, workers=1))
    operator = launch()
    panel = operator.window.protocol
    operator.press(panel.optimize)
    dialog = operator.dialog(optimize_dialog.OptimizeDialog)
    operator.type(dialog.form.editors["effort"], "0.001")
    operator.type(dialog.form.editors["duration_ms"], "1e6")
    operator.press(dialog.yes)
    operator.settle()
    assert "duration_ms" in dialog.remark.text()
    operator.type(dialog.form.editors["duration_ms"], "1")
    operator.press(dialog.yes)
    operator.settle()
    assert "new protocol is loaded" in operator.banner and "least-work" in panel.source
    assert operator.run().protocol.duration_s == pytest.approx(2.5e-3)
