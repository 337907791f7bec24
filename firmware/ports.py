"""The logic's ports, and the arrays in which the emulator and the Verilog are clocked alike."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware.errors import SettingError
from firmware.registers import CONTROLS, REGISTERS, Register

PINS = (
    Register("clk", 0, 1, False, "control", 0, "The one clock."),
    Register("reset", 0, 1, False, "control", 0, "Synchronous, active high."),
    Register("adc_valid", 0, 1, False, "control", 0, "`adc_i` and `adc_q` hold a sample."),
    Register("adc_i", 0, 16, True, "control", 0, "I, in ADC counts."),
    Register("adc_q", 0, 16, True, "control", 0, "Q, in ADC counts."),
    Register("dac_valid", 0, 1, False, "indicator", 0, "High for one clock for each sample."),
    Register("dac", 0, 16, True, "indicator", 0, "The drive, in DAC counts."),
    Register("trigger", 0, 1, False, "indicator", 0, "High throughout a shot, in step with `dac`."),
)
"""The ports that are not registers. A control is an input, and an indicator an output."""

PORTS = (*PINS, *REGISTERS.values())

OUTPUTS = tuple(port for port in PORTS if port.access == "indicator")
"""The columns of a clocked run's result: each output after the clock's rising edge."""

STIMULUS = ("reset", "adc_valid", "adc_i", "adc_q", "register", "value")
"""The columns of its input. Before the edge, the control with index `register` takes `value`."""

NO_WRITE = -1


def index(name: str) -> int:
    return REGISTERS[name].address // 4


def checked_stimulus(stimulus: ArrayLike) -> NDArray[np.int64]:
    rows = np.ascontiguousarray(stimulus, np.int64)
    if rows.ndim != 2 or rows.shape[1] != len(STIMULUS):
        raise SettingError(f"a stimulus has one row a clock, of {', '.join(STIMULUS)}")
    written = rows[:, 4][rows[:, 4] != NO_WRITE]
    if not np.isin(written, [index(register.name) for register in CONTROLS]).all():
        raise SettingError("the stimulus writes to a register that is not a control")
    return rows


def checked_ratio(clocks_per_sample: int) -> int:
    if not 1 <= clocks_per_sample <= 65536:
        raise SettingError(f"clocks_per_sample must be from 1 to 65536, not {clocks_per_sample}")
    return clocks_per_sample
