"""The Red Pitaya's clocks, memory map and record format. The Verilog is generated from this."""

from firmware.registers import REGISTERS, Register

PART = "xc7z010clg400-1"
TOP = "labctl_redpitaya"
TOP_VERSION = 0x1ABC_0001
"""The low half counts changes to this file's map or format."""

CLOCK_HZ = 125e6 / 4
SAMPLE_RATE_HZ = 125e6 / 64
"""A sample is the mean of 64 conversions of 14 bits, which fills 16 bits."""
DELAY_US = 0.88
"""Without the converters: half a sample's wait, half of the mean, then 45 clocks of 125 MHz."""
INPUT_RANGES_V = {"LV": 1.0, "HV": 20.0}
OUTPUT_RANGE_V = 1.0

REGISTER_BASE, REGISTER_BYTES = 0x4000_0000, 4096
RING_BASE = 0x0100_0000
"""Where the stock OS reserves memory for recording: 2 or 32 MiB, depending on its version."""
MAX_RING_BITS = 22
FRAME_BYTES = 8
"""Four little-endian 16-bit words: I, Q, the drive, and the record's `record_start`."""
MAX_SHIFT = 8

_FIRST_ADDRESS = 0x100
_INDICATORS = (
    ("top_version", 32, TOP_VERSION, "Version of all that surrounds the loop."),
    ("record_first", 32, 0, "Frames made before this record. Its place in the ring follows."),
    ("record_ready", 32, 0, "Frames of this record that have reached the memory."),
    ("record_overrun", 1, 0, "A frame was lost, and the record has stopped."),
)
_CONTROLS = (
    ("ring_bits", 5, 0, "The ring holds 2^this frames."),
    ("record_frames", 32, 0, "Length of the next record. 0 takes none."),
    ("record_shift", 4, 0, "A frame is the mean of 2^this samples."),
    ("record_triggered", 1, 0, "The record waits for the start of a shot."),
    ("record_taken", 32, 0, "Frames of this record that the host has read."),
    ("record_start", 16, 0, "A change drops any record under way, and starts the next."),
)

RECORDER: dict[str, Register] = {
    name: Register(
        name,
        _FIRST_ADDRESS + 4 * index,
        width,
        False,
        "indicator" if index < len(_INDICATORS) else "control",
        reset,
        doc,
    )
    for index, (name, width, reset, doc) in enumerate(_INDICATORS + _CONTROLS)
}
MAP = REGISTERS | RECORDER
"""Everything on the bus. A register is the low bits of one 32-bit word."""
