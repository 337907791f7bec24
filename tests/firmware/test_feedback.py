"""The lead and the damping in closed loop with a small Langevin model of the tests' own."""

import math

import numba
import numpy as np
import pytest

from firmware.damping import check_damping, drive_noise_raw, is_stable
from firmware.errors import SettingError
from firmware.fast import load_loop, step
from firmware.loop import LoopSettings, loop_registers, potential_registers
from tests.firmware.bench import armed_board, drive
from tests.firmware.requests import RATE_HZ, SCALES

Q = 90
NOISE_SIGMA0_PER_RTHZ = 2e-5
NOISE_SIGMA0 = 0.02
STEP = 2 * math.pi * SCALES.f0_hz / RATE_HZ
X_RAW, X1_RAW = SCALES.x_raw_per_sigma0, SCALES.x1_raw_per_sigma0
RIG = {"Q": Q, "delay_s": 1e-6, "noise_sigma0_per_rthz": NOISE_SIGMA0_PER_RTHZ}


@numba.njit
def _langevin(config, state, x1, damping, samples, noise, rng):
    x, v, newer, older, heating, energy = x1 / X1_RAW + 1, 0.0, 0, 0, 0.0, 0.0
    for _ in range(samples):
        seen = round(X_RAW * (x + noise * NOISE_SIGMA0 * rng.standard_normal()))
        newest, state = step(config, state, seen, 0, 0, x1, damping)
        # Held for a sample and a sample and a half late: 1 us in all.
        force = (newer + older) / 2 / X1_RAW
        newer, older, before = newest, newer, x
        x += STEP / 2 * v
        v += STEP * (force - x - v / Q) + noise * math.sqrt(2 * STEP / Q) * rng.standard_normal()
        x += STEP / 2 * v
        heating += force * (x - before) - x1 / X1_RAW * (abs(x) - abs(before))
        energy += v * v
    return heating / (samples * STEP) * Q, energy / samples, math.hypot(x, v)


def closed_loop(settings, duration_s, x1=0, damping=0, noise=1):
    """T/T0 - 1 from the loop's power, which has little scatter; T/T0; the final amplitude."""
    registers = potential_registers(SCALES, rest_x0=0, rest_x1=x1, rest_damping=damping)
    board = armed_board(**loop_registers(settings, SCALES.converters), **registers)
    x1_raw, damping_raw = registers["rest_x1"], registers["rest_damping"]
    samples, rng = round(duration_s * RATE_HZ), np.random.default_rng(0)
    return _langevin(*load_loop(board.memory), x1_raw, damping_raw, samples, noise, rng)


def test_the_lead_cancels_the_cooling_by_the_delay():
    # In 5 s the first figure scatters by about 0.007, and the second by 0.001.
    assert closed_loop(LoopSettings(), 5, x1=1)[0] == pytest.approx(-0.18, abs=0.025)
    assert closed_loop(LoopSettings(lead_s=1e-6), 5, x1=1)[0] == pytest.approx(0, abs=0.012)


def test_a_cold_q_of_10_cools_to_a_tenth():
    # T/T0 = (1/Q) / (1/Q + 1/cold_Q); 3 s holds 2800 energy lifetimes, so it is known to 2.7%.
    assert closed_loop(LoopSettings(), 3, damping=0.1)[1] == pytest.approx(0.1, rel=0.08)


@pytest.mark.parametrize(
    ("settings", "stable", "unstable"),
    [
        (LoopSettings(), -0.9 / Q, -1.1 / Q),
        (LoopSettings(velocity_filter_s=256e-6, lowpass_hz=1200), 0.06, 0.15),
    ],
)
def test_predicted_stability_is_what_the_loop_does(settings, stable, unstable):
    for damping in (stable, unstable):
        predicted = is_stable(damping, settings, RATE_HZ, f0_hz=1350, Q=Q, delay_s=1e-6)
        decays = closed_loop(settings, 0.3, damping=damping, noise=0)[2] < 1
        assert predicted == decays == (damping == stable)


@pytest.mark.parametrize("settings", [LoopSettings(), LoopSettings(lowpass_hz=50e3)])
def test_predicted_noise_is_what_the_board_makes(settings):
    registers = potential_registers(SCALES, rest_x0=0, rest_x1=0, rest_damping=0.1)
    board = armed_board(**loop_registers(settings, SCALES.converters), **registers)
    x = np.rint(np.random.default_rng(0).normal(0, NOISE_SIGMA0 * X_RAW, 100_000))
    predicted = drive_noise_raw(0.1, settings, SCALES, NOISE_SIGMA0_PER_RTHZ)
    assert np.std(drive(board, x)) == pytest.approx(predicted, rel=0.02)
    assert predicted < 0.004 * 32767


def test_unsafe_gains_are_refused_with_the_limit():
    check_damping(0.1, LoopSettings(), SCALES, **RIG, x1_peak=5)
    with pytest.raises(SettingError, match=r"unstable: it outweighs.*limit is -0\.0111"):
        check_damping(-0.1, LoopSettings(), SCALES, **RIG)
    with pytest.raises(SettingError, match=r"cold_Q = 1\) is unstable: the loop's delay"):
        check_damping(1, LoopSettings(), SCALES, **RIG | {"delay_s": 150e-6})
    with pytest.raises(SettingError, match=r"saturate the DAC with noise.*limit is 0\.56"):
        check_damping(1, LoopSettings(velocity_filter_s=5e-7), SCALES, **RIG, x1_peak=5)
