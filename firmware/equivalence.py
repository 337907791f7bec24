"""Clock the Verilog and the emulator with the same stimulus, and compare every output."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmware import stimulus
from firmware.emulator import Emulator
from firmware.hdl import HdlBoard
from firmware.ports import OUTPUTS
from firmware.table import Integers

_COLUMN = {port.name: column for column, port in enumerate(OUTPUTS)}


@dataclass
class Comparison:
    """The first difference, if any, and counts that show the stimulus did something."""

    difference: str | None = None
    clocks: int = 0
    samples: int = 0
    driven_samples: int = 0
    shots: int = 0
    faults_in_mid_shot: int = 0
    resets_in_mid_shot: int = 0


def compare(hdl: HdlBoard, clocks_per_sample: int, clocks: int, seed: int = 0) -> Comparison:
    """Run a new `hdl` through the directed scripts, then random ones up to at least `clocks`."""
    emulator, result = Emulator(clocks_per_sample), Comparison()
    for name, rows in _stimuli(np.random.default_rng(seed), clocks_per_sample):
        if name == "random" and result.clocks >= clocks:
            break
        expected, found = emulator.clock(rows), hdl.clock(rows)
        if not np.array_equal(expected, found):
            clock, column = np.argwhere(expected != found)[0]
            result.difference = (
                f"{OUTPUTS[column].name} is {found[clock, column]}, not {expected[clock, column]}, "
                f"at clock {result.clocks + clock} ({name})"
            )
            break
        _tally(result, rows, expected)
    return result


def _stimuli(rng: np.random.Generator, ratio: int) -> Iterator[tuple[str, Integers]]:
    directed = [stimulus.interrupted_shots, stimulus.extreme_registers, stimulus.longest_table]
    for script in directed + [stimulus.long_counts] * (ratio == 1):
        yield script.__name__.replace("_", " "), stimulus.to_clocks(script(rng), ratio)
    while True:
        spacing = ratio + int(rng.choice([0, 0, 0, 1, 2, 7]))
        yield "random", stimulus.to_clocks(stimulus.random_episode(rng), spacing, rng)


def _tally(result: Comparison, rows: Integers, outputs: Integers) -> None:
    valid, dac, busy, faults, shots = (
        outputs[:, _COLUMN[name]] for name in ("dac_valid", "dac", "busy", "faults", "shot_count")
    )
    result.clocks += len(rows)
    result.samples += int(valid.sum())
    result.driven_samples += int(np.count_nonzero(valid * dac))
    result.shots += int(np.count_nonzero(np.diff(shots) > 0))
    result.faults_in_mid_shot += int(np.count_nonzero((np.diff(faults) > 0) & busy[1:]))
    result.resets_in_mid_shot += int(np.count_nonzero(rows[1:, 0] & busy[:-1]))
