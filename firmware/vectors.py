"""The files in test_vectors/: `python -m firmware.vectors` writes them from the emulator."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from firmware import stimulus
from firmware.emulator import Emulator
from firmware.fast import FastBoard
from firmware.ports import NO_WRITE, OUTPUTS, STIMULUS, index
from firmware.registers import REGISTERS
from firmware.table import Integers

FOLDER = Path(__file__).with_name("test_vectors")
RATIOS = (1, 20)

SAMPLE_OUTPUTS = ("live_x", "live_drive", "busy", "faults", "trigger_count", "shot_count")


def clock_file(clocks_per_sample: int) -> Path:
    return FOLDER / f"clocks_{clocks_per_sample}_per_sample.csv"


def read_clocks(clocks_per_sample: int) -> tuple[Integers, Integers]:
    """The stimulus of a clock-by-clock file, and the outputs expected of it."""
    with clock_file(clocks_per_sample).open(encoding="ascii", newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        row["register"] = index(row["register"]) if row["register"] else NO_WRITE
    inputs = [[int(row[name]) for name in STIMULUS] for row in rows]
    return np.array(inputs), np.array([[int(row[p.name]) for p in OUTPUTS] for row in rows])


def _script(episodes: int, events: int) -> Iterator[stimulus.Action]:
    rng = np.random.default_rng(1)
    yield stimulus.RESET
    for _ in range(episodes):
        yield from stimulus.random_episode(rng, events, block=20)


def _clock_rows(ratio: int, script: Iterable[stimulus.Action]) -> Iterator[Sequence[object]]:
    inputs = stimulus.to_clocks(script, ratio)
    names = list(REGISTERS)
    yield *STIMULUS, *(port.name for port in OUTPUTS)
    outputs = Emulator(ratio).clock(inputs)
    for (*pins, register, value), row in zip(inputs.tolist(), outputs.tolist(), strict=True):
        yield *pins, "" if register == NO_WRITE else names[register], value, *row


def _sample_rows(script: Iterable[stimulus.Action]) -> Iterator[Sequence[object]]:
    board = FastBoard()
    yield "action", "value", "adc_i", "adc_q", *SAMPLE_OUTPUTS
    blank = [""] * (2 + len(SAMPLE_OUTPUTS))
    for action in script:
        if action is None:
            board.reset()
            yield "reset", "", *blank
        elif isinstance(action, tuple):
            board.write(*action)
            yield *action, *blank
        else:
            for adc_i, adc_q in action.T.tolist():
                board.run([adc_i], [adc_q])
                yield "sample", "", adc_i, adc_q, *map(board.read, SAMPLE_OUTPUTS)


def main() -> None:
    interrupted = list(stimulus.interrupted_shots(np.random.default_rng(0)))
    files = {
        FOLDER / "samples.csv": _sample_rows([*interrupted, *_script(12, 12)]),
        clock_file(1): _clock_rows(1, [*interrupted, *_script(4, 10)]),
        clock_file(20): _clock_rows(20, _script(1, 6)),
    }
    FOLDER.mkdir(exist_ok=True)
    for path, rows in files.items():
        with path.open("w", encoding="ascii", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
