"""The rig, settings and protocol on show are the ones that run."""

import pytest

from labctl.controller.queue_file import read_queue
from labctl.gui.settings_dialog import SettingsDialog
from labctl.storage import StoredRun

BOARD = '[board]\nbitfile = "absent.lvbitx"\n'
TABLE = "t_ms,x0,x1\n0,0,5\n{},0,0\n{},0,5\n"


@pytest.fixture
def rig(tmp_path):
    (path := tmp_path / "bench.toml").write_text(f"simulated = true\n{BOARD}", encoding="utf-8")
    return path


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "ramp.csv").write_text(TABLE.format(3, 6), encoding="utf-8")
    return path


def enqueue(operator):
    operator.press(operator.window.enqueue)
    operator.settle()


def run_queue(operator):
    operator.window.tabs.setCurrentWidget(operator.window.queue)
    operator.press(operator.window.queue.start)
    operator.settle()
    entries = operator.session.worker.queue.entries
    return [StoredRun(entry.directory).manifest["rig"] for entry in entries if entry.directory]


@pytest.mark.parametrize("way", ["start", "queue", "calibration", "alignment", "settings", "box"])
def test_a_rig_file_that_has_become_real_is_shown_and_not_opened(launch, rig, monkeypatch, way):
    window = (operator := launch(rig=str(rig), calibration=None)).window
    enqueue(operator)
    opened = []
    monkeypatch.setattr("labctl.controller.connection.Rig", lambda *given: opened.append(given))
    rig.write_text(f"simulated = false\n{BOARD}", encoding="utf-8")
    {
        "start": window.bar.start.click,
        "queue": window.queue.start.click,
        "calibration": window.calibration.calibrate.click,
        "alignment": window.alignment.switch.click,
        "settings": lambda: operator.menu("Settings…"),
        "box": window.protocol.compensate.click,
    }[way]()
    operator.until(lambda: operator.banner)
    operator.settle()
    assert not opened and operator.bench.is_released
    assert "bench.toml has changed" in operator.banner
    assert window.bar.badge.text() == "REAL RIG" and window.protocol.keep.currentText() == "raw"
    assert window.rig.values["Name"].text() == "bench (not connected)"
    assert operator.session.worker.queue.entries[0].waiting


def test_an_edited_rig_file_runs_at_the_second_start(launch, rig):
    operator = launch(rig=str(rig), shots=2)
    rig.write_text(f"# only a comment\nsimulated = true\n{BOARD}", encoding="utf-8")
    first = operator.run()
    rig.write_text(f"simulated = true\n{BOARD}[run]\nmax_retakes = 3\n", encoding="utf-8")
    assert operator.run() is first and "has changed" in operator.banner
    operator.run()
    assert operator.stored.manifest["rig"]["run"]["max_retakes"] == 3


def test_make_safe_needs_no_rig_file(launch, rig):
    operator = launch({"faults.daq_dies_at": 1}, rig=str(rig))
    operator.run()
    rig.unlink()
    operator.press(operator.window.bar.safe)
    operator.settle()
    assert operator.window.log.toPlainText().endswith("the bias is off.")


@pytest.mark.parametrize("queued", [False, True])
def test_an_edited_table_is_shown_before_it_is_played(launch, table, queued):
    window = (operator := launch(shots=2)).window
    window.protocol.open(str(table))
    operator.settle()
    enqueue(operator)
    table.write_text(TABLE.format(30, 60), encoding="utf-8")
    start = window.queue.start if queued else window.bar.start
    start.click()
    operator.settle()
    assert window.results.frame is None and "ramp.csv has changed" in operator.banner
    assert "61.5 ms" in window.protocol.needs.text()
    start.click()
    operator.settle()
    assert operator.results.protocol.duration_s == window.preview.figure.protocol.duration_s


def test_the_queue_takes_the_windows_settings_under_its_own(launch, tmp_path):
    operator = launch({"setup.bias_v": 80}, shots=2)
    tab = operator.window.queue
    enqueue(operator)
    run = '[[run]]\nprotocol = "single-erasure"\nshots = 2\ncalibration = "nominal"\n'
    (path := tmp_path / "queue.toml").write_text(
        f'rig = "simulated"\n{run}{run}set.SETUP.bias_v = 50\n', encoding="utf-8"
    )
    tab.open(path)
    operator.settle()
    assert operator.banner == ""  # it names the window's rig
    operator.set_rig("setup.bias_v", "60")
    assert tab.table.topLevelItem(0).text(2) == "setup.bias_v=60, erasures=2"
    tab.save_to(path)
    operator.settle()
    assert read_queue(path)[1].settings == {"setup.bias_v": 60}

    assert [rig["setup"]["bias_v"] for rig in run_queue(operator)] == [60, 60, 50]
    assert max(bench.bias.highest_v for bench in operator.benches) == 60
    operator.set_rig("setup.bias_v", "70")
    assert tab.table.topLevelItem(1).text(2) == "setup.bias_v=60"


def test_a_queued_run_keeps_its_own_delay_compensation(launch):
    operator = launch(shots=2)
    enqueue(operator)
    operator.window.protocol.compensate.click()
    enqueue(operator)
    assert [rig["loop"]["compensate_delay"] for rig in run_queue(operator)] == [False, True]


def test_a_queue_for_another_rig_runs_on_the_windows(launch, tmp_path):
    operator = launch()
    (path := tmp_path / "queue.toml").write_text(
        'rig = "rough"\n[[run]]\nprotocol = "single-erasure"\nshots = 2\n', encoding="utf-8"
    )
    operator.window.queue.open(path)
    operator.settle()
    assert "written for the rig rough" in operator.banner
    assert [rig["name"] for rig in run_queue(operator)] == ["simulated"]


def test_the_settings_dialog_closes_when_the_rig_changes(launch):
    operator = launch()
    operator.menu("Settings…")
    dialog = operator.dialog(SettingsDialog)
    operator.menu("Preset: rough")
    assert not dialog.isVisible()
    operator.settle()
    assert operator.window.rig.values["Name"].text() == "rough"


def test_each_rig_keeps_its_run_keys_however_it_is_chosen(launch):
    launch({"loop.compensate_delay": True}, rig="rough").leave()
    operator = launch({"run.max_retakes": 3, "sim.Q": 50})
    for name, settings in [
        ("rough", {"loop.compensate_delay": True}),
        ("simulated", {"run.max_retakes": 3}),
        ("rough", {"loop.compensate_delay": True}),
    ]:
        operator.menu(f"Preset: {name}")
        operator.settle()
        assert operator.session.choice.settings == settings
    operator.leave()
    assert launch(rig="rough").window.protocol.compensate.isChecked()
