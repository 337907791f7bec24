"""CSV files as oscilloscopes write them. The headers follow files that their owners published."""

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.importing import open_records
from tests.labctl.importing.samples import TIMES_S, WALKS, assert_reads, rows

T, (A, B) = TIMES_S, WALKS[0]
TABLE = rows("{:.6e},{},{}", T, A, B)
INFINIIUM = (
    ",Channel 1,Channel 2\nRevision:,0,0\nType:,raw,raw\nStart:,0,0\nPoints:,60,60\n"
    "XInc:,4E-06,4E-06\nXOrg:,-4E-05,-4E-05\nXUnits:,second,second\nYUnits:,Volt,Volt\n"
    "Date:,1 JAN 2020,1 JAN 2020\nTime:,12:00:00,12:00:00\nData:\n"
)

TOGETHER = {
    "Tektronix MDO": (
        "Model,MDO3024\nFirmware Version,1.26\n\nWaveform Type,ANALOG,\nHorizontal Units,s,s\n"
        "Sample Interval,4e-06,4e-06\nRecord Length,60,60\nGating,0.0% to 100.0%\n"
        "Vertical Units,V,V\n,,\nLabel,,\nTIME,CH1,CH2\n" + TABLE,
        "I=CH1,Q=CH2",
    ),
    "Tektronix 5 Series": (
        "Model,MSO54\nChannel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,V\n"
        "Sample Interval,4.0e-06,,Sample Interval,4.0e-06\nRecord Length,60,,Record Length,60\n"
        "\nTIME,CH1,,TIME,CH2\n" + rows("{0:.6e},{1},,{0:.6e},{2}", T, A, B),
        "I=CH1,Q=CH2",
    ),
    "Keysight InfiniiVision": (
        "x-axis,1,2\nsecond,Volt,Volt\n-44.0E-06,,\n"
        + rows("{:+E},{:+E},{:+E}", T, A, B)
        + "+200.0E-06,,\n",
        "I=1,Q=2",
    ),
    "Keysight Infiniium": (INFINIIUM + rows("{},{}", A, B), "I=Channel 1,Q=Channel 2"),
    "Keysight Infiniium with times": (INFINIIUM + TABLE, "I=Channel 1,Q=Channel 2"),
    "Rigol DS1000Z": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.280000e-04,4.000000e-06\n"
        + rows("{},{:.4e},{:.4e},", range(22, 82), A, B),
        "I=CH1,Q=CH2",
    ),
    "Rigol DS1000E": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + TABLE, "I=CH1,Q=CH2"),
    "Rigol DS1000B": (",CH2,CH4\nSecond,Volt,Volt\n" + TABLE, "I=CH2,Q=CH4"),
    "Rigol in pairs": (
        "X(CH1),CH1,X(CH2),CH2\nSecond,Volt,Second,Volt\n" + rows("{0},{1},{0},{2}", T, A, B),
        "I=CH1,Q=CH2",
    ),
    "Rigol DHO": (
        "CH1V,CH2V,t0 =-4.000000e-05, tInc = 4.000000e-06,\n" + rows("{},{},,", A, B),
        "I=CH1,Q=CH2",
    ),
    "Rigol MSO5000": (
        "Time(s),CH1(V),CH2(V),t0 = -4e-05s, tInc = 4e-06s,\n" + rows("{},{},{},,", T, A, B),
        "I=CH1,Q=CH2",
    ),
    "Siglent": (
        "Record Length,60\nSample Interval,CH1:0.0000040000 CH2:0.0000040000\n"
        "Vertical Units,CH1:V CH2:V,,\nModel Number,SDS1102CML,,\n\nSource,CH1,CH2\n"
        "Second,Volt,Volt\n" + rows("{:.11f},{},{}", T, A, B),
        "I=CH1,Q=CH2",
    ),
    "PicoScope": (
        "Time,Channel A,Channel B\n(us),(V),(mV)\n\n" + rows("{:.3f},{},{}", T * 1e6, A, B * 1e3),
        "I=Channel A,Q=Channel B",
    ),
    "PicoScope in German": (
        "Zeit;Kanal A;Kanal B\n(ms);(V);(V)\n\n"
        + rows("{:.5f};{};{}", T * 1e3, A, B).replace(".", ","),
        "I=Kanal A,Q=Kanal B",
    ),
    "Rohde & Schwarz RTB": ("in s,C1 in V,C2 in V\n" + TABLE, "I=C1,Q=C2"),
    "Rohde & Schwarz HMO": ("[s],CH1[V],CH2[V]\n" + TABLE, "I=CH1,Q=CH2"),
    "Red Pitaya": ("TIME ms, IN1, IN2\n" + rows("{:.6f}, {}, {}", T * 1e3, A, B), "I=IN1,Q=IN2"),
}


def five_columns(channel, shots):
    said = ["Record Length,6.0e+01", "Sample Interval,4.000000e-06", "Trigger Point,10", ","]
    said += [",", ",", f"Source,{channel}", "Vertical Units,V", "Horizontal Units,s"]
    return rows("{},,{:.9f},  {},", said + [","] * (60 - len(said)), T, shots[0])


def lecroy(_, shots, delimiter=","):
    stamps = "".join(f"#{n + 1},01-Jan-2020 12:00:00,{n}\n" for n in range(len(shots)))
    return (
        f"LECROYWR625Zi,61392,Waveform\nSegments,{len(shots)},SegmentSize,60\n"
        f"Segment,TrigTime,TimeSinceSegment1\n{stamps}Time,Ampl\n"
        + "".join(rows("{:.6e},{}", T, shot) for shot in shots)
    ).replace(",", delimiter)


def siglent(channel, shots):
    return (
        "Record Length,Analog:60\nSample Rate,250000.0\nVertical Scale,CH1: 0.05\n"
        f"Source,{channel}\nSecond,Value\n" + rows("{:.11f},{}", T, shots[0])
    )


APART = {
    "Tektronix TDS": ("ALL{n}/F{n:04}{}.CSV", "CH1", "CH2", five_columns),
    "LeCroy": ("{}Trace{n:05}.csv", "C1", "C2", lecroy),
    "LeCroy with spaces": ("{}--run--{n:05}.txt", "C1", "C3", lambda *a: lecroy(*a, " ")),
    "Siglent HD": ("usr_wf_{}_data{n}.csv", "C1", "C2", siglent),
    "Keysight XY": (
        "scope_{n}_{}.csv",
        "1",
        "2",
        lambda name, shots: f"x-axis,{name}\nsecond,Volt\n" + rows("{},{}", T, shots[0]),
    ),
    "plain": ("shot{n}_{}.csv", "I", "Q", lambda _, s: "t (s),U (V)\n" + rows("{},{}", T, s[0])),
}


@pytest.mark.parametrize("scope", TOGETHER)
def test_a_file_with_all_channels_is_read_by_name_by_order_and_by_its_hint(tmp_path, scope):
    text, channels = TOGETHER[scope]
    (path := tmp_path / "scope.csv").write_text(text, newline="\r\n")
    assert_reads(path, WALKS[:1], -4e-5, channels=channels)
    assert_reads(path, WALKS[:1], -4e-5, channels="I,Q")
    with pytest.raises(InputError, match="give --channels") as refusal:
        open_records(path)
    hinted = str(refusal.value).rpartition("--channels ")[2].strip('"')
    assert_reads(path, WALKS[:1], -4e-5, channels=hinted)


@pytest.mark.parametrize("scope", APART)
def test_files_with_one_channel_each_are_paired_by_their_names(tmp_path, scope):
    pattern, *names, text = APART[scope]
    paths = []
    for n in range(3):
        for name, samples in zip(names, WALKS[n], strict=True):
            paths.append(tmp_path / pattern.format(name, n=n))
            paths[-1].parent.mkdir(exist_ok=True)
            paths[-1].write_text(text(name, [samples]))
    channels = f"I={names[0]},Q={names[1]}"
    assert_reads(paths, WALKS[:3], -4e-5, channels=channels)
    # Volts stay volts, so that one channel alone cannot pass for a position in nm.
    with pytest.raises(InputError, match="as a voltage, and not one of I and Q"):
        open_records(paths[0].rename(paths[0].with_name("only.csv")))
    with pytest.raises(InputError, match=f"there is no {paths[0].name} to go with it"):
        open_records(paths[1:], channels=channels)
    records = open_records(paths[1:], channels=channels, skip_corrupt=True)
    assert (len(list(records)), len(records.left_out)) == (2, 1)


def test_segmented_memory_gives_a_shot_for_each_segment(tmp_path):
    for name, shots in (("C1", WALKS[:4, 0]), ("C2", WALKS[:4, 1])):
        (tmp_path / f"{name}Trace.csv").write_text(lecroy(name, shots))
    assert_reads(tmp_path, WALKS[:4], -4e-5, channels="I=C1,Q=C2")
    sweeps = "".join(rows("{},{},{}", T, *shot) for shot in WALKS[:4])
    (path := tmp_path / "scope.txt").write_text("x-axis,1,2\nsecond,Volt,Volt\n" + sweeps)
    assert_reads(path, WALKS[:4], -4e-5, channels="t_s,I,Q")


def test_the_rtos_settings_are_read_from_the_file_beside_its_samples(tmp_path):
    (tmp_path / "run.csv").write_text(
        "Resolution:4e-006:\nRecordLength:50:\nXStart:-2e-005:\nHardwareXStart:-4e-005:\n"
        "SignalHardwareRecordLength:60:\n"
    )
    (tmp_path / "run.Wfm.csv").write_text("".join(rows("{};{}", *shot) for shot in WALKS[:2]))
    assert_reads(tmp_path, WALKS[:2], -4e-5, channels="I,Q")
    (tmp_path / "run.Wfm.csv").write_text(rows("{};{};{}", T, A, B))
    assert_reads(tmp_path, WALKS[:1], -4e-5, channels="I,Q")
    (tmp_path / "run.Wfm.csv").write_text(rows("{};{}", A[:55], B[:55]))
    with pytest.raises(InputError, match="55 rows, which fits no record length"):
        open_records(tmp_path, channels="I,Q")


def test_rows_that_are_missing_where_no_time_would_show_it_are_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text(INFINIIUM + rows("{},{}", A[5:], B[5:]))
    with pytest.raises(InputError, match="declares 60 samples, but I has 55"):
        open_records(path, channels="I,Q")


@pytest.mark.parametrize("name", ["X", "x"])
def test_a_column_is_not_the_position_just_because_it_is_called_x(tmp_path, name):
    (path := tmp_path / "a.csv").write_text(f"{name},CH 1 (V),CH 2 (V)\n{TABLE}")
    for options in ({}, {"rate_hz": 250e3}):
        with pytest.raises(InputError, match=r"--channels t_s,I,Q$"):
            open_records(path, **options)
    assert_reads(path, WALKS[:1], -4e-5, channels="t_s,I,Q")


def test_a_capital_x_is_the_position_only_alone_or_with_a_length(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"t (s),X,Y\n{TABLE}")
    with pytest.raises(InputError, match="--channels I=X,Q=Y"):
        open_records(path)
    path.write_text(f"t (s),X (nm),Y\n{TABLE}")
    assert_reads(path, WALKS[:1, :1], -4e-5)
    path.write_text("t (s),X\n" + rows("{},{}", T, A))
    assert_reads(path, WALKS[:1, :1], -4e-5)


def test_no_hint_gives_a_unit_that_the_file_does_not_bear_out(tmp_path):
    (path := tmp_path / "a.csv").write_text("X,CH1\n" + rows("{},{}", T * 1e3, A))
    with pytest.raises(InputError, match="--channels t_UNIT,x_UNIT"):
        open_records(path)
    path.write_text("X,CH1,CH2\n" + rows("{},{},{}", np.arange(60), A, B))
    with pytest.raises(InputError, match="--channels=-,I,Q"):
        open_records(path)


def test_a_failed_cell_in_the_first_row_is_no_comment(tmp_path):
    text = TOGETHER["Rigol DHO"][0].replace("t0", "T0")
    (path := tmp_path / "a.csv").write_text(text)
    assert_reads(path, WALKS[:1], -4e-5, channels="I,Q")
    path.write_text(text.replace(f"\n{A[0]},", "\n#DIV/0!,"))
    with pytest.raises(InputError, match="line 2"):
        open_records(path, channels="I,Q")
