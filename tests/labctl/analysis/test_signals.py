import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from labctl.analysis.signals import decimate, to_volts
from labctl.values.calibration import Ellipse


@pytest.mark.parametrize("factor", [1, 7, 32, 1000])
def test_decimation_is_the_rounded_mean_of_whole_blocks(factor):
    record = np.random.default_rng(factor).integers(-32768, 32768, (3, 5003), np.int16)
    blocks = record[:, : 5003 // factor * factor].reshape(3, -1, factor)
    assert np.array_equal(decimate(record, factor), np.rint(blocks.mean(axis=2)))


@pytest.mark.parametrize("terms", [1, 2, 4])
def test_volts_follow_each_channels_polynomial(terms):
    rng = np.random.default_rng(terms)
    record = rng.integers(-32768, 32768, (3, 50), np.int16)
    scaling = rng.normal(size=(3, terms)) * 1e-4 ** np.arange(terms)
    expected = [polyval(row.astype(float), c) for row, c in zip(record, scaling, strict=True)]
    np.testing.assert_allclose(to_volts(record, scaling), expected, rtol=1e-12)


def test_the_linear_form_of_an_ellipse_gives_the_phase_from_the_zero():
    ellipse = Ellipse(i0_v=0.3, q0_v=-0.2, a_v=2.0, b_v=1.7, skew_rad=0.1)
    phase = np.linspace(-3, 3, 25)
    i_v, q_v = 0.3 + 2.0 * np.cos(phase), -0.2 + 1.7 * np.sin(phase + 0.1)
    offset, per_i, per_q = ellipse.linear_form(0.8)
    np.testing.assert_allclose(offset + per_i * i_v + per_q * q_v, np.exp(1j * (phase - 0.8)))
