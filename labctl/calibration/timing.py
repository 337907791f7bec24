"""When the drive switches: against the table that asks for it, and against a crossing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from firmware.program import Level
from labctl.calibration.probe import LEAD_IN_S, Probe, Record
from labctl.errors import RunError
from labctl.fitting.motion import Lever
from labctl.values.arrays import Floats
from labctl.values.plots import Plot, Series

LISTENING_PERIODS = 3
"""The delay's pattern drives for this many periods, then closes the loop for as many."""

Indices = NDArray[np.intp]

_CLOCK_FLOOR_PPM = 0.005
_PLOTTED = 1000
_NO_SWITCHING = (
    "the board's output does not switch when the lever crosses its threshold. Check that I and Q "
    "reach the board, and that the loop's delay is well under a fifth of the lever's period"
)


@dataclass(frozen=True)
class ClockFit:
    edge_lag_s: float
    edge_lag_error_s: float
    mismatch_ppm: float
    mismatch_error_ppm: float
    plot: Plot


@dataclass(frozen=True)
class DelayFit:
    delay_s: float
    error_s: float
    offset_nm: float
    """Where the board's threshold lies, as the DAQ sees x."""
    offset_error_nm: float
    plot: Plot


def fit_clock(probe: Probe, record: Record, half_period: int) -> ClockFit:
    """A square wave's edges give its lag behind the trigger, and the ratio of the clocks."""
    rate_hz = probe.rig.daq.rate_hz
    half = half_period * rate_hz / probe.board_hz
    monitor = record.raw[2]
    negative = monitor < (int(monitor.max()) + int(monitor.min())) // 2
    # The wave starts with its upper half, so from here on every change of sign is an edge.
    start = round(LEAD_IN_S * rate_hz)
    start += int(np.argmax(monitor[start:] > 0.75 * monitor.max()))
    near = start + np.flatnonzero(negative[start + 1 :] != negative[start:-1])
    reach = max(2, min(round(half / 3), round(20e-6 * rate_hz)))
    near = near[near < monitor.size - reach - 1]
    signs = np.where(np.arange(near.size) % 2, 1.0, -1.0)
    regular = near.size > 10 and np.abs(np.diff(near) - half).max() < 0.1 * half + 1.5
    seen_s = _edge_samples(probe, record, near, reach, signs) / rate_hz if regular else None
    if seen_s is None or np.isnan(seen_s).any():
        raise RunError(
            "the drive's edges are not where the table has them. Check board.sample_rate_hz "
            "against the bitfile, and the monitor's cable"
        )
    lead_in = round(LEAD_IN_S * probe.board_hz)
    played_s = (lead_in + half_period * np.arange(1, near.size + 1)) / probe.board_hz
    late_s = seen_s - played_s
    # The third term takes up any difference between rising and falling edges.
    (lag_s, slope, _), errors = _least_squares([np.ones(near.size), played_s, signs], late_s)
    shown = slice(None, None, -(-near.size // _PLOTTED) | 1)
    # To the nanosecond, or two clocks in step would fill the axis with rounding errors.
    ends_s = played_s[[0, -1]]
    series = (
        Series("edges", played_s[shown], np.round(1e6 * late_s[shown], 3)),
        Series("fit", ends_s, np.round(1e6 * (lag_s + slope * ends_s), 3), "line"),
    )
    labels = "Time in the table (s)", "Lateness of the edge in the record (µs)"
    return ClockFit(
        float(lag_s),
        float(errors[0]),
        round(float(1e6 * slope), 6) or 0.0,
        math.hypot(1e6 * errors[1], _CLOCK_FLOOR_PPM),
        Plot("clock", "Board's clock against the DAQ's", *labels, series),
    )


def delay_pattern(period: int, drive_raw: int, listen_raw: int) -> list[Level]:
    """Keeps the lever swinging fast through zero, so that noise hardly moves a crossing."""
    half = period // 2
    driving = [Level(half, drive_raw), Level(period - half, -drive_raw)] * LISTENING_PERIODS
    return [*driving, Level(LISTENING_PERIODS * period, listen_raw, closed_loop=True)]


def fit_delay(probe: Probe, record: Record, period: int, lever: Lever, clock: ClockFit) -> DelayFit:
    """From each crossing of zero while the loop is closed, to the monitor's edge."""
    rate_hz, x = probe.rig.daq.rate_hz, probe.x_nm(record)
    before = np.flatnonzero((x[:-1] < 0) != (x[1:] < 0))
    speed = (x[before + 1] - x[before]) / record.step_s
    per_step = record.samples_per_step
    crossing = (before - x[before] / (speed * record.step_s)) * per_step + (per_step - 1) / 2
    # Friction bends x at a crossing. A step's mean (1/24) and the chord (1/12) both cut the bend.
    crossing -= lever.omega0 / lever.Q * record.step_s**2 / 8 * rate_hz

    board_s = crossing / (rate_hz * (1 + 1e-6 * clock.mismatch_ppm)) - LEAD_IN_S - clock.edge_lag_s
    periods = board_s * probe.board_hz / period
    listened = periods % (2 * LISTENING_PERIODS) - LISTENING_PERIODS
    reach = math.ceil(0.2 * period * rate_hz / probe.board_hz)
    inside = (periods > 0) & (listened > 0.22) & (listened < LISTENING_PERIODS - 0.22)
    inside &= crossing < record.raw.shape[1] - reach - 2
    inside &= (
        np.abs(speed) > 0.4 * np.quantile(np.abs(speed[inside]), 0.9) if inside.any() else False
    )
    crossing, speed = crossing[inside], speed[inside]
    if crossing.size < 20:
        raise RunError("the driven lever does not cross its zero: the bias or the zero is moving")

    near = np.round(crossing).astype(np.intp)
    delays_s = (_edge_samples(probe, record, near, reach, np.sign(speed)) - crossing) / rate_hz
    if not np.median(np.abs(delays_s)) < 0.85 * reach / rate_hz:
        raise RunError(_NO_SWITCHING)
    # A threshold off zero makes the switch late one way and early the other.
    (delay_s, offset_nm), errors = _least_squares([np.ones(speed.size), 1 / speed], delays_s)
    time_s, shown = crossing / rate_hz, slice(None, None, -(-speed.size // _PLOTTED) | 1)
    series = (
        Series("crossings", time_s[shown], 1e6 * (delays_s - offset_nm / speed)[shown]),
        Series("mean", time_s[[0, -1]], np.full(2, 1e6 * delay_s), "line"),
    )
    plot = Plot("delay", "Loop delay", "Time (s)", "From crossing to switch (µs)", series)
    return DelayFit(float(delay_s), float(errors[0]), float(offset_nm), float(errors[1]), plot)


def _edge_samples(probe: Probe, record: Record, near: Indices, reach: int, signs: Floats) -> Floats:
    """The time of an ideal step with the same area. Neither a slow rise nor chatter biases it.

    `signs` is +1 for a rising edge. NaN if the monitor does not step that way.
    """
    counts = record.raw[2, near[:, None] + np.arange(-reach, reach + 1)]
    volts = polyval(counts.astype(float), probe.rig.daq.scaling[2])
    # The levels are read off the record, since a count of error in either would shift each edge.
    ends = max(1, reach // 10)
    before, after = volts[:, :ends].mean(axis=1), volts[:, -ends:].mean(axis=1)
    high, low = (float(np.where(signs == s, after, before).mean()) for s in (1, -1))
    if not np.mean((after - before) * signs > abs(high - low) / 2) > 0.9:
        return np.full(near.size, np.nan)
    return near - (volts - (high + low) / 2).sum(axis=1) / ((high - low) * signs)


def _least_squares(terms: list[Floats], values: Floats) -> tuple[Floats, Floats]:
    design = np.column_stack(terms)
    sizes = np.linalg.norm(design, axis=0)
    inverse = np.linalg.inv((design / sizes).T @ (design / sizes))
    found = inverse @ ((design / sizes).T @ values) / sizes
    variance = np.sum((values - design @ found) ** 2) / (values.size - len(terms))
    return found, np.sqrt(variance * np.diag(inverse)) / sizes
