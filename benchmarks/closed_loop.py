"""The simulated world alone, with no drivers: its speed, and the cooling that a delay causes.

    python benchmarks/closed_loop.py [speed] [cooling] [hdl]

Times are CPU times. Another busy process on the same physical core nearly doubles them.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from simulator.settings import ROUGH
from simulator.world import World
from tests.simulator.world_bench import biased_world, close_loop, shoot, take, upload_erasures


def erasing_world(damping: float = 0.0, **settings: object) -> tuple[World, int]:
    """A world that is ready for shots of 45 erasures at 6 ms, and a shot's length in samples."""
    world = biased_world(**settings)
    world.record_truth = False
    samples = upload_erasures(world, 45, 6e-3, damping)
    close_loop(world, x1=5)
    return world, samples


def speed() -> None:
    print("ns a board sample over 30 shots of 45 erasures, capture included (best, median)")
    cases = {
        "defaults": erasing_world(),
        "feedback damping": erasing_world(damping=0.1),
        "rough rig": erasing_world(**ROUGH),
    }
    costs: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(30):
        for name, (world, samples) in cases.items():
            started_s = time.process_time()
            shoot(world, samples)
            costs[name].append(1e9 * (time.process_time() - started_s) / samples)
    for name, ns in costs.items():
        print(f"  {name:18}{min(ns):6.1f}{np.median(ns):6.1f}")

    world, calls = cases["defaults"][0], 5000
    started_s = time.process_time()
    for _ in range(calls):
        world.advance(0.5e-6)
    print(f"advancing by one sample: {1e6 * (time.process_time() - started_s) / calls:.0f} us")


def cooling() -> None:
    print("T/T0 in a steady double well, x1 = 1, Q = 90, over 600 s (reference at 1 us: 0.82)")
    for lead_us in (0, 1):
        world = biased_world()
        close_loop(world, x1=1, lead_s=1e-6 * lead_us, watchdog_s=1000)
        world.advance(0.1)
        each = [np.mean(take(world, 5, rate_hz=3e3).true_v ** 2) for _ in range(120)]
        error = np.std(each, ddof=1) / math.sqrt(len(each))
        print(f"  delay 1 us, lead {lead_us} us: {np.mean(each):.3f} +- {error:.3f}")


def hdl() -> None:
    records = []
    for board in ("emulator", "hdl"):
        world, samples = erasing_world(board=board)
        world.advance(1e-3)
        started_s = time.process_time()
        records.append(shoot(world, samples).data)
        print(f"{board}: {1e9 * (time.process_time() - started_s) / samples:.0f} ns a sample")
    differing = np.count_nonzero(records[0] != records[1])
    print(f"{differing} of {records[0].size} recorded values differ")
    if differing:
        sys.exit(1)


def main() -> None:
    parts = {part.__name__: part for part in (speed, cooling, hdl)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts), help="default: all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
