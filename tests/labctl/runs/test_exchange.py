"""Records in other software's formats."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import labctl
from labctl.analysis.signals import to_signals, to_volts
from labctl.runs.exchange import export_run
from labctl.runs.schema import Header
from labctl.storage import StoredRun
from tests.labctl.quick import assert_same_results, quick_run


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    return quick_run(tmp_path_factory.mktemp("live"), 3, {"run.track_drift": False}, keep="raw")


@pytest.fixture(scope="module")
def volts(live):
    """Each shot as other software would have it: in volts, from the protocol's start."""
    run = StoredRun(live.directory)
    header = Header.read(run)
    start = round(header.layout.prelude_s * header.layout.rate_hz)
    return [to_volts(raw[:, start:], header.scaling) for raw in run.column("raw")]


def analyse(live, source, **options):
    options = {"erasures": 2, "tau_ms": 2} | options
    return labctl.analyze(
        source, protocol="repeated-erasure", calibration=live.directory, **options
    )


@pytest.mark.parametrize("keep", ["raw", "decimated"])
def test_a_tdms_export_gives_the_same_results(tmp_path, keep):
    original = quick_run(tmp_path / "run", keep=keep, settings={"sim.zero_drift_nm_per_min": 5})
    assert export_run(tmp_path / "run", tmp_path / "run.tdms") == 4
    assert_same_results(labctl.analyze(tmp_path / "run.tdms"), original)
    named = analyse(original, tmp_path / "run.tdms")
    assert_same_results(named, original)


@pytest.mark.parametrize("kind", ["tdms", "npy", "h5", "csv"])
def test_other_softwares_files_give_the_live_results(tmp_path, live, volts, kind):
    names = ["I", "Q", "drive"]
    for index, shot in enumerate(volts):
        path = tmp_path / f"shot{index}.{kind}"
        if kind == "npy":
            np.save(path, shot)
        elif kind == "csv":
            np.savetxt(path, shot.T, "%.5f", ",", header=",".join(names), comments="")
        elif kind == "h5":
            with h5py.File(path, "w") as file:
                file.update(zip(names, shot, strict=True))
        else:
            with TdmsWriter(path) as file:
                file.write_segment(
                    [ChannelObject("g", *pair) for pair in zip(names, shot, strict=True)]
                )
    results = analyse(live, tmp_path, rate_hz=2e6)
    assert results.success_rate.tolist() == live.success_rate.tolist()
    # The steps fall at other times, and the filters have no prelude to settle in.
    np.testing.assert_allclose(results.work_kT, live.work_kT, atol=0.01)
    np.testing.assert_allclose(results.heat_kT[1], live.heat_kT[1], atol=0.02)


def test_a_position_in_nm_and_a_warning_when_its_zero_is_off(tmp_path, live, volts, caplog):
    lever = live.calibration
    x_nm = [to_signals(shot, lever, lever.zero_rad).x * lever.sigma0_nm + 1 for shot in volts]
    np.save(tmp_path / "x.npy", np.array(x_nm)[:, None, :])
    analyse(live, tmp_path / "x.npy", rate_hz=2e6, channels="x")
    assert "try --zero-nm=1.0" in caplog.text or "try --zero-nm=0.9" in caplog.text
    results = analyse(live, tmp_path / "x.npy", rate_hz=2e6, channels="x", zero_nm=1)
    np.testing.assert_allclose(results.work_kT, live.work_kT, atol=0.01)
    assert results.summary()["feedback_sat_kT"] is None


def test_what_is_missing_or_does_not_fit_is_named(tmp_path, live, volts):
    np.save(tmp_path / "a.npy", volts[0])
    with pytest.raises(labctl.InputError, match="need --calibration"):
        labctl.analyze(tmp_path / "a.npy", rate_hz=2e6)
    with pytest.raises(labctl.InputError, match=r"a\.npy.*but the protocol ends at 18 ms"):
        analyse(live, tmp_path / "a.npy", rate_hz=2e6, erasures=3)
    with pytest.raises(labctl.InputError, match="brings its own"):
        analyse(live, live.directory)


def test_a_recorded_drive_out_of_step_with_the_protocol_is_noticed(tmp_path, live, volts, caplog):
    np.save(tmp_path / "a.npy", np.array(volts))
    analyse(live, tmp_path / "a.npy", rate_hz=2e6)
    assert "does not follow" not in caplog.text
    analyse(live, tmp_path / "a.npy", rate_hz=2e6, start_ms=0.5)
    assert "in 3 of 3 shots the recorded drive does not follow" in caplog.text
