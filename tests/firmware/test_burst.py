import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.burst import burst_table
from firmware.compiler import compile_table
from firmware.fast import begin_block
from firmware.registers import FULL_SCALE
from tests.firmware.bench import armed_board
from tests.firmware.requests import SCALES, erasures

REST_X1 = 8192


def held(waits):
    return np.hstack([np.tile([[x0], [REST_X1], [0]], samples) for samples, x0 in waits])


@given(
    st.integers(1, 12),
    st.floats(2e-5, 2e-4),
    st.sampled_from([1, 2, 4, 6, 14]),
    st.integers(1, 300),
    st.integers(0, 300),
)
def test_every_shot_of_a_burst_plays_the_samples_of_one_alone(count, tau_s, shots, rest, prelude):
    alone = compile_table(*erasures(count, tau_s, damping=0.1), SCALES)
    waits = [[(rest, 17), (prelude, side * FULL_SCALE)] for side in (1, -1)]
    burst = burst_table(alone, REST_X1, *waits)
    pieces = [part for shot in range(shots) for part in (held(waits[shot % 2]), alone.played_raw())]
    expected = np.hstack(pieces[1:])

    registers = burst.whole.registers | burst.registers(shots)
    board = armed_board(words=burst.whole.words, **registers, fire=1)
    played = np.empty(expected.shape, np.int32)
    begin_block(board.memory, board.table, played, played.shape[1])
    np.testing.assert_array_equal(np.clip(played, -FULL_SCALE, FULL_SCALE), expected)
    assert board.read("busy")
    begin_block(board.memory, board.table, played, 1)
    assert (board.read("busy"), board.read("shot_count")) == (0, 1)


def test_a_shot_that_does_not_fit_four_times_has_no_bursts():
    alone = compile_table(*erasures(300, 1e-4), SCALES)
    assert burst_table(alone, REST_X1, [(5, 0)], [(5, 0)]) is None


@pytest.mark.parametrize("shots", [0, 3])
def test_a_burst_is_one_shot_or_pairs(shots):
    burst = burst_table(compile_table(*erasures(1, 1e-4), SCALES), REST_X1, [(5, 0)], [(5, 0)])
    with pytest.raises(ValueError, match="even number"):
        burst.registers(shots)
