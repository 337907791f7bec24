"""Time to commit a shot, and the memory of both processes. Needs 5 GB in the temporary directory.

Usage: python benchmarks/storage_speed.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from labctl.storage import Column, RunWriter, StoredRun, bytes_needed

SMALL = [Column(f"figure_{i}", "f8", (45,) if i % 2 else (), "1") for i in range(25)]


def measure(label: str, record_shape: tuple[int, ...], shots: int) -> None:
    columns = [*SMALL, Column("record", "i2", record_shape, "count")]
    rng = np.random.default_rng(0)
    row = {c.name: rng.integers(-30000, 30000, c.shape).astype(c.dtype) for c in columns}
    size_mb = bytes_needed(columns, 1) / 1e6
    commit_ms, memory_mb = np.ones(shots), {}
    with tempfile.TemporaryDirectory() as folder:
        directory = Path(folder) / "run"
        with RunWriter.create(directory) as writer:
            writer.begin({"shots_requested": shots}, {}, columns)
            processes = [psutil.Process(), psutil.Process(writer.pid)]
            cpu_s = -sum(sum(process.cpu_times()[:2]) for process in processes)
            for shot in range(shots):
                started = time.perf_counter()
                writer.append(row)
                commit_ms[shot] = 1e3 * (time.perf_counter() - started)
                if writer.shots in (shots // 10, shots):
                    memory_mb[writer.shots] = [p.memory_info().rss / 1e6 for p in processes]
            cpu_s += sum(sum(process.cpu_times()[:2]) for process in processes)
            writer.close("complete")
        started = time.process_time()
        read = sum(1 for _ in StoredRun(directory).rows())
        read_s = time.process_time() - started

    print(f"{label}: {shots} shots of {size_mb:.2f} MB")
    print(
        f"  commit: mean {commit_ms.mean():.2f} ms ({1e3 * size_mb / commit_ms.mean():.0f} MB/s), "
        f"median {np.median(commit_ms):.2f} ms, longest {commit_ms.max():.0f} ms, "
        f"CPU of both processes {1e3 * cpu_s / shots:.2f} ms"
    )
    print(f"  checked read: {read * size_mb / read_s:.0f} MB per CPU second")
    for count, (parent_mb, child_mb) in memory_mb.items():
        print(f"  memory at shot {count}: parent {parent_mb:.0f} MB, writer {child_mb:.0f} MB")


if __name__ == "__main__":
    measure("raw", (3, 1_266_000), 200)
    measure("decimated", (120_000,), 20_000)
