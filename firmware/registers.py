"""The one register map and the board's number formats.

`python -m firmware.generate` derives the Verilog constants and ports, the VHDL wrapper, the
simulation-only bitfile and the tables of SPEC.md from this file.
"""

import operator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, SupportsIndex

from firmware.errors import SettingError

VERSION = 2
"""Raise this whenever a register, the table format, the arithmetic or its timing changes."""

SIMULATION_BITFILE = Path(__file__).with_name("simulation_only.lvbitx")

LATENCY_CLOCKS_BY_VERSION = {1: 8, 2: 10}
"""Every version that the drivers can run. All of these have the same registers and arithmetic."""

LATENCY_CLOCKS = LATENCY_CLOCKS_BY_VERSION[VERSION]
"""Clock edges from the one that takes a sample to the one that sets its drive, both counted."""

SETTLE_CLOCKS = 3
"""Once this many clocks have passed since a write, every new sample and every read sees it."""

FULL_SCALE = 32767

# Bits after the binary point.
GAIN_FRACTION = 16
LOWPASS_FRACTION = 16
VELOCITY_FRACTION = 16
LEAD_FRACTION = 7
START_FRACTION = 8
SLOPE_FRACTION = 24
DURATION_FRACTION = 32
PHASE_FRACTION = 16

SEGMENT_ADDRESS_BITS = 12
TABLE_SEGMENTS = 1 << SEGMENT_ADDRESS_BITS
WORDS_PER_SEGMENT = 8
TABLE_WORDS = TABLE_SEGMENTS * WORDS_PER_SEGMENT

FAULT_WATCHDOG = 1
FAULT_EXCURSION = 2


@dataclass(frozen=True)
class Register:
    """A control, which the host writes and may read back, or an indicator, which it only reads."""

    name: str
    address: int
    width: int
    signed: bool
    access: Literal["control", "indicator"]
    reset: int
    doc: str

    @property
    def minimum(self) -> int:
        return -(1 << (self.width - 1)) if self.signed else 0

    @property
    def maximum(self) -> int:
        return (1 << (self.width - self.signed)) - 1

    @property
    def host_width(self) -> int:
        """Bits of the narrowest LabVIEW type that holds the register."""
        return next(bits for bits in (1, 8, 16, 32) if bits >= self.width)

    @property
    def host_type(self) -> str:
        return "Boolean" if self.width == 1 else f"{'I' if self.signed else 'U'}{self.host_width}"

    def check(self, raw: SupportsIndex) -> int:
        """Return `raw` as an int, or refuse it: `nifpga` would wrap it without a word."""
        value = operator.index(raw)
        if not self.minimum <= value <= self.maximum:
            raise SettingError(
                f"register {self.name} holds {self.minimum} to {self.maximum}, not {value}"
            )
        return value

    def wrap(self, raw: SupportsIndex) -> int:
        """What the logic sees of `raw`: its low `width` bits."""
        return (operator.index(raw) - self.minimum) % (1 << self.width) + self.minimum


# Name, format (s = signed, u = unsigned, then the bits), value after reset, meaning.
_INDICATORS = (
    ("version", "u32", VERSION, "Version of the logic. First in every version of the map."),
    ("faults", "u2", 0, "Latched: 1 = watchdog, 2 = excursion. Either holds the drive at 0."),
    ("busy", "u1", 0, "A shot is playing."),
    ("trigger_count", "u32", 0, "Shots started."),
    ("shot_count", "u32", 0, "Shots played to their end."),
    ("live_i", "s16", 0, "Latest I sample, in ADC counts."),
    ("live_q", "s16", 0, "Latest Q sample, in ADC counts."),
    ("live_x", "s16", 0, "Latest position after the low-pass, in x counts."),
    ("live_drive", "s16", 0, "Present output, in DAC counts."),
    ("table_readback", "u32", 0, "The table word at `table_address`."),
)
_CONTROLS = (
    ("enable", "u1", 0, "0 zeroes the drive, abandons a shot and rests the watchdog and the trip."),
    ("fire", "u16", 0, "A change starts a shot, unless busy, disabled, faulted or uploading."),
    ("heartbeat", "u16", 0, "A change restarts the watchdog."),
    ("clear", "u16", 0, "A change clears `faults` and restarts the watchdog."),
    ("watchdog_samples", "u32", 0, "Samples allowed from one heartbeat to the next."),
    ("trip_level", "u15", 31456, "Trips when x is beyond plus or minus this. 32767 never trips."),
    ("output_limit", "u15", 0, "The drive saturates at plus and minus this many DAC counts."),
    ("gain_i", "s24", 0, "x counts per ADC count of I, times 2^16."),
    ("gain_q", "s24", 0, "x counts per ADC count of Q, times 2^16."),
    ("offset", "s24", 0, "Added to the projection, in x counts."),
    ("lowpass_alpha", "u17", 65536, "Low-pass weight of a new sample, times 2^16. 65536 is off."),
    ("velocity_shift", "u4", 3, "The velocity is averaged over 2^this samples."),
    ("lead", "u17", 0, "The comparator looks this many samples ahead, times 2^7."),
    ("hysteresis", "s16", 0, "A switch comes this many x counts past the threshold."),
    ("holdoff_samples", "u16", 0, "Samples after a switch in which no other can happen."),
    ("damping_shift", "u5", 20, "Right shift of damping times velocity, giving DAC counts."),
    ("rest_x0", "s16", 0, "Threshold between shots, in x counts."),
    ("rest_x1", "s16", 0, "Well position between shots and in the prelude, in DAC counts."),
    ("rest_damping", "s16", 0, "Damping gain between shots and in the prelude."),
    ("prelude_x0", "s16", 0, "Threshold in the prelude. +-32767 leaves one well, at -+`rest_x1`."),
    ("prelude_samples", "u32", 0, "Samples from the trigger to the table's first."),
    ("table_length", "u13", 0, "Segments in the table, at most 4096. 0 plays only the prelude."),
    ("repeat_first", "u12", 0, "First segment of the repeated stretch."),
    ("repeat_last", "u12", 0, "Last segment of the repeated stretch."),
    ("repeat_count", "u24", 0, "Times the stretch is played again after its first pass."),
    ("table_address", "u15", 0, "Table word to write or read: 8 times the segment, plus the word."),
    ("table_data", "u32", 0, "Word to write."),
    ("table_write", "u1", 0, "While 1 and not busy, `table_data` is stored at `table_address`."),
)

REGISTERS: dict[str, Register] = {
    name: Register(
        name,
        4 * index,
        int(number[1:]),
        number[0] == "s",
        "indicator" if index < len(_INDICATORS) else "control",
        reset,
        doc,
    )
    for index, (name, number, reset, doc) in enumerate(_INDICATORS + _CONTROLS)
}
INDICATORS = tuple(r for r in REGISTERS.values() if r.access == "indicator")
CONTROLS = tuple(r for r in REGISTERS.values() if r.access == "control")


def control(name: str) -> Register:
    """The register of that name, which must be one that the host may write."""
    if REGISTERS[name].access != "control":
        raise SettingError(f"register {name} is an indicator and cannot be written")
    return REGISTERS[name]
