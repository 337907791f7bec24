import os

import pytest

from labctl.errors import InputError
from labctl.storage import bytes_needed, check_target, space
from tests.labctl.storage import sample


def test_checking_touches_nothing(tmp_path):
    check_target(tmp_path / "not" / "there" / "yet", 1000)
    assert not list(tmp_path.iterdir())


def test_a_run_is_refused_even_without_its_entry_file(finished):
    with pytest.raises(InputError, match="already holds a run"):
        check_target(finished, 0)
    (finished / "run.h5").unlink()
    with pytest.raises(InputError, match="already holds a run"):
        check_target(finished, 0)


@pytest.mark.parametrize(
    ("target", "cause"),
    [("events.jsonl", "is a file"), ("events.jsonl/run", "is a file"), (".", "would overwrite")],
)
def test_a_file_in_the_way_is_refused(tmp_path, target, cause):
    (tmp_path / "events.jsonl").touch()
    with pytest.raises(InputError, match=cause):
        check_target(tmp_path / target, 0)


def test_an_unwritable_place_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # chmod would not bind root
    with pytest.raises(InputError, match="not writable"):
        check_target(tmp_path / "run", 0)


def test_too_little_disk_is_refused_with_both_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(space, "free_bytes", lambda _: 5 * 10**9)
    check_target(tmp_path, 4 * 10**9)
    with pytest.raises(InputError, match=r"needs 4\.90 GB .* 5\.00 GB is free"):
        check_target(tmp_path, 49 * 10**8)


def test_the_estimate_matches_the_full_parts(finished):
    parts = sorted((finished / "store").glob("shots-*.h5"))[:2]
    size = sum(part.stat().st_size for part in parts)
    assert size == pytest.approx(bytes_needed(sample.COLUMNS, 12), rel=0.01)
