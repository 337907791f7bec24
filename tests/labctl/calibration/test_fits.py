"""The fits on made-up data, with no rig."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl.fitting import well
from labctl.fitting.ellipse import fit_ellipse, trace
from labctl.fitting.kalman import FilterBank
from labctl.fitting.motion import Lever, fast_length, rest_position, spectra, window
from labctl.fitting.spectrum import Mode2, Spectrum, fit_thermal
from labctl.values.calibration import Ellipse


@settings(max_examples=30)
@given(
    st.builds(
        Ellipse,
        i0_v=st.floats(-2, 2),
        q0_v=st.floats(-2, 2),
        a_v=st.floats(0.3, 5),
        b_v=st.floats(0.3, 5),
        skew_rad=st.floats(-1.2, 1.2),
    )
)
def test_half_a_fringe_gives_any_ellipse_back(ellipse):
    fit = fit_ellipse(trace(ellipse)[:, :181])
    assert fit.ellipse.model_dump() == pytest.approx(ellipse.model_dump(), abs=1e-5)
    assert fit.covered_rad == pytest.approx(math.pi, abs=1e-3)


def test_a_line_or_a_point_is_no_ellipse():
    ramp = np.linspace(-1, 1, 100)
    assert fit_ellipse(np.array([ramp, 2 * ramp])) is None
    assert fit_ellipse(np.ones((2, 100))) is None


@given(st.integers(1, 10**7))
def test_a_fast_length_loses_little(size):
    length = rest = fast_length(size)
    for prime in (2, 3, 5):
        while rest % prime == 0:
            rest //= prime
    assert rest == 1
    assert 0.8 * size <= length <= size


@settings(max_examples=30)
@given(Q=st.floats(2, 1000), phase=st.floats(0, 6.3), rest=st.floats(-3, 3))
def test_a_ring_down_leaves_no_force_and_does_not_move_the_zero(Q, phase, rest):
    lever, step_s = Lever(1350, Q, gain=2), 16e-6
    t = np.arange(1000) * step_s * lever.omega0
    ringing = 10 * np.exp(-t / (2 * Q)) * np.cos(t * math.sqrt(1 - 1 / (4 * Q**2)) + phase)
    drive, taper = np.full(t.size, 2.5), window(t.size, step_s, 70)
    x = rest + 5 + ringing
    assert rest_position(x, drive, taper, lever) == pytest.approx((rest, 2.5), abs=1e-4)
    force = np.abs(spectra(x, drive, taper, 4000).residual(lever)[8:]) ** 2  # from 0.4 f0 up
    assert force.mean() < 0.01 * lever.force_density(1.0)


def test_the_thermal_fit_covers_the_truth_and_finds_what_else_is_there():
    rng, lever, taper = np.random.default_rng(0), Lever(1000, 50), window(25_000, 20e-6, 1)
    f = np.arange(1, 10_000) / taper.duration_s
    force_density, mode2 = lever.force_density(1.0), Mode2(6300, 20, 0.025)
    clean = force_density / np.abs(lever.stiffness(f)) ** 2 + mode2.density(f) + 4e-10
    pulls = []
    for _ in range(12):
        density = clean * rng.gamma(10, 1 / 10, f.size)
        density[224] += 1e-3 * taper.duration_s
        fit = fit_thermal(Spectrum(f, density, 10, taper, 1), lever)
        pulls.append((fit.force_density / force_density - 1) / fit.force_error)
        assert fit.mode2.frequency_hz == pytest.approx(6300, abs=3)
        assert fit.noise_density == pytest.approx(4e-10, rel=0.03, abs=0)
        assert [line.frequency_hz for line in fit.lines] == pytest.approx([450])
        assert fit.lines[0].variance_nm2 == pytest.approx(1e-3, rel=0.1)
        assert fit.worst_misfit == 0
    assert abs(np.mean(pulls)) < 3 / math.sqrt(12)
    assert 0.5 < np.std(pulls) < 1.5


@pytest.mark.parametrize("flicker, vibration", [(1e-5, 0), (3e-4, 0), (0, 1e-3)])
def test_flicker_noise_and_a_band_of_vibration_do_not_pass_for_the_bath(flicker, vibration):
    lever, taper = Lever(1000, 50), window(50_000, 20e-6, 1)
    f = np.arange(1, 20_000) / taper.duration_s
    force_density = lever.force_density(1.0)
    force = force_density + Mode2(600, 60, vibration).density(f)
    clean = force / np.abs(lever.stiffness(f)) ** 2 + flicker / f + 4e-10
    density = clean * np.random.default_rng(0).gamma(13, 1 / 13, f.size)
    fit = fit_thermal(Spectrum(f, density, 13, taper, 1), lever)
    assert fit.force_density / force_density == pytest.approx(1, abs=3 * fit.force_error)
    assert fit.force_error < 0.012
    assert fit.mode2 is None


@pytest.mark.parametrize(("x1", "temperature"), [(math.sqrt(10), 1), (math.sqrt(10), 2), (1.5, 1)])
def test_a_histogram_is_inverted_into_its_barrier(x1, temperature):
    x = np.linspace(-12, 12, 24_001)[:-1] + 0.0005
    weights = 100 * np.exp(-((np.abs(x) - x1) ** 2) / (2 * temperature))
    found = well.invert(np.histogram(x, well.EDGES, weights=weights)[0], x1, 0.01)
    assert found.barrier_kT == pytest.approx(x1**2 / 2 / temperature, rel=0.005)


@pytest.mark.parametrize(("rate", "jump", "worst"), [(0, 0, 0.1), (0.05, 0, 0.35), (0, 30, 0.35)])
def test_the_bank_averages_what_is_steady_and_follows_what_is_not(rate, jump, worst):
    rng = np.random.default_rng(1)
    bank = FilterBank([0.9, 0.09, 0.01], [(1, 0), (1, 0.1), (1, 0.1)], [(0, 0), (0, 1e-4), (1, 0)])
    apart = []
    for time_s in range(800):
        truth = rate * time_s + jump * (time_s >= 200)
        apart.append(bank.state(time_s)[0] - truth)
        bank.advance(time_s)
        bank.update([1, 0], truth + rng.normal(), 1.0)
    assert np.sqrt(np.mean(np.square(apart[400:]))) < worst
