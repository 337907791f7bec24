import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from labctl.gui.plots.detail import Bins, line_in_view

views = st.tuples(st.floats(0, 0.9), st.floats(0.001, 1), st.integers(10, 300))


@given(st.integers(2, 5000), views)
def test_bins_cover_the_view_and_lose_neither_counts_nor_spikes(points, view):
    low, high, pixels = view[0], view[0] + view[1], view[2]
    t = np.linspace(0, 1, points)
    counts = np.random.default_rng(points).integers(0, 1000, (points, 3), np.uint32)
    bins = Bins.in_view(t, low, high, pixels)
    assert t[bins.start] <= low and t[bins.stop - 1] >= min(high, 1)
    means, part = bins.mean(counts), counts[bins.start : bins.stop]
    assert len(means) <= 2 * pixels + 1
    sizes = np.diff([*range(0, len(part), bins.size), len(part)])
    assert_allclose(sizes @ means, part.sum(0))
    _, outline = bins.outline(t, counts[:, 0].astype(float))
    assert (outline.min(), outline.max()) == (part[:, 0].min(), part[:, 0].max())


@given(st.integers(2, 5000), views)
def test_an_uneven_line_keeps_its_extremes_within_a_few_points_a_pixel(points, view):
    low, high, pixels = view[0], view[0] + view[1], view[2]
    rng = np.random.default_rng(points)
    t, values = np.sort(rng.random(points) ** 3).round(4), rng.normal(size=points)
    shown_t, shown = line_in_view(t, values, low, high, pixels)
    inside = values[(t >= low) & (t <= high)]
    assert shown.size <= 4 * pixels + 4 and np.all(np.diff(shown_t) >= 0)
    assert inside.size == 0 or (shown.min() <= inside.min() and shown.max() >= inside.max())
