import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text

from labctl.reporting.panels import thinned
from labctl.reporting.style import plain
from labctl.reporting.tables import Table


def cells(*row):
    return list(csv.reader(io.StringIO(Table([], [row]).to_csv().decode("utf-8-sig"), "")))[1]


@pytest.mark.parametrize("formula", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", "\r=A1"])
def test_text_never_becomes_a_spreadsheet_formula(formula):
    assert cells(formula) == [f"'{formula}"]


def test_numbers_stay_numbers():
    assert cells(-1.5, -2, np.nan, None, True, 'µ,"\n') == ["-1.5", "-2", "", "", "1", 'µ,"\n']


@given(st.text("$\\a_^{\n\0", max_size=70))
def test_text_never_becomes_a_formula_in_a_label(text):
    assert plain(text).isprintable() and not is_math_text(plain(text))


@given(st.integers(1, 500), st.integers(1, 50))
def test_thinning_a_ramp_gives_a_shorter_ramp_within_it(size, most):
    means = thinned(np.arange(size), most)
    assert means.size <= most and np.all(np.diff(means) > 0) and means[-1] <= size - 1
    assert np.array_equal(thinned(np.ones((size, 2)), most), np.ones((means.size, 2)))
