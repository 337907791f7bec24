"""A small run whose every value follows from the shot's number."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

from labctl.storage import Column, Dataset, RunWriter, StoredRun, layout

COLUMNS = (
    Column("index", "i8", (), "1", "Number of the shot"),
    # 2.4 MB, so that the parts begin at shots 0, 6, 12 and 24
    Column("record", "i2", (3, 400_000), "count", "I, Q and drive"),
    Column("work_kT", "f8", (5,), "kT", "Work per operation"),
    Column("judged/success", bool, (5,), "1"),
    Column("nothing", "f4", (0,), "µs", "A protocol may have no operations"),
)
MANIFEST = {
    "shots_requested": 1000,
    "simulated": True,
    "seed": 2**100,
    "rig": {"bias_v": 100.0, "gauge": None, "name": "Größe <b>", "a/b": {"c": [1, "x"]}},
}
DATASETS = {
    "protocol/t_s": Dataset(np.linspace(0, 1, 1000), "s", "Times of the knots"),
    "protocol/labels": Dataset(["érase", ""], ""),
    "table/words": Dataset(np.array([1, 2**63], "u8"), "1"),
    "rate_hz": Dataset(2e6, "Hz"),
}
_RAMP = np.arange(1_200_000).astype("i2").reshape(3, -1)


def row(shot):
    return {
        "index": shot,
        "record": _RAMP + np.int16(shot),
        "work_kT": shot + np.arange(5) / 8,
        "judged/success": np.arange(5) < shot % 6,
        "nothing": [],
    }


def start(directory, shots, **options):
    writer = RunWriter.create(directory, **options)
    writer.begin(MANIFEST, DATASETS, COLUMNS)
    extend(writer, shots)
    return writer


def extend(writer, shots):
    for _ in range(shots):
        writer.append(row(writer.shots))


def assert_holds(directory, shots):
    run = StoredRun(directory)
    assert run.shots == shots
    for shot, stored in zip(range(shots), run.rows(), strict=True):
        for name, value in row(shot).items():
            assert np.array_equal(stored[name], value), (shot, name)


def assert_plain_h5py_shows(directory, shots):
    with h5py.File(directory / "run.h5") as file:
        assert file.attrs["shots"] == shots
        for column in COLUMNS:
            stored = file["shots"][column.name]
            assert stored.shape == (shots, *column.shape)
            for shot in range(shots):
                assert np.array_equal(stored[shot], row(shot)[column.name]), (shot, column.name)


def flip_byte(directory, first_shot, dataset, position):
    path = directory / layout.part_name(first_shot)
    with path.open("r+b") as raw:
        with path.open("rb") as view, h5py.File(view) as file:
            offset = file[dataset].id.get_offset() + position
        raw.seek(offset)
        byte = raw.read(1)[0]
        raw.seek(offset)
        raw.write(bytes([byte ^ 0x10]))


def spawn_endless_writer(directory):
    """Another labctl. It prints its session and child's pid, then the count after each commit."""
    command = [sys.executable, "-m", "tests.labctl.storage.sample", str(directory)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[3])


if __name__ == "__main__":
    target = Path(sys.argv[1])
    endless = RunWriter.reopen(target) if (target / "run.h5").exists() else start(target, 0)
    print(endless.session, endless.pid, flush=True)
    while endless.shots < 200:  # an end, should the test fail before it kills us
        extend(endless, 1)
        print(endless.shots, flush=True)
        endless.log("shot", "taken")
        if endless.shots % 3 == 0:
            endless.save_results({"n": Dataset([endless.shots], "1")}, {"shots": endless.shots})
