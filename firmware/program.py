"""All that a board is told for the shots of one run, or for one test pattern."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmware.burst import BurstTable, Wait, burst_table
from firmware.loop import LoopSettings, loop_registers, potential_registers
from firmware.registers import DURATION_FRACTION, FULL_SCALE, START_FRACTION
from firmware.scales import Converters, Scales, sine_curve
from firmware.table import Repeat, Table, pack


@dataclass(frozen=True)
class BoardProgram:
    """Only drivers look inside `registers`; a run merely stores them."""

    registers: dict[str, int]
    table: Table
    """Of one shot."""
    burst: BurstTable | None = None

    @property
    def chatters(self) -> bool:
        """Negative hysteresis with no hold-off switches to and fro around the threshold."""
        return self.registers["hysteresis"] < 0 and not self.registers["holdoff_samples"]


class Level(NamedTuple):
    """One stretch of a pattern, in whole samples and whole steps of the DAC."""

    samples: int
    x1_raw: int
    closed_loop: bool = False
    """The threshold is at x = 0. Otherwise the drive is x1 wherever the lever is."""


def one_well_threshold(bit: int) -> int:
    """A threshold at full scale leaves a single well, on the side of `bit`."""
    return -FULL_SCALE if bit else FULL_SCALE


def shot_program(
    table: Table,
    loop: LoopSettings,
    prelude_samples: int,
    *,
    rest_x0: float = 0.0,
    rest_x1: float = 0.0,
    hysteresis: float = 0.0,
) -> BoardProgram:
    """The table, after a prelude in the resting potential, which is given in sigma0."""
    scales = table.scales
    registers = loop_registers(loop, scales.converters)
    registers |= potential_registers(
        scales, rest_x0=rest_x0, rest_x1=rest_x1, hysteresis=hysteresis
    )
    registers |= {"prelude_samples": prelude_samples, "prelude_x0": registers["rest_x0"]}
    return BoardProgram(registers | table.registers, table)


def with_bursts(
    program: BoardProgram,
    period_samples: int,
    bits: tuple[int, int],
    *,
    in_prelude: bool,
    hold_samples: int,
) -> BoardProgram:
    """The same shot, ready to be played again and again after one trigger, if the table allows.

    `bits` are those of even and of odd shots. Each is set by a single well for `hold_samples`
    before its prelude, or `in_prelude`. The rest of a period is spent in the resting potential.
    """
    rest_x0, prelude = program.registers["rest_x0"], program.registers["prelude_samples"]
    resting = period_samples - program.table.samples - hold_samples - prelude

    def before(bit: int) -> list[Wait]:
        one_well = one_well_threshold(bit)
        prelude_x0 = one_well if in_prelude else rest_x0
        return [(resting, rest_x0), (hold_samples, one_well), (prelude, prelude_x0)]

    even, odd = map(before, bits)
    return replace(
        program, burst=burst_table(program.table, program.registers["rest_x1"], even, odd)
    )


def pattern_table(pattern: Sequence[Level], duration_s: float, converters: Converters) -> Table:
    """Whole samples and whole counts play exactly, so there is nothing for the compiler to fit."""
    samples, x1_raw, closed_loop = np.array(pattern, np.int64).T
    x0_raw = np.where(closed_loop, 0, one_well_threshold(1))
    starts = np.array([x0_raw, x1_raw, 0 * x1_raw]) << START_FRACTION
    rate_hz = converters.sample_rate_hz
    repeats = math.ceil(duration_s * rate_hz / samples.sum())
    return Table(
        words=pack(samples << DURATION_FRACTION, starts, 0 * starts),
        repeat=Repeat(0, len(pattern) - 1, repeats - 1),
        samples=int(samples.sum()) * repeats,
        error_steps=(0, 0, 0),
        x0_error_sigma0=0,
        x1_error_sigma0=0,
        scales=Scales(converters, sine_curve(1.0), converters.output_raw_per_v, rate_hz / 1000),
    )
