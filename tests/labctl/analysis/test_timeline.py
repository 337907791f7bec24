import numpy as np
import pytest

from labctl.analysis.timeline import Sampler, control_path, sums_between
from protocols import potential
from protocols.table import table_recipe


def test_a_cubic_is_interpolated_exactly_up_to_and_beyond_the_ends():
    cubic = np.polynomial.Polynomial([1, -2, 0.5, 3])
    grid, times = np.linspace(0, 1, 11), np.linspace(-0.1, 1.1, 37)
    np.testing.assert_allclose(Sampler(grid, times)(cubic(grid)), cubic(times))


def test_the_work_of_a_threshold_that_sweeps_past_the_lever_within_one_step():
    recipe = table_recipe("sweep", np.array([0, 16.0]), 1e-6, np.array([[0, 5, 0], [12, 5, 0]]))
    path = control_path(recipe.build(f0_hz=1350, Q=10), np.arange(-2, 99) * 16e-6)
    x = 2 + 0.025 * np.minimum((path.t_s[1:] + path.t_s[:-1]) / 2e-6, 16)
    work = potential(x, path.x0[1:], path.x1[1:]) - potential(x, path.x0[:-1], path.x1[:-1])
    # The threshold passes x going up, and again as it jumps back to rest.
    assert work.sum() == pytest.approx(2 * 5 * (2 / (1 - 0.025 / 0.75) - 2.4), abs=0.03)


def test_a_signal_off_the_grid_is_refused():
    with pytest.raises(ValueError, match="shape"):
        Sampler(np.linspace(0, 1, 11), np.array([0.99]))(np.zeros(10))


@pytest.mark.parametrize("size", [0, 1, 5, 200])
def test_sums_between_bounds_that_are_empty_overlap_or_reach_the_end(size):
    rng = np.random.default_rng(size)
    values, bounds = rng.normal(size=size), np.sort(rng.integers(0, size + 1, (2, 60)), axis=0)
    expected = [values[start:stop].sum() for start, stop in bounds.T]
    np.testing.assert_allclose(sums_between(values, bounds), expected, atol=1e-12)
