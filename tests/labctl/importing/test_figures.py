"""Figures from other software's files, against the truth of a plain lever."""

import json
import pickle
import shlex

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import labctl
from labctl.cli import inspect, main
from labctl.reporting.contents import contents_of
from labctl.storage.calibrations import save_calibration
from tests.labctl.importing.samples import (
    ERASURE,
    LEVER,
    RATE_HZ,
    contrasts,
    erasures,
    rows,
    thermal,
)

BEFORE_US = 400
ERASURE_OPTIONS = ["--protocol=repeated-erasure", "--set=erasures=1", "--set=tau_ms=4"]


@pytest.fixture(scope="module")
def truth():
    return erasures(200, before_us=BEFORE_US)


@pytest.fixture(scope="module")
def x(truth):
    """From the protocol's start, at RATE_HZ."""
    return truth[0][:, BEFORE_US::4]


@pytest.fixture
def analyse(tmp_path):
    def run(data, t0=0.0, **options):
        with h5py.File(path := tmp_path / "a.h5", "w") as file:
            file.update({"x": data} if data.ndim == 2 else {"I": data[:, 0], "Q": data[:, 1]})
            file.update({"fs": RATE_HZ, "t0": t0})
        return labctl.analyze(path, **ERASURE | {"calibration": LEVER} | options)

    return run


def test_each_shot_starts_at_its_own_time_zero(truth, analyse, caplog):
    fine, work, _ = truth
    early_us = np.arange(30) * 13 % BEFORE_US  # mostly between two samples
    data = np.array([fine[n, BEFORE_US - us :: 4][:3000] for n, us in enumerate(early_us)])
    results = analyse(data, t0=-1e-6 * early_us)
    # A lag of one microsecond is worth 0.012 kT.
    np.testing.assert_allclose(results.per_shot("work_kT")[:, 0], work[:30], atol=0.012)
    assert results.work_sat_kT == pytest.approx(work[:30].mean(), abs=0.003)
    assert caplog.text == ""


def test_an_explicit_start_counts_from_the_first_sample(truth, analyse, caplog):
    data, work = truth[0][:10, 200::4], truth[1][:10].mean()
    for t0 in (0.0, -2e-4, 7e-4, 50.0):
        assert analyse(data, t0, start_ms=0.2).work_sat_kT == pytest.approx(work, abs=0.005)
    assert caplog.text == ""
    with pytest.raises(labctl.InputError, match=r"begins 0\.7 ms after its time 0"):
        analyse(data, 7e-4)
    analyse(data, 50.0)
    assert "taken to start at each shot's first sample" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda fine: fine[:, 200::4], "about 0.21 ms late"),
        (lambda fine: fine[:, BEFORE_US + 100 :: 4], "ms early"),
        (lambda fine: 1.1 * fine[:, BEFORE_US::4], "1.1 times as far out"),
        (lambda fine: -fine[:, BEFORE_US::4], "in 20 of 20 shots the lever does not move as"),
        (lambda fine: 0.08 * fine[:, BEFORE_US::4], "the figures are wrong"),
        (lambda fine: np.r_[fine[1:, BEFORE_US::4], fine[:1, :BEFORE_US:-4]], "in 1 of 20 shots"),
    ],
)
def test_what_the_file_does_not_say_shows_in_the_motion(truth, analyse, caplog, spoil, warning):
    results = analyse(spoil(truth[0][:20]))
    assert warning in caplog.text
    assert warning in " ".join(results.summary()["warnings"])
    assert "was followed" not in caplog.text


ROUGH = LEVER.model_copy(update={"method": "recorded", "errors": {"sigma0_nm": 0.025}})


@pytest.mark.parametrize(
    ("gain", "unit", "sigma0_nm", "said"),
    [
        (1.04, "nm", 1.034, "only if the wells really lay at the protocol's X1"),
        (1.09, "nm", 1, "times as far out"),
        (1.04, "sigma0", 1, ""),
    ],
)
def test_the_wells_move_a_rough_sigma0_but_hide_no_wrong_x1(
    x, analyse, gain, unit, sigma0_nm, said
):
    results = analyse(gain * x[:20], calibration=ROUGH, channels=f"x_{unit}=x")
    assert results.calibration.sigma0_nm == pytest.approx(sigma0_nm, abs=0.008)
    assert [said in text for text in results.warnings] == [True] * bool(said)


def test_a_spectrum_is_in_nm_only_if_sigma0_is_known_in_nm():
    figure = ROUGH.model_copy(update={"unknown": ("sigma0_nm",)}).plot()["spectrum"]
    assert "nm" not in figure.axes[0].get_ylabel()


def test_a_trajectory_is_drawn_though_the_first_shot_is_left_out(x, analyse):
    data = x[:3].copy()
    data[0, 700] = np.nan
    assert contents_of(analyse(data, skip_corrupt=True)).shot.number == 1


def test_a_records_own_noise_is_taken_out_of_k(x, analyse):
    volts = contrasts(x[:40])
    clean = analyse(volts).kinetic_sat_kT
    rng, bit_v = np.random.default_rng(1), 10 / 256
    rounded = np.round((volts + rng.normal(0, 1e-3, volts.shape)) / bit_v) * bit_v
    # Either adds over a quarter to K if it is left in.
    for noisy in (rounded, volts + rng.normal(0, 0.03, volts.shape)):
        assert analyse(noisy).kinetic_sat_kT == pytest.approx(clean, rel=0.02)
    loud = LEVER.model_copy(update={"noise_m_per_rthz": 1e-12})
    assert analyse(volts, calibration=loud).kinetic_sat_kT == clean


@pytest.mark.parametrize("offset", [0.1, 40.0])
def test_a_drifting_zero_is_followed_unless_it_is_held(truth, x, analyse, caplog, offset):
    zeros = offset + 0.1 * np.sin(np.linspace(0, 4, len(x)))
    results = analyse(x + zeros[:, None])
    # The zero is found to 0.003, and is worth 5 kT a sigma0.
    assert results.work_sat_kT == pytest.approx(truth[1].mean(), abs=0.045)
    assert "was followed" in caplog.text
    assert "Warning" not in caplog.text
    held = analyse(x + zeros[:, None], zero_nm=offset - 0.1)
    assert abs(held.work_sat_kT - truth[1].mean()) > 0.3
    assert "off the wells" in caplog.text


def test_a_protocol_too_short_to_fit_still_shows_a_zero_far_off(tmp_path, x, caplog):
    np.save(path := tmp_path / "a.npy", x[:40, None, 2125:2500] + 0.5)
    options = {"protocol": "equilibrium", "X1": 5, "duration_ms": 1.48, "calibration": LEVER}
    labctl.analyze(path, rate_hz=RATE_HZ, channels="x", **options)
    assert float(caplog.text.rpartition("--zero-nm=")[2]) == pytest.approx(0.5, abs=0.03)


def test_single_shots_are_read_again_and_damaged_ones_are_listed(x, analyse):
    data = x[:5].copy()
    data[1, 700] = np.nan
    with pytest.raises(labctl.InputError, match=r"a\.h5\[1\]: x is nan.*--skip-corrupt"):
        analyse(data)
    results = pickle.loads(pickle.dumps(analyse(data, skip_corrupt=True)))
    assert results.summary()["left_out"] == [
        {"name": "a.h5[1]", "reason": "x is nan at sample 700"}
    ]
    for number in (4, 0, 2):
        shot = results.shot(number)
        expected = np.interp(shot.t_ms[1:], np.arange(x.shape[1]) * 4e-3, x[number])
        np.testing.assert_allclose(shot.x[1:], expected, atol=0.01)
    with pytest.raises(labctl.InputError, match="left out"):
        results.shot(1)


@pytest.mark.parametrize(("unit", "sigma0"), [("m", 1.3e-9), ("V", 0.2), ("sigma0", 1), ("", 7)])
def test_two_commands_lead_from_matlab_files_to_w_and_k(tmp_path, truth, x, capsys, unit, sigma0):
    rng = np.random.default_rng(2)
    for name, motion in (("thermal", thermal(6)), ("erasures", x)):
        measured = sigma0 * (3 + motion + rng.normal(0, 0.03, motion.shape))
        savemat(tmp_path / f"{name}.mat", {"data": {"x": measured.T, "fs": RATE_HZ, "units": unit}})
    assert main(["calibrate", "--from", str(tmp_path / "thermal.mat"), f"--out={tmp_path}/c"]) == 0
    assert "cannot give the drive's gain" in capsys.readouterr().out
    files = [str(tmp_path / "erasures.mat"), f"--calibration={tmp_path}/c"]
    assert main(["analyze", *files, *ERASURE_OPTIONS, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["work_sat_kT"] == pytest.approx(truth[1].mean(), rel=0.03)
    assert found["kinetic_sat_kT"] == pytest.approx(truth[2].mean(), rel=0.03)


def test_volts_are_never_read_as_nm(x, analyse):
    with pytest.raises(labctl.InputError, match="x is in volts, but the calibration knows"):
        analyse(x[:2], channels="x_V=x")


def test_inspect_shows_a_file_and_prints_a_command_that_works(tmp_path, truth, capsys):
    volts = contrasts(truth[0][0, 200::4])
    times_ms = np.arange(volts.shape[1]) * 4e-3 - 0.2
    path = tmp_path / "it's $HOME.csv"
    path.write_text(
        "Time,Channel A,Channel B\n(ms),(V),(V)\n" + rows("{:f},{},{}", times_ms, *volts)
    )
    assert main(["inspect", str(path), f"--plot={tmp_path / 'a.png'}"]) == 0
    shown = capsys.readouterr().out
    for fact in (
        "1 shot",
        "250000 Hz",
        "-0.2 ms",
        "Channel B     V       Q",
        "If 'Channel A' is I",
    ):
        assert fact in shown
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(path), f"--plot={tmp_path / 'a.png'}"]) == 2

    save_calibration(LEVER, tmp_path / "c.json")
    assert main(["inspect", str(path), "--json"]) == 0
    filled = {"PROTOCOL": "repeated-erasure", "CALIBRATION": str(tmp_path / "c.json")}
    words = [filled.get(w, w) for w in shlex.split(json.loads(capsys.readouterr().out)["command"])]
    assert main([*words[1:], *ERASURE_OPTIONS[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["work_sat_kT"] == pytest.approx(
        truth[1][0], abs=0.01
    )


def test_inspect_quotes_what_a_windows_shell_would_act_on():
    words = ["C:\\data\\a.csv", "R&D.csv", "I=a,Q=b", "my data\\"]
    quoted = ["C:\\data\\a.csv", '"R&D.csv"', '"I=a,Q=b"', '"my data\\\\"']
    assert list(map(inspect._quoted_for_windows, words)) == quoted


def test_inspect_asks_for_what_is_missing_and_offers_no_command_for_a_damaged_file(
    tmp_path, x, capsys
):
    np.save(tmp_path / "a.npy", contrasts(x[:3]))
    assert main(["inspect", str(tmp_path / "a.npy")]) == 0
    assert "--rate-hz RATE" in capsys.readouterr().out
    times = np.delete(np.arange(101), 50) / RATE_HZ
    (tmp_path / "a.csv").write_text("t_s,x\n" + rows("{},{}", times, x[0, :100]))
    assert main(["inspect", str(tmp_path / "a.csv")]) == 2
    shown = capsys.readouterr()
    assert "has a gap" in shown.err
    assert "labctl analyze" not in shown.out
