"""Speed and memory of the paper's simulated run, as a user starts it.

python benchmarks/run_speed.py [--against FOLDER] [--shots N] [further options of labctl run]

FOLDER is a checkout of another version, such as `git worktree add FOLDER b6db1e1` makes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

HERE = Path(__file__).parents[1]


def watched(arguments, checkout=HERE):
    """Run labctl. Returns its JSON, its wall time, and samples of its processes' memory."""
    command = [sys.executable, "-m", "labctl", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    started_s, megabytes = time.perf_counter(), []
    with tempfile.TemporaryFile() as out:
        process = psutil.Popen(
            command, stdout=out, stderr=subprocess.DEVNULL, cwd=checkout, env=environment
        )
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                megabytes.append(sum(member.memory_info().rss for member in family) / 1e6)
            except psutil.NoSuchProcess:
                pass
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        out.seek(0)
        return json.load(out), time.perf_counter() - started_s, megabytes


def timed(checkout, shots, options):
    for count in (2, shots):  # the first fills Numba's cache
        with tempfile.TemporaryDirectory() as out:
            command = ["run", "repeated-erasure", "--shots", count, "--seed", 1, "--out", out]
            summary, wall_s, megabytes = watched([*command, *options], checkout)
    print(
        f"{checkout}: {summary['rig_time_s']:.0f} s of rig time in {wall_s:.1f} s, "
        f"{summary['rig_time_s'] / wall_s:.1f} times faster; peak memory {max(megabytes):.0f} MB"
    )
    return wall_s, max(megabytes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--shots", type=int, default=2000)
    args, options = parser.parse_known_args()
    wall_s, megabytes = timed(HERE, args.shots, options)
    if args.against is None:
        return megabytes < 1000
    ratio = timed(args.against.absolute(), args.shots, options)[0] / wall_s
    print(f"This version is {ratio:.2f} times as fast")
    return megabytes < 1000 and ratio >= 1.5


if __name__ == "__main__":
    sys.exit(not main())
