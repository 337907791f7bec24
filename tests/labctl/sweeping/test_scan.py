import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl import InputError
from labctl.sweeping.scan import scan_values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2, 4,6", ["2", "4", "6"]),
        ("0.1:0.3:0.1", ["0.1", "0.2", "0.3"]),
        ("6:2:-2", ["6", "4", "2"]),
        ("1e1:3e1:1e1", ["10", "20", "30"]),
        ("off,1:100:3log", ["off", "1", "10", "100"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert scan_values("key", text) == values


@given(st.integers(-999, 999), st.integers(1, 999), st.integers(0, 50))
def test_a_range_ends_exactly_on_its_stop(start, step, steps):
    stop = start + steps * step
    values = scan_values("key", f"{start / 100}:{stop / 100}:{step / 100}")
    assert [float(value) for value in values] == [n / 100 for n in range(start, stop + 1, step)]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("", "empty value"),
        ("1,,2", "empty value"),
        ("1:6", "START:STOP:STEP"),
        ("1:2:10", "whole steps of 10 do not lead from 1 to 2"),  # MATLAB's order
        ("1:6:0", "START:STOP:STEP"),
        ("1:6:inf", "whole steps"),
        ("1:6:nan", "whole steps"),
        ("nan:6:1", "START:STOP:STEP"),
        ("0:10:5log", "above 0"),
        ("0:1e30:1", "at most 10,000"),
        ([], "no values"),
        (4, "a list of values"),
    ],
)
def test_bad_scans_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        scan_values("key", given)


def test_numpy_values_become_plain():
    assert [type(value) for value in scan_values("key", np.arange(2))] == [int, int]
