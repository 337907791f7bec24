"""The recent past of every signal, one value a board sample, shared by the loop and the DAQ.

The world moves in blocks small enough to stay in the processor's first cache. Sample `k` of a
block is at index `PAST + k` of each signal, and the end of the block before lies below `PAST`.
One record holds them all, so that a kernel reaches every signal from a single register.
"""

from typing import Any, TypeAlias

import numpy as np

from simulator.settings import MAX_DELAY_SAMPLES
from simulator.world_jit import part

BLOCK = 1024
MAX_APERTURE = 64
"""The most board samples over which the DAQ averages the drive monitor."""

SPARE = MAX_APERTURE + 16
"""Past samples that the DAQ needs, beyond the loop's delay."""

PAST = MAX_DELAY_SAMPLES + SPARE
_SAMPLES = (PAST + BLOCK,)

TRACE = np.dtype(
    [
        ("i", "f4", _SAMPLES),  # analog I and Q with their noise, in the board's ADC counts
        ("q", "f4", _SAMPLES),
        ("i_noise", "f4", _SAMPLES),  # standard normals
        ("q_noise", "f4", _SAMPLES),
        ("thermal", "f4", _SAMPLES),
        ("thermal2", "f4", _SAMPLES),
        ("drive", "f4", _SAMPLES),  # DAC counts, at the sample that decided them
        ("force", "f8", _SAMPLES),  # the x that this drive would hold
        ("x", "f8", _SAMPLES),  # first mode, in the sigma0 of the start
        ("v", "f8", _SAMPLES),
        ("backdrop", "f8", _SAMPLES),  # all else that the interferometer sees, in the same unit
        ("block_start", "i8"),  # number of the sample at index PAST
        ("done", "i8"),  # samples of this block that have been simulated
        ("x_next", "f8"),  # both modes at the first sample that has not
        ("v_next", "f8"),
        ("x2_next", "f8"),
        ("v2_next", "f8"),
        ("expanded_at", "f8"),  # the deflection about which the fringe is expanded
    ],
    align=True,
)

Trace: TypeAlias = Any
"""A record of dtype `TRACE`. Python reads its fields by key, kernels by attribute."""


def new_trace() -> Trace:
    return np.zeros(1, TRACE)[0]


@part
def start_block(trace: Trace, keep: int) -> None:
    """Begin a block at the next sample, with the `keep` samples before it as its past."""
    for signal in (trace.i, trace.q, trace.i_noise, trace.q_noise, trace.drive):
        _shift(signal, trace.done, keep)
    for signal64 in (trace.force, trace.x, trace.v):
        _shift(signal64, trace.done, keep)
    trace.block_start += trace.done
    trace.done = 0


@part
def _shift(signal: Any, by: int, keep: int) -> None:
    to, source = signal[PAST - keep :], signal[PAST - keep + by :]
    for k in range(keep):
        to[k] = source[k]
