"""The recent past of every signal, one value a board sample, shared by the loop and the DAQ.

The world moves in blocks small enough to stay in the processor's cache. Sample `k` of a
block is at index `PAST + k` of each signal, and the end of the block before lies below `PAST`.
One record holds them all, so that a kernel reaches every signal from a single register.
"""

from typing import Any, TypeAlias

import numpy as np

from simulator.noise import aligned_zeros
from simulator.settings import KNOT_SAMPLES, MAX_DELAY_SAMPLES
from simulator.world_jit import part

BLOCK = 4096
STRETCH = 256
"""The most samples for which the drive is guessed at once."""
MAX_APERTURE = 64
"""The most board samples over which the DAQ averages the drive monitor."""
DECADES = 8
"""Of frequency, that the 1/f noise spans."""
TAKEN = 1024
"""The most samples that the DAQ takes at once."""

SPARE = MAX_APERTURE + 16
"""Past samples that the DAQ needs, beyond the loop's delay."""

PAST = MAX_DELAY_SAMPLES + SPARE
_SAMPLES, _PAIRS = (PAST + BLOCK,), (2 * (PAST + BLOCK),)

TRACE = np.dtype(
    [
        ("iq", "f4", _PAIRS),  # I and Q with their noise, as the board's ADC finds them, in counts
        ("iq_noise", "f4", _PAIRS),  # standard normals
        ("thermal", "f4", _SAMPLES),  # random force on the first mode and the second, in normals
        ("thermal2", "f4", _SAMPLES),
        ("drive", "i4", _SAMPLES),  # DAC counts, at the sample that decided them
        ("drive_sum", "i8", _SAMPLES),  # the DAQ's running sum of them
        ("force", "f8", _SAMPLES),  # the x that this drive would hold
        ("x", "f8", _PAIRS),  # of both modes as the interferometer sees them, in the first sigma0
        ("v", "f8", _PAIRS),
        ("backdrop", "f8", _SAMPLES),  # all else that it sees, in the same unit
        ("distances", "f4", (STRETCH,)),  # of one stretch, from where the fringe is expanded
        ("adc", "i4", (2 * STRETCH,)),  # I and Q of one stretch, as the board reads them
        ("velocities", "i8", (STRETCH,)),  # and what it makes of them
        ("positions", "i4", _SAMPLES),
        ("taken_iq", "f4", (2 * TAKEN,)),  # what the DAQ is about to digitise, in board counts
        ("taken_monitor", "f4", (TAKEN,)),
        ("slow_noise", "f4", (DECADES * BLOCK // KNOT_SAMPLES,)),  # standard normals
        ("knots", "f4", (BLOCK + 16,)),
        ("relaxing", "f8", (DECADES,)),  # the parts of the 1/f noise at the end of this block
        ("floor", "f8", (2,)),  # and the vibration's x and v
        ("x_next", "f8", (2,)),  # both modes at the first sample that has not been simulated
        ("v_next", "f8", (2,)),
        ("block_start", "i8"),  # number of the sample at index PAST
        ("done", "i8"),  # samples of this block that have been simulated
        ("expanded_at", "f8"),  # the deflection about which the fringe is expanded
    ],
    align=True,
)

Trace: TypeAlias = Any
"""A record of dtype `TRACE`. Python reads its fields by key, kernels by attribute."""


def new_trace() -> Trace:
    return aligned_zeros(1, TRACE)[0]


@part
def start_block(trace: Trace, keep: int) -> None:
    """Begin a block at the next sample, with the `keep` samples before it as its past."""
    _carry_over(trace.iq, 2, trace.done, keep)
    _carry_over(trace.iq_noise, 2, trace.done, keep)
    _carry_over(trace.x, 2, trace.done, keep)
    _carry_over(trace.v, 2, trace.done, keep)
    _carry_over(trace.drive, 1, trace.done, keep)
    _carry_over(trace.force, 1, trace.done, keep)
    trace.block_start += trace.done
    trace.done = 0


@part
def _carry_over(signal: Any, width: int, done: int, keep: int) -> None:
    # Slice assignment would do, but takes seconds to compile.
    for k in range(width * (PAST - keep), width * PAST):
        signal[k] = signal[k + width * done]


@part
def pair_at(signal: Any, k: int | np.uint64) -> Any:
    """Sample `k` of a signal that holds pairs."""
    at = np.uint64(2) * np.uint64(k)
    return signal[at], signal[at + np.uint64(1)]


@part
def put_pair(signal: Any, k: int | np.uint64, pair: Any) -> None:
    at = np.uint64(2) * np.uint64(k)
    signal[at], signal[at + np.uint64(1)] = pair
