"""Tables to compile, and what they ask for at each sample, worked out without the compiler."""

import math

import numpy as np

from firmware.pieces import KNOT_SLACK
from firmware.scales import Converters, Scales, sine_curve

RATE_HZ = 2e6
RAD_PER_SIGMA0 = 4 * math.pi / 633
CONVERTERS = Converters(RATE_HZ, 10.0, 10.0)
COUNTS_PER_VOLT = 3276.8
SCALES = Scales(CONVERTERS, sine_curve(RAD_PER_SIGMA0), 1638.4, 1350.0)


def erasures(count, tau_s, damping=0.0):
    """Columns t_s, x0, x1 and damping of the paper's erasures, to 0, 0, 1, 1, ..."""
    rows, period_s = [], 2 * tau_s + 2e-3
    for index in range(count):
        t, x0 = index * period_s, 6.0 if index % 4 < 2 else -6.0
        rows += [
            (t, 0, 5, 0),
            (t + tau_s, 0, 0, 0),
            (t + tau_s, x0, 0, damping),
            (t + 2 * tau_s, x0, 5, damping),
            (t + 2 * tau_s + 0.5e-3, x0, 5, damping),
            (t + 2 * tau_s + 0.5e-3, 0, 5, damping),
            ((index + 1) * period_s, 0, 5, damping),
        ]
    return np.array(rows).T


def requested_raw(columns, scales, start, stop):
    """Unrounded counts (3, n). A sample within a rounding error of a jump takes the later value."""
    t_s, *values = np.asarray(columns, float)
    times = np.arange(start, stop) / scales.sample_rate_hz
    row = np.searchsorted(t_s, times + KNOT_SLACK / scales.sample_rate_hz, side="right") - 1
    share = np.clip((times - t_s[row]) / (t_s[row + 1] - t_s[row]), 0, 1)
    x0, x1, damping = (v[row] + share * (v[row + 1] - v[row]) for v in values)
    return np.array(
        [scales.x0_to_raw(x0), x1 * scales.x1_raw_per_sigma0, damping * scales.damping_raw_per_unit]
    )
