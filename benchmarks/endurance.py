"""Kills at random moments, and a long run with random faults.

python benchmarks/endurance.py [kills] [soak] [dead-daq]
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from run_speed import watched

import labctl
from labctl.storage import StoredRun

# Two short erasures a shot, so that most of the time goes into what is being tested.
SHORT = ["repeated-erasure", "--seed=1", "--set=erasures=2", "--set=tau_ms=2", "--set=sim.Q=10"]
RECOVERABLE = (
    *("missed_trigger", "early_trigger", "extra_trigger", "short_read", "read_timeout", "overflow"),
    *("late_reply", "stale_reply", "pressure_burst", "gauge_fault", "lost_light", "clipping"),
    *("compliance", "host_stall"),
)


def work_of(directory):
    return StoredRun(directory).column("work_kT")


def kills(count=200, shots=300):
    """Half the kills come at any time from launch on; the others while shots are being stored."""
    random, killed, runs = np.random.default_rng(1), 0, 0
    while killed < count:
        with tempfile.TemporaryDirectory() as out:
            keep = ("raw", "decimated", "results")[runs % 3]
            start = ["run", *SHORT, "--calibration=nominal", f"--shots={shots}", f"--keep={keep}"]
            before, began = np.empty((0, 2)), (Path(out) / "run.h5").exists
            while not (began() and StoredRun(out).complete):
                arguments = ["resume", out] if began() else [*start, f"--out={out}"]
                command = [sys.executable, "-m", "labctl", *arguments]
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                with subprocess.Popen(command, **quiet) as process:
                    if random.random() < 0.5:
                        time.sleep(random.uniform(0, 2.5))
                    else:
                        while process.poll() is None and not (
                            began() and StoredRun(out).shots > len(before)
                        ):
                            time.sleep(0.02)
                        time.sleep(random.uniform(0, 0.3))
                    seen = StoredRun(out).shots if began() else 0
                    assert process.poll() in (None, 0), f"{arguments} failed"
                    killed += process.poll() is None
                    process.kill()
                if began():
                    results, work = labctl.analyze(out), work_of(out)
                    assert results.shots >= seen, "a committed shot was lost"
                    assert results.complete == (results.shots == shots)
                    assert np.array_equal(work[: len(before)], before), "a shot has changed"
                    before = work
            assert np.unique(before, axis=0).shape == (shots, 2), "a shot is missing or repeated"
            runs += 1
    print(f"{killed} kills over {runs} runs: no committed shot lost, changed or repeated")


def soak(shots=20_000):
    faults = [f"--set=faults.{name}=0.002" for name in RECOVERABLE]
    with tempfile.TemporaryDirectory() as out:
        summary, wall_s, megabytes = watched(
            ["run", *SHORT, "--shots", shots, "--out", out, *faults]
        )
        causes = Counter(e["cause"] for e in StoredRun(out).events() if e["kind"] == "retake")
        assert summary["complete"]
        assert np.unique(work_of(out), axis=0).shape == (shots, 2)
    quarters = [f"{np.median(part):.0f}" for part in np.array_split(megabytes, 4)]
    print(f"{shots} shots in {wall_s:.0f} s, with {causes.total()} retakes: {dict(causes)}")
    print(f"Median memory in each quarter of the run: {', '.join(quarters)} MB")


def dead_daq(shots=2000, at=1500):
    with tempfile.TemporaryDirectory() as out:
        fault = ["--calibration=nominal", f"--set=faults.daq_dies_at={at}"]
        first = watched(["run", *SHORT, "--shots", shots, "--out", out, *fault])[0]
        second = watched(["resume", out])[0]
        assert np.unique(work_of(out), axis=0).shape == (shots, 2)
    print(f"The DAQ died after {first['shots']} shots; resuming gave {second['shots']}")


if __name__ == "__main__":
    parts = {"kills": kills, "soak": soak, "dead-daq": dead_daq}
    for name in sys.argv[1:] or parts:
        parts[name]()
