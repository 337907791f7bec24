"""The preset `redpitaya`: its rig file, its recorder, the doctor, and a calibration."""

import numpy as np
import pytest

import labctl
from drivers import RetakeError
from labctl.cli import main
from labctl.doctor import examine
from labctl.rig.bench import Bench
from labctl.rig.config import PRESETS, load_rig
from labctl.sequencer.resumption import plan_resumption
from tests.firmware.redpitaya.test_top import means
from tests.labctl.quick import quick_run, watch_benches

REAL = '[board]\nkind = "redpitaya"\nbitfile = "labctl.bit"\n'


def rig_file(folder, text):
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return folder / "rig.toml"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "board.host: this key is required"),
        ('host = "x"\npassword = "secret"', "unknown key 'board.password'"),
        ('host = "x; reboot"', "board.host"),
        ('host = "x"\njumpers = "MV"', "'LV' or 'HV'"),
        ('host = "x"\n[daq]\nkind = "ni"', "needs a DAQ of the same kind"),
        ('host = "x"\n[daq]\ndevice = "Dev1"', "unknown key 'daq.device'"),
    ],
)
def test_a_bad_rig_file_is_refused(tmp_path, more, message):
    with pytest.raises(labctl.InputError, match=message) as failure:
        load_rig(rig_file(tmp_path, REAL + more))
    assert "secret" not in str(failure.value)


def test_a_drive_beyond_one_volt_is_refused_before_the_board_is_touched():
    with pytest.raises(labctl.InputError, match=r"needs 1\.25 V, and the limit is ±1 V"):
        labctl.check("equilibrium", rig="redpitaya", X1=25)


def test_a_frame_is_the_centred_mean_of_the_boards_samples_however_it_is_fetched(tmp_path):
    records = []
    for rate_hz, frames in ((2e6, 320_000), (244e3, 40_000)):  # the first laps the ring
        text = f'simulated = true\n[board]\nkind = "redpitaya"\n[daq]\nrate_hz = {rate_hz}'
        settings = {"sim.contrast_v": 0.8, "sim.link_mb_per_s": 50}
        with labctl.open_rig(rig_file(tmp_path, text), seed=1, settings=settings) as rig:
            records.append(rig.daq.record(frames))
    assert np.array_equal(records[1], means(records[0], 3))


def test_a_network_that_is_too_slow_spoils_the_record_and_the_next_is_whole():
    with labctl.open_rig("redpitaya", settings={"sim.link_mb_per_s": 0.2}) as rig:
        with pytest.raises(RetakeError, match=r"overran.*lower daq\.rate_hz"):
            rig.daq.record(round(3 * rig.daq.rate_hz))
        assert rig.daq.record(1000).shape == (3, 1000)


def test_the_doctor_passes_it_and_says_what_it_cannot_check():
    findings = {f.check: f.status for f in examine(load_rig("redpitaya"), seed=1)}
    skipped = {check for check, status in findings.items() if status != "ok"}
    assert skipped == {"Board's inputs", "Drive monitor", "Board's rate"}
    assert "failed" not in findings.values()


def test_too_much_light_clips_at_the_boards_own_level():
    findings = examine(load_rig("redpitaya", {"sim.contrast_v": 1.5}), seed=1)
    assert "move both jumpers to HV" in next(f.detail for f in findings if f.status == "failed")


def test_the_loop_back_test_measures_the_board_and_finds_mistakes(monkeypatch):
    def found(**settings):
        return examine(load_rig("redpitaya", settings), seed=1, loopback=True)[-1].detail

    assert found().startswith("gain 1.000, offset +55 mV")
    assert found().endswith("delay 1.05 µs")
    assert "jumpers are at HV" in found(**{"sim.board_input_range_v": 20})
    monkeypatch.setattr(Bench, "loop_back", lambda bench: None)
    assert "join the two with one cable" in found()


def test_the_loop_back_test_drives_nothing_past_an_interlock(monkeypatch):
    benches = watch_benches(monkeypatch, lambda bench: setattr(bench.gauge, "status", 3))
    assert examine(load_rig("redpitaya"), seed=1, loopback=True)[-1].blocked_by == "Pressure"
    assert benches[0].faults.triggers == 0


def test_calibration_takes_the_delay_from_the_levers_response():
    found = labctl.calibrate("redpitaya", seed=1, progress=False, settings={"sim.delay_us": 1.6})
    assert found.errors["delay_us"] < 0.05
    assert found.delay_us == pytest.approx(1.6, abs=4 * found.errors["delay_us"])
    assert found.x1_per_volt == pytest.approx(20, abs=4 * found.errors["x1_per_volt"])


def test_check_gives_the_boards_own_range_as_the_drives_limit(capsys):
    assert main(["check", "repeated-erasure", "--rig", "redpitaya"]) == 0
    assert "0.25 V of 1 V" in capsys.readouterr().out


def test_a_run_can_be_resumed_after_its_login_is_mended(tmp_path):
    preset = (PRESETS / "redpitaya.toml").read_text(encoding="utf-8")
    quick_run(tmp_path / "run", 1, rig=rig_file(tmp_path, preset))
    rig_file(tmp_path, preset.replace("[board]\n", '[board]\nkey_file = "other"\n'))
    assert plan_resumption(tmp_path / "run").config.board.key_file == tmp_path / "other"
