"""Samples for files of every kind, and a plain lever that shares nothing with labctl."""

import math
from datetime import UTC, datetime

import numpy as np
from scipy.signal import lfilter

from labctl.importing import open_records
from labctl.values.calibration import Calibration, Ellipse

RATE_HZ, F0_HZ, Q = 250e3, 1350.0, 90.0
ERASURE = {"protocol": "repeated-erasure", "erasures": 1, "tau_ms": 4}
LEVER = Calibration(
    created=datetime(2020, 1, 1, tzinfo=UTC),
    simulated=True,
    method="nominal",
    bias_v=100,
    wavelength_nm=633,
    ellipse=Ellipse(i0_v=0.1, q0_v=-0.2, a_v=4, b_v=3.6, skew_rad=0.05),
    zero_rad=-0.6,
    f0_hz=F0_HZ,
    Q=Q,
    sigma0_nm=1,
    noise_m_per_rthz=2e-14,
    x1_per_volt=2,
    delay_us=0,
    output_lag_us=0,
    clock_mismatch_ppm=0,
)

# Shots, channels and samples. They wander as a lever does, and four decimals print them exactly.
WALKS = np.random.default_rng(0).normal(0, 0.02, (20, 2, 60)).cumsum(axis=2)
WALKS = (WALKS + np.random.default_rng(1).uniform(-3, 3, (20, 2, 1))).round(4)
TIMES_S = np.arange(-10, 50) / RATE_HZ


def assert_reads(path, expected, start_s=0.0, rate_hz=RATE_HZ, **options):
    records = open_records(path, **options)
    shots = [(shot.scaled(), shot.rate_hz, shot.start_s) for shot in records]
    np.testing.assert_allclose([shot[0] for shot in shots], expected, atol=1e-6)
    np.testing.assert_allclose([shot[1] for shot in shots], rate_hz, rtol=1e-6)
    np.testing.assert_allclose([shot[2] for shot in shots], start_s, atol=1e-9)
    assert (records.left_out, records.doubts) == ({}, {})


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def erasures(shots, seed=0, before_us=400):
    """x at each microsecond of one 4 ms erasure to 0, with each shot's true work and mean K."""
    rng, dt = np.random.default_rng(seed), 2e-6 * math.pi * F0_HZ
    t_us = np.arange(-before_us, 12_500)
    x1 = np.interp(t_us, [0, 4000, 8000], [5, 0, 5])
    x0 = np.where((t_us >= 4000) & (t_us < 8500), 6, 0)
    x, v = np.empty((2, t_us.size, shots))
    x[0], v[0] = rng.choice([-5, 5], shots) + rng.normal(size=shots), rng.normal(size=shots)
    kicks = rng.normal(0, math.sqrt(2 * dt / Q), x.shape)
    for n in range(1, t_us.size):
        x[n] = x[n - 1] + dt * v[n - 1]
        v[n] = v[n - 1] + dt * (np.sign(x[n] - x0[n]) * x1[n] - x[n] - v[n - 1] / Q) + kicks[n]

    def potential(x, x0, x1):
        return (x**2 + x1[:, None] ** 2) / 2 - x1[:, None] * (abs(x - x0[:, None]) - x0[:, None])

    middle = (x[1:] + x[:-1]) / 2
    work = np.sum(potential(middle, x0[1:], x1[1:]) - potential(middle, x0[:-1], x1[:-1]), axis=0)
    kinetic = np.mean(v[before_us : before_us + 10_000] ** 2, axis=0) / 2
    erased = (x[before_us + 8500 : before_us + 10_000] < 0).all(axis=0)
    return x.T[erased], work[erased], kinetic[erased]


def thermal(seconds, seed=0, f0_hz=F0_HZ, Q=Q):
    """x of unit variance, at RATE_HZ: white noise through the lever's two poles."""
    pole = np.exp(2 * np.pi * f0_hz / RATE_HZ * (-0.5 / Q + 1j * math.sqrt(1 - 0.25 / Q**2)))
    a, b = 2 * pole.real, -(abs(pole) ** 2)
    variance = (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))
    noise = np.random.default_rng(seed).normal(size=round((seconds + 0.2) * RATE_HZ))
    return lfilter([variance**-0.5], [1, -a, -b], noise)[round(0.2 * RATE_HZ) :]


def contrasts(x_nm):
    """I and Q in volts, along a new axis before the last."""
    ellipse, phase = LEVER.ellipse, LEVER.zero_rad + 4 * np.pi * x_nm / LEVER.wavelength_nm
    i_v = ellipse.i0_v + ellipse.a_v * np.cos(phase)
    return np.stack([i_v, ellipse.q0_v + ellipse.b_v * np.sin(phase + ellipse.skew_rad)], axis=-2)
