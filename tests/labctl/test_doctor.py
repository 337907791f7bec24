import ctypes.util
import json
import subprocess
import sys

import pytest

from drivers import Board, DeviceError, Gauge
from firmware.registers import SIMULATION_BITFILE
from labctl.cli import main
from labctl.doctor import examination, examine
from labctl.rig import assembly
from labctl.rig.bench import Bench
from labctl.rig.config import load_rig


@pytest.fixture(autouse=True)
def left_safe(monkeypatch):
    benches = []
    monkeypatch.setattr(
        assembly, "Bench", lambda *given: benches.append(Bench(*given)) or benches[-1]
    )
    yield
    for bench in benches:
        assert bench.simulation.is_safe
        assert bench.simulation.is_released


def findings_of(settings, on_finding=lambda finding: None):
    return {f.check: f for f in examine(load_rig(None, settings), 1, on_finding)}


def test_a_sound_rig_passes_every_check(capsys):
    assert main(["doctor", "--rig", "rough", "--seed", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["ok"]
    assert [check["status"] for check in report["checks"]] == ["ok"] * len(examination.CHECKS)


@pytest.mark.parametrize(
    ("settings", "check", "status", "advice"),
    [
        ({"faults.wrong_firmware": True}, "Board", "failed", "compile"),
        ({"faults.trigger_unwired": True}, "Trigger", "failed", "wire the board's trigger"),
        ({"faults.source_live_v": 30}, "Bias source", "warning", "found on at 30 V"),
        ({"sim.contrast_v": 0.001}, "Signal level", "failed", "no light"),
        ({"sim.contrast_v": 0.5}, "Signal level", "warning", "realign"),
        ({"sim.contrast_v": 8}, "Signal range", "failed", "clipping"),
        ({"sim.drive_gain": 0}, "Feedback sign", "failed", "does not reach the lever"),
        ({"sim.drive_gain": -1}, "Feedback sign", "warning", "swap the drive's leads"),
    ],
)
def test_one_fault_gives_one_finding_with_advice(settings, check, status, advice):
    findings = findings_of(settings)
    assert findings[check].status == status
    assert advice in findings[check].detail
    others = [finding for name, finding in findings.items() if name != check]
    assert all(finding.status == "ok" or finding.blocked_by == check for finding in others)
    assert findings["Pressure"].status == "ok"


def test_swapped_inputs_of_the_board_are_named(monkeypatch):
    inputs_v = Board.inputs_v
    monkeypatch.setattr(Board, "inputs_v", lambda board: inputs_v(board)[::-1])
    assert "swap I and Q" in findings_of({"sim.phase_rad": 0})["Board's inputs"].detail


def test_a_rig_worked_by_hand_needs_no_sweep(monkeypatch):
    def biased_by_hand(*given):
        bench = Bench(*given)
        bench.simulation.world.bias_v = 100
        bench.clock.sleep(2)
        return bench

    monkeypatch.setattr(assembly, "Bench", biased_by_hand)
    config = load_rig("rough").model_copy(update={"bias": None, "gauge": None})
    statuses = {finding.check: finding.status for finding in examine(config, 1)}
    assert statuses["Feedback sign"] == "ok"
    assert set(statuses.values()) == {"ok", "skipped"}


def test_an_interrupt_with_the_bias_up_leaves_the_rig_safe():
    def interrupt(finding):
        if finding.check == "Bias":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        findings_of({}, interrupt)


@pytest.mark.skipif(
    any(map(ctypes.util.find_library, ("nidaqmx", "nicaiu", "NiFpga"))),
    reason="an NI driver is installed, and there may be a real rig behind it",
)
def test_a_real_rig_with_no_ni_driver_gets_a_short_message(tmp_path):
    file = tmp_path / "rig.toml"
    file.write_text(
        '[daq]\ndevice = "absent"\n'
        f'[board]\nresource = "absent"\nbitfile = {json.dumps(str(SIMULATION_BITFILE))}\n'
    )

    def labctl(*arguments):
        # A process of its own, since a simulated rig puts its devices under the vendor packages.
        command = [sys.executable, "-m", "labctl", *arguments, "--rig", str(file)]
        done = subprocess.run(command, capture_output=True, cwd=tmp_path, check=False)
        assert done.returncode == 1
        return (done.stdout + done.stderr).decode(errors="replace").splitlines()

    doctor = labctl("doctor")
    assert len(doctor) < 15
    for driver in ("NI-RIO", "NI-DAQmx"):
        assert any(f"the {driver} driver is not installed" in line for line in doctor)
    (message,) = labctl("run", "single-erasure", "--shots", "2")
    assert "driver is not installed" in message


def test_a_board_slower_than_its_rig_file_says_is_found():
    config = load_rig(None, {"sim.board_rate_hz": 1e6})
    mistaken = config.board.model_copy(update={"sample_rate_hz": 2e6})
    findings = {f.check: f for f in examine(config.model_copy(update={"board": mistaken}), 1)}
    assert findings["Board's rate"].status == "failed"
    assert "about 1 MS/s, not 2" in findings["Board's rate"].detail
    assert findings["Feedback sign"].blocked_by == "Board's rate"


def test_a_device_that_fails_to_close_is_a_finding(monkeypatch):
    def close(gauge):
        release(gauge)
        raise DeviceError("stuck")

    release = Gauge.close
    monkeypatch.setattr(Gauge, "close", close)
    closing = findings_of({"faults.wrong_firmware": True})["Closing"]
    assert (closing.status, closing.detail) == ("failed", "stuck")
