import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.storage import Column, layout, parts
from labctl.storage.columns import encode_row
from tests.labctl.storage import sample

COLUMNS = (Column("a", "i8", (), "1"), Column("b", "f8", (3,), "1"))


def values(shot):
    return encode_row(COLUMNS, {"a": shot, "b": np.full(3, shot)})


def stored(directory):
    shots = range(parts.count_shots(directory))
    return [row["a"] for _, row in parts.read(directory, 0, shots, COLUMNS, ["a", "b"])]


@pytest.fixture
def part(directory):
    (directory / layout.STORE).mkdir(parents=True)
    layout.write_state(directory, layout.StoreState())
    parts.create(directory, 0, 10, COLUMNS)
    part = parts.OpenPart(directory, 0, COLUMNS)
    for shot in range(4):
        part.append(values(shot))
    yield part
    part.close()


@pytest.mark.parametrize("writes", range(len(COLUMNS) + 2))
def test_a_commit_cut_short_at_any_write_leaves_no_shot(directory, part, monkeypatch, writes):
    write, calls = parts._Rows.write, itertools.count()

    def dying_write(*arguments):
        if next(calls) == writes:
            raise SystemExit
        write(*arguments)

    monkeypatch.setattr(parts._Rows, "write", dying_write)
    with pytest.raises(SystemExit):
        part.append(values(99))
    assert stored(directory) == [0, 1, 2, 3]
    part.append(values(4))
    assert stored(directory) == [0, 1, 2, 3, 4]


def test_a_commit_changes_no_hdf5_structure(part):
    before = np.frombuffer(part.path.read_bytes(), "u1")
    part.append(values(4))
    changed = before != np.frombuffer(part.path.read_bytes(), "u1")
    assert changed.any()
    with part.path.open("rb") as raw, h5py.File(raw) as file:
        for name in ("shots/a", "shots/b", "checksums", "committed"):
            start = file[name].id.get_offset()
            changed[start : start + file[name].nbytes] = False
    assert not changed.any()


@pytest.mark.parametrize(("damaged", "dropped"), [(1, 0), (2, 2), (3, 1)])
def test_recovery_drops_only_what_a_power_cut_can_have_torn(directory, part, damaged, dropped):
    part.mark_synced(2)
    part.close()
    sample.flip_byte(directory, 0, "shots/a", 8 * damaged)
    assert parts.recover(directory, COLUMNS) == (0, dropped)
    assert parts.count_shots(directory) == 4 - dropped


def test_a_part_is_never_overwritten(directory, part):
    with pytest.raises(FileExistsError):
        parts.create(directory, 0, 10, COLUMNS)
    assert stored(directory) == [0, 1, 2, 3]


@given(st.integers(1, 9_000_000), st.integers(1, 20_000))
def test_parts_are_few_and_end_with_the_last_requested_shot(size, requested):
    columns, shots, count = [Column("a", "u1", (size,), "1")], 0, 0
    while shots < requested:
        shots += parts.plan_capacity(columns, shots, requested, 10**12)
        count += 1
    assert shots == requested
    assert count < 200  # macOS lets a process open 256 files
