"""All that a file says about time is used, and what does not add up is refused."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from labctl.errors import InputError
from labctl.importing import open_records, reading, ticks
from tests.labctl.importing.samples import RATE_HZ, TIMES_S, WALKS, assert_reads, rows

I_V, Q_V = WALKS[0]


def write(tmp_path, header, times, pattern="{:.6e}"):
    signal = np.cos(np.arange(len(times)))
    text = rows(pattern + ",{:.4f},{:.4f}", times, signal, signal)
    (path := tmp_path / "a.csv").write_text(f"{header}\n{text}", "utf-8")
    return path


@settings(max_examples=60, derandomize=True)
@given(
    st.sampled_from([48e3, 3e5, 8e5, 1e6, 125e6 / 64, 2e6, 1e6 / 3]),
    st.sampled_from(["%.6f", "%.5f", "%.4e", "%.9g"]),
    st.integers(-500, 0),
    st.integers(100, 2900),
)
def test_rounded_times_give_the_rate_and_hide_no_gap(rate_hz, form, first, cut):
    times = np.char.mod(form, np.arange(first, first + 3030) / rate_hz).astype(float)
    step = ticks.fitted_step(times)
    assert abs(step * rate_hz - 1) * times.size < 0.5
    assert ticks.first_time(times, step) * rate_hz == pytest.approx(first, abs=1.2)
    with pytest.raises(InputError, match="has a gap"):
        ticks.fitted_step(np.delete(times, slice(cut, cut + 30)))


@pytest.mark.parametrize("stated", ["", "rate_hz = 1e6\n"])
def test_one_lost_sample_shows_even_where_the_last_digit_is_a_whole_step(tmp_path, stated):
    times = np.delete(np.arange(3000) * 1e-6, 2000)
    with pytest.raises(InputError, match=r"gap from 0\.001999 to 0\.002001 after sample 1999"):
        open_records(write(tmp_path, f"{stated}t (s),I,Q", times, "{:.6f}"))


def test_repeated_times_do_not_hide_a_gap(tmp_path):
    times = np.delete(np.arange(3000) * 1e-6, slice(2000, 2300))
    with pytest.raises(InputError, match=r"gap from 0\.002 to 0\.0023"):
        open_records(write(tmp_path, "rate_hz = 1e6\nt (s),I,Q", times, "{:.5f}"))


@pytest.mark.parametrize(
    "stated",
    [
        "Sample Rate,240000",
        "# fs = 240 kHz",
        "Sampling rate (kS/s): 240",
        '"Sample rate","240,000"',
        "dt_us;4,1667",
    ],
)
@pytest.mark.parametrize("time", ["t (s)", "time"])
def test_a_stated_rate_that_the_times_contradict_is_refused_naming_both(tmp_path, stated, time):
    path = write(tmp_path, f"{stated}\n{time},I,Q", TIMES_S)
    with pytest.raises(InputError, match=r"two sample rates: 2(40000|3999\d\S*) Hz .* 250000 Hz"):
        open_records(path)
    assert open_records(path, rate_hz=RATE_HZ).first.start_s == pytest.approx(-4e-5)


def test_two_statements_must_agree_to_their_printed_digits(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("fs = 300000\ndt = 3.333E-6\nI,Q\n" + rows("{},{}", I_V, Q_V))
    assert_reads(path, WALKS[:1], rate_hz=3e5)
    path.write_text("fs = 300000\ndt = 4e-6\nI,Q\n" + rows("{},{}", I_V, Q_V))
    with pytest.raises(InputError, match="300000 Hz by fs, and 250000 Hz by dt"):
        open_records(path)
    assert "says 250000 Hz by dt" in next(iter(open_records(path, rate_hz=1e6).doubts))


def test_two_starts_must_agree_unless_the_user_gives_one(tmp_path):
    path = write(tmp_path, "t0 = -1e-3\nt (s),I,Q", TIMES_S)
    with pytest.raises(InputError, match=r"two starts: -1 ms by t0, and -0\.04 ms"):
        open_records(path)
    assert open_records(path, needs_start=False).first.rate_hz == RATE_HZ
    stamped = write(tmp_path, "start time = 12.5\nts = 1700000000\nt (s),I,Q", TIMES_S)
    assert open_records(stamped).first.start_s == pytest.approx(-4e-5)


@pytest.mark.parametrize(
    ("header", "scale"), [("time", 1), ("time", 1e3), ("t", RATE_HZ), ("X", 1e6)]
)
def test_times_with_no_unit_take_the_one_that_fits_the_rate(tmp_path, header, scale):
    path = tmp_path / "a.csv"
    path.write_text(f"{header},I,Q\n" + rows("{:.9g},{},{}", TIMES_S * scale, I_V, Q_V))
    assert open_records(path, rate_hz=RATE_HZ).first.scaled() == pytest.approx(WALKS[0])
    assert open_records(path, rate_hz=RATE_HZ).first.start_s == pytest.approx(-4e-5)


def test_the_time_of_saving_is_no_header(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Time,12:00:05\nfs,250000\nA,B\n" + rows("{},{}", I_V, Q_V))
    assert_reads(path, WALKS[:1], channels="I=A,Q=B")


def test_each_channel_keeps_its_own_start(tmp_path):
    def wave(start):
        return np.sin((start + np.arange(200)) / 10)

    def write_tdms(later, **stamps):
        with TdmsWriter(tmp_path / "a.tdms") as writer:
            for name, start in (("I", -10), ("Q", -10 + later)):
                said = {"wf_increment": 4e-6, "wf_start_offset": start * 4e-6}
                said |= {"wf_start_time": np.datetime64(stamps[name])} if stamps else {}
                writer.write_segment([ChannelObject("g", name, wave(start), said)])
        return open_records(tmp_path / "a.tdms")

    shot = write_tdms(3.5).first
    assert shot.start_s == pytest.approx(-6.5 * 4e-6)
    np.testing.assert_allclose(shot.data[0, 8:-8], shot.data[1, 8:-8], atol=1e-4)
    records = write_tdms(0, I="2020-01-01T12:00:00", Q="2020-01-01T12:00:00.0002")
    assert records.first.samples == 150
    assert "time stamps differ by 0.2 ms" in next(iter(records.doubts))


def test_a_time_axis_beside_the_shots_and_a_start_for_each_shot_are_used(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["z/t_s"] = TIMES_S
        for n, (i, q) in enumerate(WALKS[:3]):
            file.update({f"shot{n}/I": i, f"shot{n}/Q": q})
    assert_reads(path, WALKS[:3], -4e-5)
    starts = -np.arange(20) * 1e-5
    with h5py.File(path, "w") as file:
        file.update({"I": WALKS[:, 0], "Q": WALKS[:, 1], "t0": starts, "dt": 4e-6})
    assert_reads(path, WALKS, starts)


def test_a_long_shot_comes_in_blocks_whose_times_are_checked_too(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_SAMPLES", 25)
    times = TIMES_S.copy()
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"I": I_V, "Q": Q_V, "t_s": times})
    for shot in open_records(path):
        assert shot.samples == 60
        assert np.array_equal(np.hstack([shot.data, *shot.further()]), WALKS[0])
    with h5py.File(path, "a") as file:
        file["t_s"][50:] += 4e-6
    with pytest.raises(InputError, match=r"a\.h5.*has a gap .* after sample 49"):
        [list(shot.further()) for shot in open_records(path)]
