import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from simulator import noise


def pair(radius_bits, angle_bits, first_sign=0, second_sign=0):
    high = first_sign << 31 | radius_bits >> 9
    low = second_sign << 31 | (radius_bits & 511) << 22 | angle_bits
    return noise.normal_pair(*np.array([high, low], np.uint32).view(np.int32))


any_radius = st.integers(0, 40).flatmap(lambda bits: st.integers(0, 2**bits - 1))


@given(any_radius, st.integers(0, 2**22 - 1), st.booleans(), st.booleans())
def test_the_transform_is_box_muller(radius_bits, angle_bits, first_sign, second_sign):
    first, second = pair(radius_bits, angle_bits, first_sign, second_sign)
    assert first**2 + second**2 == pytest.approx(
        -2 * np.log((radius_bits + 0.5) / 2**40), rel=3e-6, abs=3e-7
    )
    angle = (angle_bits + 0.5) / 2**22 * np.pi / 2
    direction = np.array([(-1) ** first_sign * np.cos(angle), (-1) ** second_sign * np.sin(angle)])
    assert [first, second] == pytest.approx(np.hypot(first, second) * direction, abs=5e-6)


def test_the_extreme_words_are_finite():
    assert pair(0, 0)[0] == pytest.approx(7.54, abs=0.01)
    assert pair(2**40 - 1, 0) == (0, 0)


@pytest.mark.parametrize("sigmas", [4, 5, 6, 6.5, 7])
def test_far_tails_by_counting_the_words_that_reach_them(sigmas):
    """Too rare to sample; but the output falls as the radius bits rise, so bisect for the count."""

    def words_beyond(angle_bits):
        low, high = 0, 2**40
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if pair(middle, angle_bits)[0] > sigmas else (low, middle)
            )
        return low

    share = np.mean([words_beyond(a) for a in range(2**13, 2**22, 2**14)]) / 2**40
    assert share == pytest.approx(2 * stats.norm.sf(sigmas), rel=0.01)


def test_sampled_tails():
    state, block, repeats = noise.new_state(1), np.empty(2**18, np.float32), 800
    limits = np.array([3.5, 4, 4.5, 5, 5.5])
    counts = np.zeros(limits.size)
    for _ in range(repeats):
        noise.fill(state, block)
        np.abs(block, out=block)
        counts += (block[block > limits[0]][:, None] > limits).sum(axis=0)
    expected = 2 * stats.norm.sf(limits) * block.size * repeats
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


def test_the_bulk_is_normal():
    x = noise.normals(noise.new_state(2), 2_000_000).astype(float)
    counts, _ = np.histogram(stats.norm.cdf(x), bins=1000, range=(0, 1))
    assert stats.chisquare(counts).pvalue > 1e-3
    for power, moment, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(x**power) - moment) < 4 * np.sqrt(variance / x.size)


@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_within_or_between_blocks(power):
    x = stats.zscore(noise.normals(noise.new_state(3), 2**20).astype(float) ** power)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(x)) ** 2)[1 : 8 * noise.BLOCK] / x.size
    assert np.abs(correlation).max() < 5 / np.sqrt(x.size)


def test_seeds_and_streams_are_independent():
    paths = [(0,), (1,), (0, 0), (0, 1), (1, 0), (0, 0, 1)]
    rows = [noise.normals(noise.new_state(*path), 100_000) for path in paths]
    assert np.abs(np.corrcoef(rows) - np.eye(len(paths))).max() < 4 / np.sqrt(100_000)


def test_a_stream_is_the_seed_sequence_child_of_that_number():
    child = np.random.SeedSequence(7).spawn(3)[2]
    assert np.array_equal(noise.new_state(child), noise.new_state(7, 2))


def test_whole_blocks_join_up_and_a_short_fill_is_a_prefix():
    whole = noise.normals(noise.new_state(4), 5 * noise.BLOCK)
    state = noise.new_state(4)
    parts = [noise.normals(state, n) for n in (2 * noise.BLOCK, 0, noise.BLOCK, noise.BLOCK + 9)]
    assert np.array_equal(np.concatenate(parts), whole[: 4 * noise.BLOCK + 9])


def test_a_fast_math_kernel_gets_the_same_values_as_python():
    @njit(fastmath=True)
    def draw(state):
        out = np.empty(1000, np.float32)
        noise.fill(state, out)
        return out

    assert np.array_equal(draw(noise.new_state(5)), noise.normals(noise.new_state(5), 1000))


def test_a_foreign_state_is_refused():
    with pytest.raises(ValueError, match="new_state"):
        noise.normals(np.ones(4, np.uint64), 10)
