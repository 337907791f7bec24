"""Records in other software's formats."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import labctl
from labctl.analysis.signals import to_signals, to_volts
from labctl.importing.exporting import export_run
from labctl.storage import StoredRun
from labctl.storage.schema import Header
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


def test_shots_that_are_appended_or_misnamed_are_said_to_be_left_out(tmp_path, live, volts, caplog):
    np.save(tmp_path / "a.npy", np.array(volts))
    analyse(live, tmp_path / "a.npy", rate_hz=2e6)
    assert caplog.text == ""
    np.save(tmp_path / "a.npy", np.hstack(volts))
    assert analyse(live, tmp_path / "a.npy", rate_hz=2e6).shots == 1
    assert "after the protocol's end are left out: a.npy (the last 28." in caplog.text
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"1/I": volts[0][0], "1/Q": volts[0][1], "2/ai0": volts[1][0]})
    analyse(live, tmp_path / "a.h5", rate_hz=2e6)
    assert "a.h5/2/ai0: left out, because its name" in caplog.text


def test_a_dark_shot_is_named_and_not_counted(tmp_path, live, volts, caplog):
    shots = np.array(volts)
    np.save(tmp_path / "good.npy", shots[[0, 2]])
    good = analyse(live, tmp_path / "good.npy", rate_hz=2e6)
    shots[1, :2, 5000:6000] = 0
    shots[2, :2] *= 0.7
    np.save(tmp_path / "a.npy", shots)
    results = analyse(live, tmp_path / "a.npy", rate_hz=2e6)
    assert results.shots == 2
    np.testing.assert_allclose(results.work_kT, good.work_kT, atol=1e-6)
    assert "a.npy[1]: left out, because I and Q lie off" in caplog.text
    assert [each["name"] for each in results.summary()["left_out"]] == ["a.npy[1]"]
    assert "may be wrong: a.npy[2] (fringe contrast 70%)" in caplog.text
    np.save(tmp_path / "a.npy", shots / 10)
    with pytest.raises(labctl.InputError, match="in every shot I and Q lie off"):
        analyse(live, tmp_path / "a.npy", rate_hz=2e6)


@pytest.mark.parametrize("factors", [[1e-9], [1e-3], [1e3], [1, 0]])
def test_a_position_nowhere_near_sigma0_is_refused(tmp_path, live, volts, factors):
    lever = live.calibration
    x_nm = to_signals(volts[0], lever, lever.zero_rad).x * lever.sigma0_nm
    np.save(tmp_path / "x.npy", np.outer(factors, x_nm))
    with pytest.raises(labctl.InputError, match=r"x\.npy.*nowhere near sigma0"):
        analyse(live, tmp_path / "x.npy", rate_hz=2e6, channels="x")


@pytest.mark.parametrize("options", [{"start_ms": 1e12}, {"start_ms": 1e308}, {"rate_hz": 1e300}])
def test_a_record_far_too_short_is_refused_before_memory_is_taken(tmp_path, live, volts, options):
    np.save(tmp_path / "a.npy", volts[0])
    with pytest.raises(labctl.InputError, match="but the protocol ends at"):
        analyse(live, tmp_path / "a.npy", **{"rate_hz": 2e6} | options)


def test_an_export_takes_no_other_rate_or_scaling(tmp_path, live):
    export_run(live.directory, path := tmp_path / "run.tdms")
    assert_same_results(labctl.analyze(path, rate_hz=2e6), live)
    with pytest.raises(labctl.InputError, match=r"at 2e\+06 Hz; leave out --rate-hz"):
        labctl.analyze(path, rate_hz=1e6)
    with pytest.raises(labctl.InputError, match="leave out --volts-per-count"):
        labctl.analyze(path, volts_per_count=1e-4)
