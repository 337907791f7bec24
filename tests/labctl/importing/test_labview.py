"""LabVIEW's measurement files in every layout, and its TDMS files as a crash leaves them."""

import itertools
import logging

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from labctl.errors import InputError
from labctl.importing import open_records
from tests.labctl.importing.samples import WALKS, assert_reads


def lvm(segments, *, starts=None, seconds=None, x_columns="One", headers=True, step=4e-6):
    """`starts` has each segment's X0, and `seconds` its time stamp."""
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Reader_Version\t2", "Separator\tTab"]
    lines += ["Decimal_Separator\t.", f"Multi_Headings\t{'Yes' if headers else 'No'}"]
    lines += [f"X_Columns\t{x_columns}", "Date\t2020/01/01", "Time\t12:00:00.5"]
    lines += ["***End_of_Header***\t"]
    gap = "\t\t" if x_columns == "Multi" else "\t"
    for n, (i, q) in enumerate(segments):
        start, second = starts[n] if starts else -4e-5, seconds[n] if seconds else n
        if headers or n == 0:
            said = {"Samples": len(i), "Date": "2020/01/01", "Time": f"12:00:{second:019.16f}"}
            said |= {"Y_Unit_Label": "Volts", "X_Dimension": "Time", "X0": f"{start:.16E}"}
            said["Delta_X"] = f"{step:.6E}"
            lines += ["\t", "Notes\tX values guaranteed valid only for I", "Channels\t2\t\t"]
            lines += [f"{tag}\t{value}{gap}{value}\t" for tag, value in said.items()]
            lines += ["***Start_Special***", "1\t2\t3", "***End_Special***", "***End_of_Header***"]
            lines.append(
                "X_Value\tI\tX_Value\tQ\tComment" if gap != "\t" else "X_Value\tI\tQ\tComment"
            )
        for k, (one, other) in enumerate(zip(i, q, strict=True)):
            time = "" if x_columns == "No" else f"{start + k * step:.6f}"
            again = f"{time}\t" if x_columns == "Multi" else ""
            lines.append(f"{time}\t{one:.6f}\t{again}{other:.6f}" + "\tgood light" * (k == 0))
    return "\n".join(lines) + "\n"


def written(tmp_path, text):
    (path := tmp_path / "a.lvm").write_text(text, newline="\r\n")
    return path


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("replaced", [("", ""), (".", ","), ("\t", ",")])
def test_every_layout_gives_a_shot_for_each_segment(tmp_path, x_columns, replaced):
    path = written(tmp_path, lvm(WALKS[:3], x_columns=x_columns).replace(*replaced))
    assert_reads(path, WALKS[:3], -4e-5)
    assert_reads(path, WALKS[:3], -4e-5, channels="I,Q")


@pytest.mark.parametrize("x_columns", ["One", "Multi"])
def test_segments_under_one_header_are_told_apart_by_their_times(tmp_path, x_columns):
    path = written(tmp_path, lvm(WALKS[:3], x_columns=x_columns, headers=False))
    assert_reads(path, WALKS[:3], -4e-5)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_segments_that_follow_without_a_break_are_one_record(tmp_path, x_columns):
    times, whole = [0, 240e-6, 480e-6], [np.hstack(WALKS[:3])]
    for headers in (True, False):
        text = lvm(WALKS[:3], starts=times, seconds=[0] * 3, x_columns=x_columns, headers=headers)
        assert_reads(written(tmp_path, text), whole)
    text = lvm(WALKS[:3], starts=[0] * 3, seconds=times, x_columns=x_columns)
    assert_reads(written(tmp_path, text), whole)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("channels", ["t_s,I,Q,-", "t_s,I,Q", "I=Voltage_0,Q=Voltage_1"])
def test_default_names_are_given_roles(tmp_path, x_columns, channels):
    text = lvm(WALKS[:1], x_columns=x_columns).replace("\tI\t", "\tVoltage_0\t")
    path = written(tmp_path, text.replace("\tQ\t", "\tVoltage_1\t"))
    assert_reads(path, WALKS[:1], -4e-5, channels=channels)


def test_times_with_six_decimals_are_fine_at_any_rate(tmp_path):
    for step in (1.25e-6, 0.5e-6):
        text = lvm(WALKS[:1], starts=[0], step=step)
        assert_reads(written(tmp_path, text), WALKS[:1], rate_hz=1 / step)
    text = lvm([np.hstack(WALKS)], starts=[0], step=1.25e-6).replace("1.250000E-06", "0.000001")
    assert_reads(written(tmp_path, text), [np.hstack(WALKS)], rate_hz=8e5)


def test_what_contradicts_a_header_is_refused(tmp_path):
    text = lvm(WALKS[:2])
    with pytest.raises(InputError, match="200000 Hz by Delta_X, and 250000 Hz by the times"):
        open_records(written(tmp_path, text.replace("4.000000E-06", "5.000000E-06")))
    with pytest.raises(InputError, match="against Frequency"):
        open_records(written(tmp_path, text.replace("\tTime\tTime", "\tFrequency\tFrequency")))
    path = written(tmp_path, "\n".join(lvm(WALKS[:2], x_columns="No").split("\n")[:-6]))
    with pytest.raises(
        InputError, match=r"a\.lvm\[1\]: the header declares 60 samples, but I has 55"
    ):
        list(open_records(path))
    assert len(list(open_records(path, skip_corrupt=True))) == 1


def write_tdms(path, groups, **said):
    with TdmsWriter(path) as writer:
        for group, (samples, step) in groups.items():
            channels = zip("IQ", samples, strict=True)
            properties = {"wf_increment": step, **said}
            writer.write_segment([ChannelObject(group, *pair, properties) for pair in channels])
    return path


def test_previews_are_passed_over_wherever_they_stand(tmp_path):
    groups = {
        "Voltage - Decimated Data_Level2": (WALKS[0, :, ::30], 120e-6),
        "Voltage - All Data": (WALKS[0], 4e-6),
        "Voltage - Decimated Data_Level1": (WALKS[0, :, ::2], 8e-6),
    }
    assert_reads(write_tdms(tmp_path / "a.tdms", groups, wf_start_offset=-2e-4), WALKS[:1], -2e-4)


def test_a_file_cut_anywhere_gives_its_whole_shots_and_logs_nothing(tmp_path, caplog):
    path = write_tdms(tmp_path / "a.tdms", {f"shot {n}": (WALKS[n], 4e-6) for n in range(3)})
    whole = path.read_bytes()
    last = whole.rindex(b"TDSm")
    unfinished = whole[: last + 12] + b"\xff" * 8 + whole[last + 20 :]  # as LabVIEW leaves it
    cuts = itertools.product((whole, unfinished), range(last + 1, len(whole), 83))
    cases = [(data[:end], 2) for data, end in cuts] + [(unfinished, 3), (whole + bytes(999), 3)]
    for data, shots in cases:
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"cut short.*--skip-corrupt"):
            open_records(path)
        records = open_records(path, skip_corrupt=True)
        np.testing.assert_array_equal([shot.data for shot in records], WALKS[:shots])
        assert len(records.left_out) == 1
    assert caplog.text == ""
    assert not logging.getLogger("nptdms.reader").filters


def test_one_long_record_that_was_cut_is_kept_as_far_as_all_channels_go(tmp_path):
    with TdmsWriter(path := tmp_path / "a.tdms") as writer:
        for block in WALKS[:3]:
            writer.write_segment([ChannelObject("g", *p) for p in zip("IQ", block, strict=True)])
    path.write_bytes(path.read_bytes()[:-80])
    records = open_records(path, rate_hz=1e6, skip_corrupt=True)
    np.testing.assert_array_equal([shot.data for shot in records], [np.hstack(WALKS[:3])[:, :170]])
    assert [*records.left_out] == ["the end of a.tdms"]


def test_a_scale_that_cannot_be_applied_is_refused(tmp_path):
    said = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Reciprocal"}
    with pytest.raises(InputError, match="scale of type 'Reciprocal'"):
        open_records(write_tdms(tmp_path / "a.tdms", {"g": (WALKS[0], 4e-6)}, **said))
