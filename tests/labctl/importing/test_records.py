import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, RootObject, TdmsFile, TdmsWriter

from labctl.errors import InputError, RunError
from labctl.importing import RecordedShot, export_tdms, open_records

VOLTS = np.random.default_rng(0).uniform(-4, 4, size=(12, 3, 40))
COUNTS = (VOLTS * 6000).astype(np.int16)
SCALING = np.array([[1e-3, 1.6e-4, 2e-14, -3e-18], [0, 1.5e-4, 0, 0], [-2e-3, 3.1e-4, 0, 1e-19]])
TIME_S = np.arange(40) / 2e6


def scaled(path, **options):
    records = open_records(path, **options)
    shots = [shot.scaled() for shot in records]
    assert len(shots) == len(records)
    return np.array(shots)


def write_tdms(path, groups, **properties):
    with TdmsWriter(path) as writer:
        for group, channels in groups.items():
            writer.write_segment([ChannelObject(group, *c, properties) for c in channels.items()])
    return path


def write_csv(path, header, columns, delimiter=","):
    np.savetxt(
        path,
        np.transpose(columns),
        delimiter=delimiter,
        header=header,
        comments="",
        encoding="utf-8",
    )
    return path


def shots_of(counts, rate_hz=2e6):
    return (
        RecordedShot(c, SCALING, rate_hz, {"bias_v": 100 + n / 7}) for n, c in enumerate(counts)
    )


@given(st.floats(1, 1e8), st.text())
def test_an_export_reads_back_exactly(tmp_path_factory, rate_hz, text):
    path = tmp_path_factory.mktemp("export") / "run.tdms"
    assert export_tdms(path, shots_of(COUNTS[:3], rate_hz), text) == 3
    records = open_records(path)
    assert (len(records), records.text, records.first.rate_hz) == (3, text, rate_hz)
    for read, written in zip(records, shots_of(COUNTS[:3]), strict=True):
        assert read.data.dtype == np.int16
        assert np.array_equal(read.data, written.data)
        assert np.array_equal(read.scaling, SCALING)
        assert (read.properties, read.channels) == (written.properties, written.channels)


def test_a_plain_tdms_reader_sees_volts_against_time(tmp_path):
    export_tdms(tmp_path / "run.tdms", shots_of(COUNTS))
    channel = TdmsFile.read(tmp_path / "run.tdms")["shot 000002"]["Q"]
    assert channel[:] == pytest.approx(COUNTS[1, 1] * 1.5e-4)
    assert channel.time_track() == pytest.approx(TIME_S)


def test_an_export_overwrites_nothing_and_leaves_nothing_when_it_fails(tmp_path):
    def until_the_disk_fills():
        yield from shots_of(COUNTS)
        raise OSError(28, "No space left on device")

    path = tmp_path / "run.tdms"
    with pytest.raises(RunError, match="No space"):
        export_tdms(path, until_the_disk_fills())
    assert not path.exists()
    path.write_bytes(b"precious")
    with pytest.raises(InputError, match="already exists"):
        export_tdms(path, shots_of(COUNTS))
    assert path.read_bytes() == b"precious"


def test_an_export_cut_anywhere_or_of_a_newer_version_is_refused(tmp_path):
    export_tdms(path := tmp_path / "run.tdms", shots_of(COUNTS[:2]))
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 97), whole.rindex(b"TDSm")]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            open_records(path)
    path.write_bytes(whole)
    with TdmsWriter(path, "a") as writer:
        writer.write_segment([RootObject({"labctl_version": 99})])
    with pytest.raises(InputError, match="version 99"):
        open_records(path)


def test_tdms_channels_are_chosen_by_name_or_by_order(tmp_path):
    groups = {f"run {n}": {f"Dev1/ai{c}": VOLTS[n, c] for c in range(3)} for n in range(12)}
    groups["settings"] = {"gain": np.ones(3)}
    path = write_tdms(tmp_path / "old.tdms", groups, wf_increment=5e-7, unit_string="Volts")
    assert np.array_equal(scaled(path, channels="i=ai1, Q=Dev1/ai0"), VOLTS[:, [1, 0]])
    assert np.array_equal(scaled(path, channels="drive,I,Q"), VOLTS[:, [1, 2, 0]])
    assert open_records(path, channels={"I": "ai0", "Q": "ai1"}).first.rate_hz == 2e6
    with pytest.raises(InputError, match=r"neither I and Q nor x among 'Dev1/ai0'"):
        open_records(path)
    with pytest.raises(InputError, match="no channel 'ai7'"):
        open_records(path, channels="I=ai0,Q=ai7")


def test_tdms_scales_of_either_kind_apply_and_labviews_default_increment_is_no_rate(tmp_path):
    scale = {
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 2.0,
        "NI_Scale[0]_Linear_Y_Intercept": 1.0,
    }
    for kind in (np.int16, np.int32):
        groups = {"a": {"Deflection": COUNTS[0, 0].astype(kind)}}
        path = write_tdms(tmp_path / "x.tdms", groups, wf_increment=1.0, unit_string="pm", **scale)
        assert scaled(path, rate_hz=1e6)[0, 0] == pytest.approx((COUNTS[0, 0] * 2.0 + 1) / 1e3)
    with pytest.raises(InputError, match=r"sample rate. Give --rate-hz"):
        open_records(path)


@pytest.mark.parametrize(
    ("array", "channels", "expected"),
    [
        (VOLTS, None, VOLTS),
        (VOLTS.transpose(0, 2, 1), None, VOLTS),
        (VOLTS[0, :2], None, VOLTS[:1, :2]),
        (VOLTS[0].T, "Q,-,I", VOLTS[:1, [2, 0]]),
        (VOLTS[0, 0], None, VOLTS[:1, :1]),
        (VOLTS[:, 0], "x", VOLTS[:, :1]),
        (np.rec.fromarrays(VOLTS[0], names="q,other,i"), None, VOLTS[:1, [2, 0]]),
    ],
)
def test_array_layouts(tmp_path, array, channels, expected):
    np.save(path := tmp_path / "a.npy", array)
    assert np.array_equal(scaled(path, channels=channels, rate_hz=1e6), expected)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (VOLTS[:, 0], "ambiguous"),
        (COUNTS, "give --volts-per-count"),
        (COUNTS * 1.0, "give --volts-per-count"),
        (np.array([TIME_S, VOLTS[0, 0]]), "looks like time"),
        (np.where(VOLTS > 3.9, np.nan, VOLTS), r"a.npy\[\d+\]: \w+ is nan at sample"),
        (VOLTS * 1j, "complex"),
        (np.array([{}]), "cannot be read"),
        (np.zeros((2, 2, 2, 20)), "not a record"),
    ],
)
def test_doubtful_arrays_are_refused(tmp_path, array, message):
    np.save(path := tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        scaled(path, rate_hz=1e6)


def test_bare_counts_stay_counts(tmp_path):
    np.save(path := tmp_path / "a.npy", COUNTS)
    shot = next(iter(open_records(path, rate_hz=1e6, volts_per_count=1e-4)))
    assert shot.data.dtype == np.int16
    assert shot.scaled() == pytest.approx(COUNTS[0] * 1e-4)


def test_hdf5_with_a_group_for_each_shot(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["sample_rate"] = 2e6
        file["settings/matrix"] = np.eye(20)
        for n, shot in enumerate(VOLTS):
            group = file.create_group(f"data/shot{n}")
            group.update({"I": shot[0], "q": shot[1], "Drive monitor": shot[2]})
            group.attrs["bias_v"] = n
    assert np.array_equal(scaled(path), VOLTS)
    assert [shot.properties for shot in open_records(path)] == [{"bias_v": n} for n in range(12)]
    with h5py.File(path, "a") as file:
        del file["data/shot7/q"]
    with pytest.raises(InputError, match=r"shot7: found neither I and Q.*--skip-corrupt"):
        scaled(path)


def test_hdf5_with_shots_along_the_leading_axis(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"position": VOLTS[:, 0] * 1e-9, "time": TIME_S * 1e3})
        file["position"].attrs["units"] = np.bytes_("m")
        file["time"].attrs["units"] = "ms"
    assert scaled(path) == pytest.approx(VOLTS[:, :1])
    assert open_records(path).first.rate_hz == 2e6
    with h5py.File(path, "w") as file:
        file["samples"] = COUNTS
        file["samples"].attrs.update(scale_factor=1e-4, dt=5e-7)
    assert scaled(path) == pytest.approx(COUNTS * 1e-4)


def test_a_folder_of_csv_files_is_read_in_natural_order(tmp_path):
    for n, (i, q, drive) in enumerate(VOLTS):
        columns = [q, TIME_S * 1e6, drive * 1e3, i * 0, i]
        path = write_csv(tmp_path / f"s{n}.csv", "Q (V);t (µs);Drive (mV);aux;I", columns, ";")
        path.write_text(path.read_text("utf-8").replace(".", ","), "utf-16")
    (tmp_path / "notes.txt").write_text("a good day")
    assert scaled(tmp_path) == pytest.approx(VOLTS)
    assert scaled([tmp_path / "s10.csv", tmp_path / "s9.csv"]) == pytest.approx(VOLTS[9:11])
    assert open_records(tmp_path).first.rate_hz == 2e6
    with pytest.raises(InputError, match="twice"):
        open_records([tmp_path, tmp_path / "s1.csv"])
    write_csv(tmp_path / "s99.csv", "rate_hz = 1e6\nI,Q,drive", VOLTS[0])
    with pytest.raises(InputError, match=r"s99.csv: it has I, Q, drive at 1000000 Hz"):
        scaled(tmp_path)
    np.save(tmp_path / "s0.npy", VOLTS[0])
    with pytest.raises(InputError, match=r"\.csv and \.npy"):
        open_records(tmp_path)


def test_csv_times_give_the_rate_only_with_a_unit_and_without_gaps(tmp_path):
    path = write_csv(tmp_path / "a.csv", "Time,CH1", [TIME_S, VOLTS[0, 0]])
    with pytest.raises(InputError, match="t_s=Time"):
        open_records(path, channels="x=CH1")
    assert open_records(path, channels="x=CH1,t_s=Time").first.rate_hz == 2e6
    write_csv(path, "t_s,x", np.delete([TIME_S, VOLTS[0, 0]], 20, axis=1))
    with pytest.raises(InputError, match=r"not evenly spaced.*after sample 19"):
        open_records(path, rate_hz=2e6)
    write_csv(path, "t_s,x (V)", [TIME_S, VOLTS[0, 0]])
    assert open_records(path).first.x_unit == "V"
    path.write_text("t_s,x\n0,1\n1,oops\n")
    with pytest.raises(InputError, match="line 3: 'x' is 'oops'"):
        open_records(path)


@pytest.mark.parametrize("suffix", [".tdms", ".npy", ".h5", ".csv", ".xyz"])
@pytest.mark.parametrize("content", [b"", b"not a record at all, whatever its name may say"])
def test_a_file_that_is_no_record_is_named(tmp_path, suffix, content):
    (path := tmp_path / f"junk{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="junk"):
        open_records(path, rate_hz=1e6)


@pytest.mark.parametrize("suffix", [".tdms", ".npy", ".h5"])
def test_one_shot_is_in_memory_at_a_time(tmp_path, suffix):
    counts = np.tile(COUNTS, (5, 1, 1000))
    path = tmp_path / f"a{suffix}"
    if suffix == ".tdms":
        export_tdms(path, shots_of(counts))
    elif suffix == ".npy":
        np.save(path, counts)
    else:
        with h5py.File(path, "w") as file:
            file["samples"] = counts
    tracemalloc.start()
    samples = sum(shot.data.size for shot in open_records(path, rate_hz=1, volts_per_count=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == counts.size
    assert peak < counts.nbytes / 4


def test_what_could_be_a_shot_but_is_not_read_is_listed(tmp_path):
    groups = {
        "a": {"x": VOLTS[0, 0]},
        "b": {"x_raw": VOLTS[1, 0]},
        "axis": {"time": TIME_S},
        "settings": {"gains": np.ones(16)},
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, channels in groups.items():
            file.create_group(name).update(channels)
    for path in (tmp_path / "a.h5", write_tdms(tmp_path / "a.tdms", groups)):
        records = open_records(path, rate_hz=1e6)
        assert (len(list(records)), [*records.left_out]) == (1, [f"{path.name}/b/x_raw"])
    (folder := tmp_path / "texts").mkdir()
    for name in ("1.csv", "2.dat"):
        write_csv(folder / name, "I,Q,drive", VOLTS[0])
    (folder / "notes.txt").write_text("a good day")
    assert [*open_records(folder, rate_hz=1e6).left_out] == ["2.dat"]


def test_attributes_match_in_any_case_and_the_channels_own_unit_comes_first(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["units"] = "V"
        file.update({"x": COUNTS[0, 0], "t_s": TIME_S})
        file["x"].attrs.update(Units=np.array([b"m"]), Scale_Factor=1e-12)
    assert scaled(path)[0, 0] == pytest.approx(COUNTS[0, 0] * 1e-3)
    assert open_records(path).first.rate_hz == 2e6
    with h5py.File(path, "a") as file:
        file.move("x", "x_nm")
    with pytest.raises(InputError, match="'x_nm' is also said to be in m"):
        open_records(path)


@pytest.mark.parametrize(
    ("header", "channels"),
    [("# t,x\n# s,m", None), ("t,x\n# s,m", None), ("t,x\ns,m", None), ("s,m", "t,x")],
)
def test_a_row_of_units_is_read_wherever_it_stands(tmp_path, header, channels):
    path = write_csv(tmp_path / "a.csv", header, [TIME_S, VOLTS[0, 0] * 1e-9])
    assert scaled(path, channels=channels) == pytest.approx(VOLTS[:1, :1])
    assert open_records(path, channels=channels).first.rate_hz == 2e6


def test_a_title_that_names_the_channels_in_another_order_is_not_dropped(tmp_path):
    path = write_csv(tmp_path / "a.csv", "# The columns here are Q I drive", VOLTS[0])
    with pytest.raises(InputError, match="line 1: the columns are named Q, I, drive"):
        open_records(path, rate_hz=1e6)
    assert np.array_equal(scaled(path, channels="Q,I,drive", rate_hz=1e6), VOLTS[:1, [1, 0, 2]])
    write_csv(path, "# A time trace of I and Q, with Q = 90", VOLTS[0])
    assert np.array_equal(scaled(path, rate_hz=1e6), VOLTS[:1])


@pytest.mark.parametrize("marker", ["", "# "])
def test_a_channel_that_is_not_read_may_have_any_unit(tmp_path, marker):
    columns = [TIME_S, VOLTS[0, 0] * 1e-9, VOLTS[0, 1]]
    path = write_csv(tmp_path / "a.csv", f"t,x,pressure\n{marker}s,m,mbar", columns)
    assert scaled(path) == pytest.approx(VOLTS[:1, :1])
