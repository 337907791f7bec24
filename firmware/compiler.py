"""Compile x0(t), x1(t) and damping(t) into the board's table of straight segments."""

import math

import numpy as np
from numpy.typing import ArrayLike

from firmware.errors import SettingError, TableError
from firmware.fit import MOST_PLAYED, Segments, fit, fold
from firmware.pieces import CHORD_ERROR, KNOT_SLACK, LONGEST_RAMP, off_grid, on_grid
from firmware.registers import (
    DURATION_FRACTION,
    FULL_SCALE,
    PHASE_FRACTION,
    SLOPE_FRACTION,
    START_FRACTION,
    TABLE_SEGMENTS,
)
from firmware.scales import Floats, Scales
from firmware.table import Repeat, Table, pack

__all__ = ["MOST_ROWS", "MOST_SAMPLES", "Scales", "Table", "TableError", "compile_table"]

MOST_ROWS = 4_000_000
MOST_SAMPLES = 2**36

# The error budget in counts: with the fit's share, and 0.01 for repeats, it comes to under 1.
_ROUNDING_ERROR = 0.5 + LONGEST_RAMP / 2 ** (SLOPE_FRACTION + 1) + 1 / 2**START_FRACTION
_FIT_ERROR = 0.35

# Shares of max_error_sigma0 to try when a table does not fit within one count.
_LOOSER = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)


def compile_table(
    t_s: ArrayLike,
    x0: ArrayLike,
    x1: ArrayLike,
    damping: ArrayLike,
    scales: Scales,
    *,
    max_error_sigma0: float = 0.01,
) -> Table:
    """Compile rows that are joined by straight lines, a repeated time being a jump.

    Sample n plays the request at n / sample rate, to within one count. A table that is too
    dense for that is fitted more loosely: x0 and x1 to at most `max_error_sigma0`, and damping
    to a tenth of that number. The `Table` states the errors reached.
    """
    if not 0 <= max_error_sigma0 < math.inf:
        raise TableError(f"max_error_sigma0 must be 0 or more, not {max_error_sigma0}")
    knots, values = _checked(t_s, x0, x1, damping, scales)
    grid = on_grid(knots, values, scales)
    if grid is None:
        raise _too_large(len(knots), max_error_sigma0)

    segments = fit(grid, np.full(3, _FIT_ERROR))
    if table := _encode(segments, scales):
        return table

    if pieces := off_grid(knots, values, scales):
        segments = fit(pieces, np.full(3, _FIT_ERROR))
        if table := _encode(segments, scales, early=KNOT_SLACK):
            return table

    per_unit = [scales.x_raw_per_sigma0, scales.x1_raw_per_sigma0, scales.damping_raw_per_unit / 10]
    tightest = None
    for share in reversed(_LOOSER):
        allowed = share * max_error_sigma0 * np.abs(per_unit)
        table = _encode(fit(grid, np.maximum(allowed - 1, 0) + _FIT_ERROR), scales)
        if table is None:
            break
        tightest = table
    if tightest is None:
        raise _too_large(len(knots), max_error_sigma0)
    return tightest


def _too_large(rows: int, max_error_sigma0: float) -> TableError:
    return TableError(
        f"the table is too large for the board: following its {rows:,} rows to within "
        f"{max_error_sigma0:g} σ0 takes more than the limit of {TABLE_SEGMENTS} straight segments "
        f"(one stretch of them may repeat, up to {MOST_PLAYED:,} in all). Shorten or smooth it."
    )


def _checked(
    t_s: ArrayLike, x0: ArrayLike, x1: ArrayLike, damping: ArrayLike, scales: Scales
) -> tuple[Floats, Floats]:
    """The knots in samples and the three columns, once they are known to be playable."""
    times, *columns = (np.asarray(column, float) for column in (t_s, x0, x1, damping))
    if times.ndim != 1 or len(times) < 2 or any(c.shape != times.shape for c in columns):
        raise TableError("a table needs t_s, x0, x1 and damping of one length, two rows or more")
    if len(times) > MOST_ROWS:
        raise TableError(f"the table has {len(times):,} rows, and the limit is {MOST_ROWS:,}")
    for name, column in zip(("t_s", "x0", "x1", "damping"), (times, *columns), strict=True):
        if len(bad := np.flatnonzero(~np.isfinite(column))):
            raise TableError(f"{name} is {column[bad[0]]} in row {bad[0] + 1} of the table")
    _check_times(times, scales.sample_rate_hz)

    for column, to_raw in zip(
        columns, (scales.x0_raw, scales.x1_raw, scales.damping_raw), strict=True
    ):
        for row in (column.argmax(), column.argmin()):
            try:
                to_raw(column[row])
            except SettingError as error:
                raise TableError(f"at t = {times[row] * 1e3:g} ms, {error}") from None
    low, high = min(columns[0].min(), 0), max(columns[0].max(), 0)
    curve = scales.x0_to_raw(np.linspace(low, high, 257))
    if not (np.diff(curve) >= -1e-9 * FULL_SCALE).all():
        raise TableError(
            f"x0 from {low:g} to {high:g} σ0 is beyond the range in which the board's x rises "
            "with position"
        )
    return times * scales.sample_rate_hz, np.array(columns)


def _check_times(times: Floats, rate_hz: float) -> None:
    if times[0] != 0:
        raise TableError(f"a table must start at t = 0, not at {times[0] * 1e3:g} ms")
    if len(bad := np.flatnonzero(times[1:] < times[:-1])):
        raise TableError(f"time goes backwards in row {bad[0] + 2} of the table")
    if not (1 - KNOT_SLACK) / rate_hz <= times[-1] <= MOST_SAMPLES / rate_hz:
        raise TableError(
            f"the table lasts {times[-1]:g} s, and the board plays from one sample "
            f"({1 / rate_hz:g} s) to {MOST_SAMPLES / rate_hz:.0f} s"
        )


def _encode(segments: Segments | None, scales: Scales, early: float = 0.0) -> Table | None:
    """The table, or None if the board cannot hold it. All knots are moved `early` samples."""
    if segments is None:
        return None
    segments, repeat = fold(segments)
    if early and repeat.first == 0:
        segments, repeat = _unroll_first(segments, repeat)
    if len(segments.durations) > TABLE_SEGMENTS:
        return None

    # Whole samples apart from the fraction: a float has too few digits for both.
    fraction, whole = np.modf(segments.durations)
    durations = (whole.astype(np.int64) << DURATION_FRACTION) + _fixed(fraction, DURATION_FRACTION)
    durations[0] -= round(early * 2**DURATION_FRACTION)
    in_all = sum(durations.tolist())
    in_all += repeat.count * sum(durations[repeat.first : repeat.last + 1].tolist())

    errors = segments.errors + _ROUNDING_ERROR + [1.1 * CHORD_ERROR, 0, 0]
    if early:
        errors += np.abs(segments.slopes).max(axis=1) * (2 * early + 2.0**-PHASE_FRACTION)
    # The board rounds down, so half a count is added here.
    starts = np.floor((segments.starts + 0.5) * 2**START_FRACTION).astype(np.int64)
    return Table(
        words=pack(durations, starts, _fixed(segments.slopes, SLOPE_FRACTION)),
        repeat=repeat,
        samples=-(-in_all >> DURATION_FRACTION),
        error_steps=tuple(errors.tolist()),
        x0_error_sigma0=float(errors[0]) / scales.x_raw_per_sigma0,
        x1_error_sigma0=float(errors[1]) / abs(scales.x1_raw_per_sigma0),
        scales=scales,
    )


def _unroll_first(segments: Segments, repeat: Repeat) -> tuple[Segments, Repeat]:
    """Give the first pass segments of its own, so that it alone can be shortened."""
    if repeat.count == 0:
        return segments, repeat
    period = repeat.last + 1
    order = np.r_[:period, : len(segments.durations)]
    unrolled = Segments(
        segments.durations[order],
        segments.starts[:, order],
        segments.slopes[:, order],
        segments.errors,
    )
    return unrolled, Repeat(period, 2 * period - 1, repeat.count - 1)


def _fixed(values: Floats, fraction_bits: int) -> np.ndarray:
    return np.rint(values * 2.0**fraction_bits).astype(np.int64)
