import numpy as np
import pytest

from labctl.analysis.timeline import Sampler, sums_between


def test_a_cubic_is_interpolated_exactly_up_to_and_beyond_the_ends():
    cubic = np.polynomial.Polynomial([1, -2, 0.5, 3])
    grid, times = np.linspace(0, 1, 11), np.linspace(-0.1, 1.1, 37)
    np.testing.assert_allclose(Sampler(grid, times)(cubic(grid)), cubic(times))


def test_a_signal_off_the_grid_is_refused():
    with pytest.raises(ValueError, match="shape"):
        Sampler(np.linspace(0, 1, 11), np.array([0.99]))(np.zeros(10))


@pytest.mark.parametrize("size", [0, 1, 5, 200])
def test_sums_between_bounds_that_are_empty_overlap_or_reach_the_end(size):
    rng = np.random.default_rng(size)
    values, bounds = rng.normal(size=size), np.sort(rng.integers(0, size + 1, (2, 60)), axis=0)
    expected = [values[start:stop].sum() for start, stop in bounds.T]
    np.testing.assert_allclose(sums_between(values, bounds), expected, atol=1e-12)
