"""Calibrating from thermal records, with no rig."""

import json

import numpy as np
import pytest

import labctl
from labctl.cli import main
from tests.labctl.importing.samples import (
    ERASURE,
    F0_HZ,
    LEVER,
    RATE_HZ,
    Q,
    contrasts,
    erasures,
    thermal,
)

SIGMA0_NM, NOISE_NM, MODE2_HZ = 1.3, 0.03, 8460


@pytest.fixture(scope="module")
def x_nm():
    second = thermal(6, seed=1, f0_hz=MODE2_HZ, Q=400) * F0_HZ / MODE2_HZ
    return SIGMA0_NM * (thermal(6) + second) + np.random.default_rng(2).normal(
        0, NOISE_NM, second.size
    )


def calibrate(tmp_path, data, **options):
    np.save(tmp_path / "thermal.npy", data)
    return labctl.calibrate(
        records=tmp_path / "thermal.npy", rate_hz=RATE_HZ, progress=False, **options
    )


def assert_is_the_lever(found):
    noise = 1e-9 * NOISE_NM * (2 / RATE_HZ) ** 0.5
    for name, true in {"f0_hz": F0_HZ, "Q": Q, "sigma0_nm": SIGMA0_NM}.items():
        assert getattr(found, name) == pytest.approx(true, abs=3 * found.errors[name])
    assert found.errors["sigma0_nm"] < 0.04 * SIGMA0_NM
    assert found.noise_m_per_rthz == pytest.approx(noise, rel=0.02)
    assert found.mode2_hz == pytest.approx(MODE2_HZ, abs=3)
    assert found.mode2_weight == pytest.approx(1, abs=0.12)


def test_a_record_of_x_gives_the_lever_though_its_zero_drifts(tmp_path, x_nm, caplog):
    found = calibrate(tmp_path, 1e-3 * (x_nm + np.linspace(4, 6, x_nm.size)), channels="x_um")
    assert_is_the_lever(found)
    assert found.readout.zero == pytest.approx(5, abs=0.01)
    assert "the zero moved by" in caplog.text
    assert {"x1_per_volt", "delay_us", "ellipse"} <= set(found.unknown)
    np.save(tmp_path / "iq.npy", contrasts(erasures(1)[0][:, 400::4]))
    with pytest.raises(labctl.InputError, match="has no ellipse"):
        labctl.analyze(tmp_path / "iq.npy", calibration=found, rate_hz=RATE_HZ, **ERASURE)


def test_i_and_q_take_their_ellipse_from_a_calibration_or_from_a_sweep(tmp_path, x_nm):
    with pytest.raises(labctl.InputError, match="Give --ellipse"):
        calibrate(tmp_path, contrasts(x_nm))
    np.save(tmp_path / "sweep.npy", contrasts(200 * np.sin(np.linspace(0, 9, 5000))))
    for ellipse in (LEVER, tmp_path / "sweep.npy"):
        found = calibrate(tmp_path, contrasts(x_nm), ellipse=ellipse)
        assert_is_the_lever(found)
        assert found.zero_rad == pytest.approx(LEVER.zero_rad, abs=4 * found.errors["zero_rad"])
    with pytest.raises(labctl.InputError, match="do not trace half an ellipse"):
        calibrate(tmp_path, contrasts(x_nm), ellipse=tmp_path / "thermal.npy")


def test_it_says_what_it_lacks_and_runs_no_rig(tmp_path, x_nm, capsys):
    np.save(path := tmp_path / "volts.npy", 0.1 * x_nm)
    options = ["--channels=x_V", "--rate-hz=250e3", f"--out={tmp_path / 'c'}", "--json"]
    assert main(["calibrate", "--from", str(path), *options]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["readout"]["sigma0"] == pytest.approx(0.1 * SIGMA0_NM, rel=0.1)
    assert [found[key] for key in ("sigma0_nm", "x1_per_volt", "delay_us", "ellipse")] == [None] * 4
    assert (tmp_path / "c" / "spectrum.png").exists()
    for command in (labctl.check, labctl.run):
        with pytest.raises(labctl.InputError, match=r"made from records.*cannot run a rig"):
            command("single-erasure", calibration=tmp_path / "c", out=tmp_path / "run")
    with pytest.raises(labctl.InputError, match="no ellipse"):
        labctl.calibrate(ellipse=tmp_path / "c")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.reshape(500, -1), "last 12 ms each"),
        (lambda x: x.reshape(100, -1), "cannot resolve the resonance"),
        (lambda x: np.random.default_rng(0).normal(size=(1, 200_000)), "no thermal peak"),
        (lambda x: x + 3 * np.sin(2 * np.pi * 1300 / RATE_HZ * np.arange(x.size)), "a line of"),
    ],
)
def test_a_record_that_cannot_give_the_lever_is_refused(tmp_path, x_nm, spoil, message):
    with pytest.raises(labctl.InputError, match=message):
        calibrate(tmp_path, spoil(x_nm), channels="x_nm", out=tmp_path / "c")
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"records": "a.mat", "rig": "rough"},
        {"records": "a.mat", "settings": {"sim.Q": 9}},
        {"channels": "x"},
    ],
)
def test_options_of_a_rig_and_of_records_do_not_mix(options):
    with pytest.raises(labctl.InputError, match="records"):
        labctl.calibrate(**options)
