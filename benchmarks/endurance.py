"""Long runs: with random faults, with a DAQ that dies, and of 100,000 short shots (18 GB).

python benchmarks/endurance.py [soak] [dead-daq] [short-shots]
"""

import math
import sys
import tempfile
from collections import Counter

import numpy as np
from duty import NESTBENCH, NESTBENCH_SETTINGS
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


def print_memory(megabytes):
    quarters = [f"{np.median(part):.0f}" for part in np.array_split(megabytes, 4)]
    print(f"Median memory in each quarter of the run: {', '.join(quarters)} MB")


def soak(shots=20_000):
    faults = [f"--set=faults.{name}=0.002" for name in RECOVERABLE]
    with tempfile.TemporaryDirectory() as out:
        summary, wall_s, megabytes = watched(
            ["run", *SHORT, "--shots", shots, "--out", out, *faults]
        )
        causes = Counter(e["cause"] for e in StoredRun(out).events() if e["kind"] == "retake")
        assert summary["complete"]
        assert np.unique(work_of(out), axis=0).shape == (shots, 2)
    print(f"{shots} shots in {wall_s:.0f} s, with {causes.total()} retakes: {dict(causes)}")
    print_memory(megabytes)


def dead_daq(shots=2000, at=1500):
    with tempfile.TemporaryDirectory() as out:
        fault = ["--calibration=nominal", f"--set=faults.daq_dies_at={at}"]
        first = watched(["run", *SHORT, "--shots", shots, "--out", out, *fault])[0]
        second = watched(["resume", out])[0]
        assert np.unique(work_of(out), axis=0).shape == (shots, 2)
    print(f"The DAQ died after {first['shots']} shots; resuming gave {second['shots']}")


def short_shots(shots=100_000, ensemble_shots=1_000_000):
    settings = [f"--set={key}={value}" for key, value in NESTBENCH_SETTINGS.items()]
    with tempfile.TemporaryDirectory() as out:
        options = ["--shots", shots, "--seed=1", "--keep=raw", "--out", out]
        summary, wall_s, megabytes = watched(["run", NESTBENCH, *options, *settings])
    # The rig's loop cancels its delay, and the engine's simply has none.
    ideal = {k: v for k, v in NESTBENCH_SETTINGS.items() if not k.startswith("loop.")}
    ideal["sim.delay_us"] = 0
    engine = labctl.simulate(
        NESTBENCH, shots=ensemble_shots, seed=1, settings=ideal, progress=False
    )
    error, expected = 1 - summary["success_rate"][-1], 1 - engine.success_rate[-1]
    spread = math.sqrt(expected * (1 - expected) * (1 / shots + 1 / ensemble_shots))
    print(f"{summary['shots']} shots, {summary['rig_time_s']:.0f} s of rig time, in {wall_s:.0f} s")
    print_memory(megabytes)
    print(f"Error rate {error:.4f}; the ensemble engine has {expected:.4f}, within {spread:.4f}")
    print(f"Work {summary['work_sat_kT']:.3f} kT; the ensemble engine has {engine.work_sat_kT:.3f}")
    assert abs(error - expected) < 3 * spread


if __name__ == "__main__":
    parts = {"soak": soak, "dead-daq": dead_daq, "short-shots": short_shots}
    for name in sys.argv[1:] or parts:
        parts[name]()
