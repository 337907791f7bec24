"""Kills runs at random moments. No committed shot may be lost, changed or repeated.

python benchmarks/kills.py [COUNT [SEED]]

Each session is forked from this process where the system allows, which saves the imports.
"""

import gc
import hashlib
import multiprocessing
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from duty import NESTBENCH, NESTBENCH_SETTINGS

import labctl
from labctl.controller import Controller
from labctl.sequencer import Listener
from labctl.sequencer.plan import Job, make_plan
from labctl.sequencer.resumption import plan_resumption
from labctl.storage import StoredRun

# Protocol, shots, settings, and the most shots that one session gets before its kill is due.
# Bursts begin after 8 shots, and are at their longest after 48.
KINDS = {
    "bursts": (NESTBENCH, 500, NESTBENCH_SETTINGS, 80),
    "full-length": ("repeated-erasure", 40, {}, 10),
}
QUICK_RAMP = "simulated = true\n[bias]\nstep_v = 5.0\nramp_v_per_s = 200.0\n"
KILLED = -getattr(signal, "SIGKILL", signal.SIGTERM)
PROCESSES = multiprocessing.get_context("spawn" if sys.platform == "win32" else "fork")


class Teller(Listener):
    def __init__(self, told):
        self.told = told

    def shot(self, progress):
        self.told.value = progress.shots


def session(job, told):
    controller = Controller(Teller(told))
    if (job.out / "run.h5").exists():
        controller.resume(plan_resumption(job.out))
    else:
        controller.run(make_plan(job))


def killed_session(job, stored, most, random):
    """Whether the kill came before the end, and how many shots had been told of as committed."""
    told = PROCESSES.RawValue("q", stored)
    child = PROCESSES.Process(target=session, args=(job, told))
    child.start()
    if stored == job.shots:  # it was killed while closing, and only that is left to do
        child.join()
    elif random.random() < 0.25:  # while it opens the folder, recovers it or raises the bias
        time.sleep(random.uniform(0, 0.5))
    else:
        target = min(stored + random.integers(1, most + 1), job.shots)
        while child.is_alive() and told.value < target:
            time.sleep(0.002)
        time.sleep(random.uniform(0, 0.03))
    writers = []
    if child.is_alive():  # once it has been waited for, its id may be another's
        with suppress(psutil.NoSuchProcess):
            writers = psutil.Process(child.pid).children()
    child.kill()
    if random.random() < 0.5:  # otherwise the writer is left to notice
        for writer in writers:
            with suppress(psutil.NoSuchProcess):
                writer.kill()
    child.join()
    assert child.exitcode in (0, KILLED), "a session failed by itself"
    while any(map(is_working, writers)):
        time.sleep(0.002)
    return child.exitcode != 0, told.value


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def digests(run, start):
    """Of each shot as a whole, and of its record alone. Reading checks the checksums as well."""
    return [
        (
            hashlib.sha1(b"".join(np.asarray(value).tobytes() for value in row.values())).digest(),
            hashlib.sha1(row["raw"][:, :5000].tobytes()).digest(),
        )
        for row in run.rows(start=start)
    ]


def one_run(kind, seed, random):
    """Returns the number of kills that it took."""
    protocol, shots, settings, most = KINDS[kind]
    with tempfile.TemporaryDirectory() as folder:
        rig, out = Path(folder, "rig.toml"), Path(folder, "run")
        rig.write_text(QUICK_RAMP, encoding="utf-8")
        job = Job(protocol, shots, settings, rig, seed, out, "raw", "nominal")
        first_seen, kills, killed = [], 0, True
        while killed:
            killed, told = killed_session(job, len(first_seen), most, random)
            kills += killed
            if (out / "run.h5").exists():
                assert StoredRun(out).shots >= told, "a committed shot was lost"
                first_seen += digests(StoredRun(out), len(first_seen))
        run = StoredRun(out)
        assert run.complete and digests(run, 0) == first_seen, "a shot has changed"
        assert len({record for _, record in first_seen}) == shots, "a shot is missing or repeated"
        assert run.column("initial_bit").tolist() == [shot % 2 for shot in range(shots)]
        saved, loaded = run.results()[1], labctl.load(out)
        assert saved["shots"] == loaded.curves.shots == shots
        assert saved["success_rate"] == loaded.success_rate.tolist()
    return kills


def main(count=1000, seed=1):
    for protocol, _, settings, _ in KINDS.values():  # so that every child finds its code loaded
        with tempfile.TemporaryDirectory() as out:
            options = {"calibration": "nominal", "keep": "raw", "progress": False}
            labctl.run(protocol, shots=12, settings=settings, out=out, **options)
    gc.freeze()  # or each child's collector would copy all of this process's memory
    random, kills, runs = np.random.default_rng(seed), Counter(), 0
    while kills.total() < count:
        kind = "full-length" if kills["full-length"] < 0.08 * kills.total() else "bursts"
        kills[kind] += one_run(kind, int(random.integers(2**31)), random)
        runs += 1
        print(f"{kills.total()} kills so far", end="\r", file=sys.stderr)
    print(f"{kills.total()} kills over {runs} runs: no committed shot lost, changed or repeated")
    print(dict(kills))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
