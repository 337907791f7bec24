"""Time to list 1000 runs, and the time and memory that going through a run's shots takes.

Usage: python benchmarks/browsing.py
"""

import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path

import labctl
from labctl.catalogue.labels import labels

RUNS = 1000


def listing(folder: Path) -> None:
    options = {"shots": 2, "calibration": "nominal", "keep": "results", "progress": False}
    labctl.run("repeated-erasure", out=folder / "0", note="A note", **options)
    labctl.note(folder / "0", "Another")
    for number in range(1, RUNS):
        # Linked, since each holds megabytes of curves that a listing never reads.
        shutil.copytree(folder / "0", folder / str(number), copy_function=_link)
    started_s, cpu_s = time.perf_counter(), time.process_time()
    listed = labels([run.identity for run in labctl.runs(folder)])
    print(
        f"{len(listed)} runs listed and labelled in {time.perf_counter() - started_s:.2f} s, "
        f"{time.process_time() - cpu_s:.2f} s of CPU"
    )


def shots(folder: Path) -> None:
    options = {"calibration": "nominal", "progress": False, "settings": {"sim.Q": 10}}
    run = labctl.run("single-erasure", shots=500, out=folder, relax_ms=0, **options)
    run.shot(0)
    cpu_s = time.process_time()
    count = sum(1 for _ in run.iter_shots())
    print(f"{(time.process_time() - cpu_s) / count * 1e3:.1f} ms of CPU a shot")
    for count in (50, 500):
        tracemalloc.start()
        sum(1 for _ in run.iter_shots(range(count)))
        print(f"{count} shots: at most {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB")
        tracemalloc.stop()


def _link(source: str, target: str) -> None:
    Path(target).hardlink_to(source)


if __name__ == "__main__":
    for measure in (listing, shots):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
