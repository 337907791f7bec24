"""Where a protocol's events fall in a record. Worked out once, used for every shot."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration
from protocols import Protocol

Indices = NDArray[np.intp]

SAME_TIME_S = 1e-12
TAIL_PERIODS = 3.0
"""The record outlasts the protocol, for the analysis filters to settle."""

_LONGEST_MOVE = 0.1  # of x0, in sigma0, unless that takes less than:
_SHORTEST_MOVE_S = 0.5e-6


@dataclass(frozen=True)
class RecordLayout:
    """The time axis of a shot's record, which starts at the trigger."""

    rate_hz: float
    samples: int
    prelude_s: float
    """Board time from the trigger to the protocol's t = 0."""
    samples_per_step: int

    @property
    def steps(self) -> int:
        return self.samples // self.samples_per_step

    @property
    def step_s(self) -> float:
        return self.samples_per_step / self.rate_hz

    def times_s(self, calibration: Calibration) -> Floats:
        """The centre of each step, in protocol time as the lever feels it.

        Microseconds matter: a lag between table and record shows up as false work in each ramp.
        """
        samples = np.arange(self.steps) * self.samples_per_step + (self.samples_per_step - 1) / 2
        board_s = samples / (self.rate_hz * (1 + calibration.clock_mismatch_ppm * 1e-6))
        return board_s - self.prelude_s - calibration.output_lag_us * 1e-6


class Sampler:
    """Cubic interpolation of a signal on an even grid, at fixed times."""

    def __init__(self, grid_s: Floats, times_s: Floats) -> None:
        position = (times_s - grid_s[0]) / ((grid_s[-1] - grid_s[0]) / (grid_s.size - 1))
        first = np.clip(np.floor(position).astype(np.intp) - 1, 0, grid_s.size - 4)
        u = position - first
        self._shape = grid_s.shape
        self._first = first.astype(np.uintp)
        self._weights = np.array(
            [
                -(u - 1) * (u - 2) * (u - 3) / 6,
                u * (u - 2) * (u - 3) / 2,
                -u * (u - 1) * (u - 3) / 2,
                u * (u - 1) * (u - 2) / 6,
            ]
        )

    def __call__(self, signal: Floats) -> Floats:
        if signal.shape != self._shape:
            raise ValueError(f"the signal has shape {signal.shape}, and its grid {self._shape}")
        return _interpolate(signal, self._first, self._weights)


@numba.njit(cache=True, nogil=True)
def _interpolate(signal: Floats, first: NDArray[np.uintp], weights: Floats) -> Floats:
    values = np.empty(first.size)
    for k in range(first.size):
        value = 0.0
        for tap in range(4):
            value += weights[tap, k] * signal[first[k] + np.uintp(tap)]
        values[k] = value
    return values


def sums_between(values: Floats, bounds: Indices) -> Floats:
    """The sum of `values[start:stop]` for each column (start, stop) of `bounds`."""
    sums = np.add.reduceat(np.append(values, 0.0), bounds.T.ravel())[::2]
    return np.where(bounds[0] < bounds[1], sums, 0.0)


@dataclass(frozen=True)
class ControlPath:
    """The controls as a chain of small moves, from rest to rest. A jump is one move."""

    t_s: Floats
    x0: Floats
    x1: Floats
    bounds: Indices
    """Shape (2, operations): the vertices at which each operation starts and ends."""


def control_path(protocol: Protocol, grid_s: Floats) -> ControlPath:
    """Cut the protocol at its own rows, at every grid time and at each operation's ends."""
    starts = np.array([operation.start_s for operation in protocol.operations])
    ends = np.array([operation.end_s for operation in protocol.operations])
    inside_s = grid_s[(grid_s > 0) & (grid_s < protocol.duration_s)]
    cuts = np.concatenate([inside_s, _threshold_cuts(protocol), starts, ends])
    cut_x0, cut_x1, _ = protocol.at(cuts)

    t_s = np.concatenate([[0.0], protocol.t_s, cuts, [max(protocol.duration_s, ends[-1])]])
    x0 = np.concatenate([[protocol.rest_x0], protocol.x0, cut_x0, [protocol.rest_x0]])
    x1 = np.concatenate([[protocol.rest_x1], protocol.x1, cut_x1, [protocol.rest_x1]])
    order = np.argsort(t_s, kind="stable")
    t_s = t_s[order]

    first = np.searchsorted(t_s, starts - SAME_TIME_S)
    last = np.searchsorted(t_s, ends + SAME_TIME_S) - 1
    last[:-1] = np.minimum(last[:-1], first[1:])  # a jump between two operations opens the later
    return ControlPath(t_s, x0[order], x1[order], np.array([first, last]))


def _threshold_cuts(protocol: Protocol) -> Floats:
    """Work depends on where x is when a ramp of x0 passes it, so such ramps get short moves."""
    spans_s = np.diff(protocol.t_s)
    moves = np.minimum(abs(np.diff(protocol.x0)) / _LONGEST_MOVE, spans_s / _SHORTEST_MOVE_S)
    counts = moves.astype(np.intp)
    row = np.repeat(np.arange(counts.size), counts)
    place = np.arange(row.size) - (np.cumsum(counts) - counts)[row] + 1
    return protocol.t_s[row] + spans_s[row] * place / (counts[row] + 1)


def judged_times(protocol: Protocol, grid_s: Floats) -> tuple[Floats, Floats, Indices]:
    """Times at which x is judged, the sign it must have there, and each operation's first one."""
    times, signs = [], []
    for operation in protocol.operations:
        window = [operation.judge_from_s, operation.judge_until_s]
        inside = slice(*np.searchsorted(grid_s, window))
        times.append(np.concatenate([window, [] if operation.target is None else grid_s[inside]]))
        sign = 0 if operation.target is None else 2 * operation.target - 1
        signs.append(np.full(times[-1].size, float(sign)))
    firsts = np.cumsum([0, *(part.size for part in times[:-1])])
    return np.concatenate(times), np.concatenate(signs), firsts


def drive_ceiling(protocol: Protocol, t_s: Floats) -> Floats:
    """The largest |drive| that each step of the record can hold. Switching only lowers a mean."""
    _, x1, damping = protocol.at(t_s)
    ceiling = np.where(damping == 0, np.abs(x1), np.inf)
    row_steps = np.minimum(np.searchsorted(t_s, protocol.t_s), t_s.size - 1)
    np.maximum.at(ceiling, row_steps, np.where(protocol.damping == 0, np.abs(protocol.x1), np.inf))
    # Leave room for converter gains, and for timing that is a few steps off.
    spread = 4
    padded = np.pad(ceiling, spread, mode="edge")
    ceiling = np.lib.stride_tricks.sliding_window_view(padded, 2 * spread + 1).max(axis=1)
    return ceiling + 0.03 * max(float(np.abs(protocol.x1).max()), abs(protocol.rest_x1)) + 0.05
