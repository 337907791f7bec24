"""The vectorised stretches of the fast form against its sample-by-sample step."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from firmware import fast

SAMPLES = 300


@given(
    seed=st.integers(0, 2**32),
    away=st.sampled_from([0, 3000]),
    lead=st.sampled_from([0, 256, 5000]),
    hysteresis=st.integers(-40, 40),
    shift=st.integers(0, 15),
    trip=st.sampled_from([200, 32767]),
    limit=st.sampled_from([50, 32767]),
)
def test_a_steady_stretch_is_the_same_steps_up_to_the_first_event(
    seed, away, lead, hysteresis, shift, trip, limit
):
    random, board = np.random.default_rng(seed), fast.FastBoard()
    registers = {"enable": 1, "gain_i": 90_000, "gain_q": -50_000, "offset": -100, "lead": lead}
    registers |= {"hysteresis": hysteresis, "velocity_shift": shift}
    for name, raw in (registers | {"trip_level": trip, "output_limit": limit}).items():
        board.write(name, raw)
    adc = random.integers(-9, 10, (SAMPLES, 2)).cumsum(axis=0).astype(np.int32)
    x0 = (away + random.integers(-5, 5, SAMPLES)).astype(np.int32)
    damping = (random.random(SAMPLES) < 0.002).astype(np.int32)
    config, start = fast.load_loop(board.memory)
    assert fast.may_be_steady(config, start)

    state, steps = start, 0
    for (i, q), threshold, gain in zip(adc.tolist(), x0.tolist(), damping, strict=True):
        drive, following = fast.step(config, state, i, q, threshold, 80, 0)
        if gain or following[3:] != state[3:]:  # the side, the hold-off or a fault has changed
            break
        assert drive == fast.steady_drive(start, 80)
        state, steps = following, steps + 1
    room = np.empty(SAMPLES, np.int32), np.zeros(SAMPLES, np.int64)
    count, after = fast.steady_steps(config, start, adc.ravel(), x0, damping, *room)
    assert (count, fast.caught_up(config, after, room[0][:count])) == (steps, state)
