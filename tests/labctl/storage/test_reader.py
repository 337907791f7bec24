import json

import h5py
import numpy as np
import pytest

from labctl.errors import InputError, RunError
from labctl.storage import FORMAT_VERSION, CorruptShotError, RunWriter, StoredRun, layout
from tests.labctl.storage import sample


def skipped_and_kept(directory):
    errors = []
    kept = [row["index"] for row in StoredRun(directory).rows(on_corrupt=errors.append)]
    return [error.shot for error in errors], kept


def test_everything_reads_back(finished):
    sample.assert_holds(finished, 13)
    run = StoredRun(finished / "run.h5")
    assert (run.manifest, run.columns) == (sample.MANIFEST, sample.COLUMNS)
    assert (run.status, run.complete) == ("complete", True)
    for name, given in sample.DATASETS.items():
        stored = run.dataset(name)
        np.testing.assert_array_equal(stored.data, given.data, strict=True)
        assert (stored.unit, stored.description) == (given.unit, given.description)
    datasets, summary = run.results()
    assert list(datasets) == ["histogram/counts"]
    np.testing.assert_array_equal(datasets["histogram/counts"].data, np.eye(100))
    assert summary == {"shots": 13, "work_kT": [1.5, None], "peak": 2.0}
    [event] = run.events()
    assert (event["kind"], event["attempt"], event["shots"]) == ("retake", 2, 13)


def test_rows_select_columns_and_a_start(finished):
    run = StoredRun(finished)
    for start in (0, 5, 6, 12, 13, 99):
        assert list(run.rows(["index"], start)) == [{"index": i} for i in range(start, 13)]
    assert run.column("work_kT")[:, 0].tolist() == list(range(13))
    with pytest.raises(InputError, match="no column 'wrok'"):
        run.rows(["wrok"])


def test_a_moved_run_opens_in_plain_h5py_with_units_on_everything(finished):
    sample.assert_plain_h5py_shows(finished, 13)
    with h5py.File(finished / "run.h5") as file:
        assert file.attrs["format_version"] == FORMAT_VERSION
        assert file.attrs["status"] == "complete"
        assert file.attrs["simulated"]
        assert file["manifest/rig"].attrs["bias_v"] == 100.0
        assert file["results/summary"].attrs["shots"] == 13
        assert json.loads(file["manifest/json"][0]) == sample.MANIFEST
        assert json.loads(file["events"][0])["kind"] == "retake"
        names = []
        file.visit(names.append)
        units = {n: file[n].attrs["units"] for n in names if isinstance(file[n], h5py.Dataset)}
        assert units.items() >= {("shots/work_kT", "kT"), ("results/histogram/counts", "1")}
        file["shots/index"][:]
        sample.assert_holds(finished, 13)  # HDF5 refuses a second open with other flags


def test_plain_h5py_is_not_misled_by_another_run_in_the_working_directory(finished, monkeypatch):
    other = finished.with_name("other")
    (other / layout.STORE).mkdir(parents=True)
    (other / layout.part_name(0)).write_bytes((finished / layout.part_name(6)).read_bytes())
    monkeypatch.chdir(other)
    sample.assert_plain_h5py_shows(finished, 13)


def test_a_corrupt_byte_is_blamed_on_its_shot_and_column(finished):
    sample.flip_byte(finished, 6, "shots/record", 2 * 2_400_000 + 12345)
    with pytest.raises(CorruptShotError, match=r"Shot 8 is corrupt: .*record"):
        list(StoredRun(finished).rows())
    assert skipped_and_kept(finished) == ([8], [*range(8), *range(9, 13)])
    assert StoredRun(finished).column("index").tolist() == list(range(13))


@pytest.mark.parametrize("lost", [range(6), range(6, 12), range(12, 13)])
@pytest.mark.parametrize("harm", ["deleted", "truncated"])
def test_a_lost_part_costs_only_its_own_shots(finished, lost, harm):
    path = finished / layout.part_name(lost.start)
    if harm == "deleted":
        path.unlink()
    else:
        with path.open("r+b") as file:
            file.truncate(1000)
    assert skipped_and_kept(finished) == (list(lost), [i for i in range(13) if i not in lost])


def test_a_corrupt_count_hides_no_shot(finished):
    sample.flip_byte(finished, 12, "committed", 3)
    sample.assert_holds(finished, 13)


def test_damaged_results_are_named(finished):
    (finished / layout.RESULTS).write_bytes(b"junk")
    with pytest.raises(RunError, match=r"results\.h5 is damaged"):
        StoredRun(finished).results()


@pytest.mark.parametrize("opener", [StoredRun, RunWriter.reopen])
@pytest.mark.parametrize("where", [layout.ENTRY, layout.STATE])
def test_a_newer_version_is_refused_by_name(finished, opener, where):
    if where == layout.STATE:
        (finished / where).write_text('{"format_version": 99}', encoding="ascii")
    else:
        with h5py.File(finished / where, "r+") as file:
            file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=f"version 99.* version {FORMAT_VERSION}"):
        opener(finished)


def test_what_is_not_a_whole_run_is_refused(finished):
    with pytest.raises(InputError, match="no such directory"):
        StoredRun(finished / "typo")
    with pytest.raises(InputError, match=r"has no run\.h5"):
        StoredRun(finished.parent)
    (finished / layout.STATE).unlink()
    with pytest.raises(InputError, match="whole directory"):
        StoredRun(finished)
    (finished / layout.ENTRY).write_bytes(b"junk")
    with pytest.raises(InputError, match="not a labctl run"):
        StoredRun(finished)
