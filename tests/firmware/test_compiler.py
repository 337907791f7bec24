import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.compiler import MOST_ROWS, compile_table
from firmware.errors import TableError
from firmware.fast import begin_block
from firmware.pieces import KNOT_SLACK
from firmware.registers import FULL_SCALE, TABLE_SEGMENTS
from firmware.scales import Converters
from tests.firmware.bench import armed_board
from tests.firmware.requests import RAD_PER_SIGMA0, RATE_HZ, SCALES, erasures, requested_raw


def play(table, block=1_000_000):
    """Blocks of what the board's own player makes of the uploaded words."""
    board = armed_board(words=table.words, **table.registers, fire=1)
    setpoints = np.empty((3, block), np.int32)
    for start in range(0, table.samples, block):
        count = min(block, table.samples - start)
        begin_block(board.memory, board.table, setpoints, count)
        yield start, np.clip(setpoints[:, :count], -FULL_SCALE, FULL_SCALE)
    assert board.read("busy")
    begin_block(board.memory, board.table, setpoints, 1)
    assert board.read("shot_count") == 1


def compile_and_check(columns, scales=SCALES, only_from=0):
    """Compile, play, and hold the result to the errors that the table states."""
    table = compile_table(*columns, scales)
    assert table.samples == np.ceil(columns[0][-1] * scales.sample_rate_hz - KNOT_SLACK)
    for start, played in play(table):
        stop = start + played.shape[1]
        if stop > only_from * table.samples:
            assert np.array_equal(played, table.played_raw(start, stop))
            miss = np.abs(played - requested_raw(columns, scales, start, stop)).max(axis=1)
            assert (miss <= table.error_steps).all()
    return table


@pytest.mark.parametrize("tau_s", [6e-3, 1.23456789e-3])
def test_45_erasures_are_within_one_step(tau_s):
    assert max(compile_and_check(erasures(45, tau_s, damping=0.1)).error_steps) < 1


def test_a_one_second_ramp_is_within_one_step():
    table = compile_and_check([(0, 1), (-70, 70), (19, -19), (0, 1)])
    assert max(table.error_steps) < 1


def test_a_ramp_of_millions_of_samples_is_within_one_step():
    scales = dataclasses.replace(SCALES, converters=Converters(40e6, 10, 10))
    table = compile_and_check([(0, 1), (0, 0), (0, 5), (0, 0)], scales, only_from=0.98)
    assert max(table.error_steps) < 1


@pytest.mark.parametrize("tau_s", [1e-3, 1.0001e-3, 1.23456789e-3, 1e-3 / 3])
def test_thousands_of_erasures_fit_and_do_not_drift(tau_s):
    table = compile_and_check(erasures(3001, tau_s, damping=0.1), only_from=0.97)
    assert table.segments < 200
    assert max(table.error_steps) < 1


def test_repeats_between_samples_leave_jumps_that_fall_on_samples_in_place():
    # Too many phases to store on the grid, but every 2500th pass begins exactly on a sample.
    period = 100.0004
    starts = period * np.arange(6000)
    t_s = np.column_stack([starts, starts + 50, starts + 50, starts + period]).ravel() / RATE_HZ
    t_s = np.maximum.accumulate(t_s)
    table = compile_and_check([t_s, 0 * t_s, np.tile([1, 2, -3, -3], 6000), 0 * t_s])
    assert table.segments == 4


def test_a_slowly_changing_cycle_is_not_taken_for_a_repeat():
    t_s, x0, x1, damping = erasures(400, 2e-4)
    assert max(compile_and_check([t_s, x0, x1 + 4e-4 * t_s, damping]).error_steps) < 1


def test_a_jump_between_samples_plays_at_the_next():
    table = compile_table(
        np.array([0, 2.3, 2.3, 4.5]) / RATE_HZ, [0] * 4, [1, 1, 2, 2], [0] * 4, SCALES
    )
    assert table.played_raw()[1].tolist() == [1638, 1638, 1638, 3277, 3277]


def test_a_far_threshold_becomes_a_single_well():
    table = compile_and_check([(0, 1e-3, 2e-3), (-500, 500, 500), (1, 1, 1), (0, 0, 0)])
    assert set(table.played_raw(2000)[0]) == {FULL_SCALE}


def test_played_gives_physical_units_whichever_way_the_drive_is_wired():
    scales = dataclasses.replace(SCALES, x1_raw_per_sigma0=-900.0)
    table = compile_table([0, 1e-3], [-40, 40], [5, -1], [0, 0.5], scales)
    share = np.arange(2000) / 2000
    x0, x1, damping = table.played()
    assert np.abs(x0 - (80 * share - 40)).max() < table.x0_error_sigma0 / np.cos(
        40 * RAD_PER_SIGMA0
    )
    assert np.abs(x1 - (5 - 6 * share)).max() < table.x1_error_sigma0
    assert damping == pytest.approx(share / 2, abs=2e-4)
    assert table.played_raw()[1, 0] < 0 and table.played_raw()[2, -1] < 0
    assert [len(column) for column in table.played(2000)] == [0, 0, 0]


@pytest.mark.parametrize("duration_s", [2e-4, 0.05])
def test_1000_learned_rows_are_within_one_step(duration_s):
    values = np.random.default_rng(0).normal(0, [[5], [3], [0]], (3, 1000))
    table = compile_and_check([np.linspace(0, duration_s, 1000), *values])
    assert max(table.error_steps) < 1


def test_a_million_rows_of_a_ramp_take_few_segments():
    t_s = np.linspace(0, 0.7, 1_000_000)
    table = compile_and_check([t_s, 6 * t_s, 5 * (1 - t_s) ** 2, 0 * t_s])
    assert table.segments < 100
    assert max(table.error_steps) < 1


def test_a_table_too_dense_for_one_step_states_its_larger_error():
    t_s = np.linspace(0, 0.1, 50_000)
    columns = [t_s, 0 * t_s, 30 * t_s + np.random.default_rng(0).uniform(0, 2e-3, 50_000), 0 * t_s]
    table = compile_and_check(columns)
    assert 1 / SCALES.x1_raw_per_sigma0 < table.x1_error_sigma0 < 0.005
    with pytest.raises(TableError, match="too large"):
        compile_table(*columns, SCALES, max_error_sigma0=0)


def test_the_longest_table_fits_and_one_more_segment_does_not():
    def stairs(count):
        t_s = np.repeat(np.arange(count + 1), 2)[1:-1] * 3 / RATE_HZ
        x1 = np.repeat(np.random.default_rng(0).uniform(1, 9, count) * (-1) ** np.arange(count), 2)
        return t_s, 0 * t_s, x1, 0 * t_s

    assert compile_and_check(stairs(TABLE_SEGMENTS)).segments == TABLE_SEGMENTS
    with pytest.raises(TableError, match=r"too large for the board.*limit of 4096"):
        compile_table(*stairs(TABLE_SEGMENTS + 1), SCALES)


ROW = st.tuples(
    st.sampled_from([0, 0.3, 1, 2]) | st.floats(0.01, 300),
    st.floats(-120, 120),
    st.floats(-19.99, 19.99),
    st.floats(-2, 2),
)


@given(st.lists(ROW, min_size=1, max_size=8), st.integers(1, 5))
def test_any_table_is_within_one_step(rows, passes):
    gaps, *values = np.array([(0, 0, 1, 0), *rows * passes, (1, 0, 1, 0)]).T
    table = compile_and_check([np.cumsum(gaps) / RATE_HZ, *values])
    assert max(table.error_steps) < 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x1": [0, 21]}, r"t = 1 ms, x1 = 21 σ0 is beyond the DAC's range.*10\.5 V.*±20 σ0"),
        ({"x1": [-1e308, 0]}, "beyond the DAC's range"),
        ({"damping": [0, 50]}, "damping = 50 is beyond the board's range"),
        ({"x0": [0, np.nan]}, "x0 is nan in row 2"),
        ({"t_s": [0, np.inf]}, "t_s is inf in row 2"),
        ({"t_s": [0, -1]}, "time goes backwards in row 2"),
        ({"t_s": [1e-3, 2e-3]}, "must start at t = 0"),
        ({"t_s": [0, 1e-8]}, "from one sample"),
        ({"t_s": [0, 1e305]}, "to 34360 s"),
        ({"x0": [0]}, "one length"),
        (dict.fromkeys(["t_s", "x0", "x1", "damping"], np.zeros(MOST_ROWS + 1)), "limit is 4,0"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message):
    columns = {"t_s": [0, 1e-3], "x0": [0, 0], "x1": [0, 0], "damping": [0, 0]} | change
    with pytest.raises(TableError, match=message):
        compile_table(**columns, scales=SCALES)


def test_limits_follow_the_scales():
    for change, x0, x1, message in [
        ({"output_limit_raw": 3277}, 0, 2.1, "limit is ±1 V"),
        ({"x0_to_raw": lambda x: 650 * x}, 60, 0, "x0 = 60 σ0 is beyond"),
        ({"x0_to_raw": lambda x: 32767 * np.sin(x / 50)}, 100, 0, "rises with position"),
    ]:
        with pytest.raises(TableError, match=message):
            compile_table([0, 1], [0, x0], [0, x1], [0, 0], dataclasses.replace(SCALES, **change))
