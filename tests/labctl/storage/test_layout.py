"""Windows' refusals to touch a file that another program holds, imitated."""

from pathlib import Path

import h5py
import pytest

from labctl.storage import layout, parts
from labctl.storage.columns import Column, encode_row


def refuse(monkeypatch, owner, name, times):
    """Each success comes after this many refusals."""
    action, calls = getattr(owner, name), []

    def busy(*arguments, **options):
        calls.append(arguments)
        if len(calls) % (times + 1):
            raise PermissionError(13, "Access is denied")
        return action(*arguments, **options)

    monkeypatch.setattr(owner, name, busy)


def test_a_virus_scanner_that_seizes_each_new_file_is_waited_for(tmp_path, monkeypatch):
    (tmp_path / layout.STORE).mkdir()
    layout.write_state(tmp_path, layout.StoreState())
    columns = [Column("index", "<i8", (), "1", "")]
    with monkeypatch.context() as patch:
        patch.setattr(layout, "BUSY_RETRY_S", 30.0)
        for name in ("open", "replace", "unlink"):
            refuse(patch, Path, name, times=1)
        parts.create(tmp_path, 0, 2, columns)
        with monkeypatch.context() as opening:
            refuse(opening, h5py.h5f, "open", times=2)
            part = parts.OpenPart(tmp_path, 0, columns)
        part.append(encode_row(columns, {"index": 7}))
        part.close()
        assert parts.recover(tmp_path, columns) == (0, 0)
    assert list(parts.read(tmp_path, 0, range(1), columns, ["index"])) == [(0, {"index": 7})]


def test_a_file_left_open_in_a_viewer_is_named_and_kept(tmp_path, monkeypatch):
    (tmp_path / layout.STORE).mkdir()
    layout.write_atomically(tmp_path, layout.ENTRY, b"old")
    monkeypatch.setattr(layout, "BUSY_RETRY_S", 0.0)
    refuse(monkeypatch, Path, "replace", times=1)
    with pytest.raises(PermissionError, match=r"run\.h5 .* open in another program"):
        layout.write_atomically(tmp_path, layout.ENTRY, b"new")
    assert (tmp_path / layout.ENTRY).read_bytes() == b"old"
