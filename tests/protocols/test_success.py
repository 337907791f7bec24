import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from protocols.success import describe_success, success_interval


@given(st.integers(1, 400), st.floats(0, 1))
def test_the_interval_holds_the_true_rate_at_least_95_times_in_100(shots, rate):
    counts = np.arange(shots + 1)
    low, high = success_interval(counts / shots, shots)
    assert binom.pmf(counts, shots, round(rate, 6))[(low <= rate) & (rate <= high)].sum() >= 0.95


@pytest.mark.parametrize(
    ("successes", "shots", "text"),
    [
        (7, 7, "100% (59 to 100)"),  # 0.025 ** (1 / 7) = 0.59
        (0, 7, "0% (0 to 41)"),
        (1932, 2000, "96.6% (95.7 to 97.4)"),
        (1997, 2000, "error rate 0.0015 (0.00031 to 0.0044)"),
        (2000, 2000, "error rate below 0.0018"),
    ],
)
def test_wording(successes, shots, text):
    assert describe_success(successes / shots, shots) == text
