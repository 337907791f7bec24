"""Time the table compiler and the emulator's fast form, and measure the tables' errors."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from firmware.compiler import compile_table
from tests.firmware.bench import armed_board
from tests.firmware.requests import SCALES, erasures, requested_raw


def best_cpu_s(action: Callable[[], object], tries: int = 5) -> float:
    times = []
    for _ in range(tries):
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 1_000_000)
    requests = {
        "45 erasures, tau 6 ms": erasures(45, 6e-3, 0.1),
        "5000 erasures, tau 1.23456789 ms": erasures(5000, 1.23456789e-3, 0.1),
        "1 s ramp, x0 +-70, x1 +-19": np.array([[0, 1], [-70, 70], [-19, 19], [0, 1]]),
        "1000 random rows, 0.1 s": np.array(
            [np.linspace(0, 0.1, 1000), *rng.normal(0, [[5], [3], [0]], (3, 1000))]
        ),
        "a million rows of a curve, 1 s": np.array([t, 6 * t, 5 * np.sin(9 * t), 0 * t]),
    }
    for name, columns in requests.items():
        table = compile_table(*columns, SCALES)
        worst = 0.0
        for start in range(0, table.samples, 1_000_000):
            stop = min(start + 1_000_000, table.samples)
            miss = table.played_raw(start, stop) - requested_raw(columns, SCALES, start, stop)
            worst = max(worst, np.abs(miss).max())
        cpu_ms = 1e3 * best_cpu_s(partial(compile_table, *columns, SCALES))
        print(f"{name:34}{table.segments:5} segments, worst {worst:.2f} counts, {cpu_ms:.1f} ms")

    table = compile_table(*erasures(1000, 6e-3), SCALES)
    board = armed_board(**table.registers, words=table.words, fire=1)
    swing = 650 * np.sin(0.0042 * np.arange(200_000)) + rng.normal(0, 13, 200_000)
    adc = swing.astype(np.int16)
    cpu_ns = 1e9 * best_cpu_s(partial(board.run, adc, adc), 50) / len(adc)
    print(f"fast form, open loop, playing erasures: {cpu_ns:.1f} ns a sample")


if __name__ == "__main__":
    main()
