import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from firmware.loop import projection_registers
from firmware.registers import FULL_SCALE
from firmware.scales import Converters
from labctl.rig.config import load_rig
from labctl.values.calibration import Ellipse

REAL = '# µ\n[board]\nbitfile = "loop.lvbitx"\n[setup]\nQ = 40\n[limits]\nbias_v = 110\n'


def rig_file(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "rig.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rig_file_as_people_save_it(tmp_path, encoding):
    clean = load_rig(rig_file(tmp_path, REAL)).stored()
    messy = REAL.replace("\n", "\r\n\r\n").replace("[setup]", "[Setup]").replace("Q =", "q\t=")
    assert load_rig(rig_file(tmp_path, messy, encoding)).stored() == clean
    assert clean["board"]["bitfile"] == str(tmp_path / "loop.lvbitx")
    assert (clean["simulated"], clean["bias"], clean["setup"]["Q"]) == (False, None, 40)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (REAL + "drive = 3", "did you mean 'drive_v'"),
        (REAL + "drive_v = nan", "limits.drive_v"),
        (REAL + "excursion_nm = 90", "eighth of the wavelength"),
        (REAL + "[sim]\nQ = 10", "need a simulated rig"),
        (REAL + '[bias]\nresource = "x"\nlimit_v = 50', "limit of ±50 V"),
        ("format_version = 3\n" + REAL, "format version 3"),
        ('[board]\nkind = "rio"', "board: kind = 'rio' is unknown: choose from ni"),
        (REAL + "[daq]\ndevise = 1", "unknown key 'daq.devise': did you mean 'device'"),
        ("[daq]", r"no \[board\] section.*simulated = true"),
    ],
)
def test_a_bad_rig_file_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(labctl.InputError, match=rf"(?s)rig\.toml.*{cause}"):
        load_rig(rig_file(tmp_path, text))


def test_a_real_rig_keeps_raw_and_takes_no_simulated_calibration(tmp_path):
    path = rig_file(tmp_path, REAL)
    assert labctl.check("single-erasure", rig=path, shots=5).keep == "raw"
    simulated = labctl.check("single-erasure", shots=5).program.calibration
    for calibration in ("nominal", simulated):
        with pytest.raises(labctl.InputError, match="simulated rig"):
            labctl.check("single-erasure", rig=path, shots=5, calibration=calibration)


@pytest.mark.parametrize(
    ("protocol", "parameters", "in_prelude", "before"),
    [
        ("single-erasure", {}, True, False),
        ("single-erasure", {"X1": 2.5}, False, True),
        ("equilibrium", {"X1": 1}, False, False),
    ],
)
def test_the_wait_is_longer_where_preparing_the_bit_heats(protocol, parameters, in_prelude, before):
    program = labctl.check(protocol, shots=1, **parameters).program
    relaxations = program.layout.prelude_s * 2 * np.pi * 1350 / 90
    assert relaxations == pytest.approx(7 + in_prelude * np.log(51), rel=1e-4)
    assert (program.prepares_in_prelude, program.prepare_before_s > 0) == (in_prelude, before)


@given(zero=st.floats(-4, 4), skew=st.floats(-0.3, 0.3), phase=st.floats(-1, 1))
def test_the_boards_projection_is_the_sine_of_the_phase(zero, skew, phase):
    ellipse = Ellipse(i0_v=0.4, q0_v=-0.3, a_v=4, b_v=3.5, skew_rad=skew)
    registers = projection_registers(Converters(2e6, 20, 1), *ellipse.sine_form(zero))
    i_v, q_v = 0.4 + 4 * np.cos(zero + phase), -0.3 + 3.5 * np.sin(zero + phase + skew)
    x_raw = (registers["gain_i"] * i_v + registers["gain_q"] * q_v) * 1638.4 / 2**16
    assert x_raw + registers["offset"] == pytest.approx(FULL_SCALE * np.sin(phase), abs=1)


def test_a_simulated_rig_heeds_the_labels_of_its_file_unless_a_sim_key_says_otherwise(tmp_path):
    path = rig_file(tmp_path, "simulated = true\n[board]\nsample_rate_hz = 1e6")
    config = load_rig(path, {"setup.wavelength_nm": 780})
    assert (config.sim.board_rate_hz, config.board.sample_rate_hz) == (1e6, 1e6)
    assert (config.sim.wavelength_nm, config.setup.wavelength_nm) == (780, 780)
    config = load_rig(path, {"sim.board_rate_hz": 4e6})
    assert (config.sim.board_rate_hz, config.board.sample_rate_hz) == (4e6, 4e6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[daq]\nmonitor_range_v = 2", "reaches 2.5 V.*monitor_range_v"),
        ("[limits]\nexcursion_nm = 4", "wells lie at ±5 nm.*excursion_nm"),
    ],
)
def test_a_protocol_beyond_what_the_rig_can_see_is_refused(tmp_path, text, cause):
    with pytest.raises(labctl.InputError, match=cause):
        labctl.check("single-erasure", rig=rig_file(tmp_path, f"simulated = true\n{text}"))


def test_a_calibration_made_with_other_light_is_refused():
    red = labctl.check("single-erasure").program.calibration
    with pytest.raises(labctl.InputError, match="light of 633 nm"):
        labctl.check("single-erasure", calibration=red, settings={"sim.wavelength_nm": 780})


def test_runs_work_at_the_bias_that_a_script_has_set(tmp_path):
    path = rig_file(tmp_path, "simulated = true\n[faults]\nkick_at = 2")
    options = {"shots": 2, "out": tmp_path / "run", "progress": False}
    with labctl.open_rig(path) as rig:
        at_100_v = labctl.check("single-erasure", rig=rig).program.calibration
        rig.set_bias(80)
        with pytest.raises(labctl.InputError, match="holds at a bias of 100 V"):
            labctl.run("single-erasure", rig=rig, calibration=at_100_v, **options)
        with pytest.raises(labctl.RunError, match="1 of 2 shots"):
            labctl.run("single-erasure", rig=rig, calibration="nominal", **options)
    labctl.resume(tmp_path / "run", progress=False)
    assert labctl.StoredRun(tmp_path / "run").column("bias_v").tolist() == [80, 80]


def test_off_means_the_same_in_a_file_as_in_a_setting(tmp_path):
    path = rig_file(tmp_path, 'simulated = true\n[loop]\nlowpass_hz = "Off"\n[run]\nwait_ms = 5')
    config = load_rig(path, {"run.wait_ms": "off"})
    assert (config.loop.lowpass_hz, config.run.wait_ms) == (None, None)
    with pytest.raises(labctl.InputError, match="must be a number"):
        load_rig(path, {"loop.hysteresis": "off"})


def test_a_drive_with_no_gain_is_refused():
    with pytest.raises(labctl.InputError, match="does not move the lever"):
        labctl.check("single-erasure", settings={"sim.drive_gain": 0})


@pytest.mark.parametrize(
    ("settings", "warned"),
    [({}, True), ({"loop.holdoff_us": 100}, False), ({"loop.hysteresis": 0.2}, False)],
)
def test_negative_hysteresis_without_a_hold_off_gets_a_warning(settings, warned):
    plan = labctl.check("hysteresis-erasure", hysteresis=-0.1, settings=settings)
    assert any("chatters" in warning for warning in plan.warnings) == warned


@pytest.mark.parametrize("version", ["3", '"3"', "3.0"])
def test_a_newer_version_is_refused_however_it_is_written(tmp_path, version):
    with pytest.raises(labctl.InputError, match="format version 3"):
        load_rig(rig_file(tmp_path, f"Format_Version = {version}\nsimulated = true"))
