import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from labctl.storage import Column, Dataset
from labctl.storage.columns import check_names, checksum, encode_row


@given(
    hnp.arrays(
        hnp.integer_dtypes() | hnp.floating_dtypes() | hnp.boolean_dtypes(),
        hnp.array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_array_in_any_memory_order_encodes_to_itself(array):
    column = Column("a", array.dtype, array.T.shape, "1")
    [encoded] = encode_row([column], {"a": array.T})
    decoded = np.frombuffer(encoded, column.dtype).reshape(column.shape)
    np.testing.assert_array_equal(decoded, array.T)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({}, r"missing \['a'\]"),
        ({"a": [1, 2], "b": 1}, r"unknown \['b'\]"),
        ({"a": 1}, "shape"),
        ({"a": [1, 40000]}, "cannot keep"),
        ({"a": [1, 0.5]}, "cannot keep"),
        ({"a": [1, np.nan]}, "cannot keep"),
        ({"a": [1, None]}, "cannot keep"),
    ],
)
def test_a_value_is_never_changed_to_fit(row, cause):
    with pytest.raises(ValueError, match=cause):
        encode_row([Column("a", "i2", (2,), "1")], row)


@pytest.mark.parametrize(
    "names", [["a", "a"], ["a/b", "a"], ["shots/x"], [""], ["/a"], ["a/../b"], ["50%"]]
)
def test_names_that_clash_or_break_paths_are_refused(names):
    with pytest.raises(ValueError, match="name"):
        check_names(names, reserved=["shots"])


def test_objects_are_refused():
    with pytest.raises(ValueError, match="object"):
        Dataset([1, None], "1")
    with pytest.raises(ValueError, match="object"):
        Column("a", object, (), "1")


@given(st.integers(0, 64), st.integers(0, 10**6))
def test_blank_and_misplaced_values_fail_the_checksum(size, shot):
    blank = bytes(size)
    assert checksum(blank, shot) not in (0, checksum(blank, shot + 1))
