import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_lyapunov

from simulator.cantilever import force_response, jump, propagator

QUALITY = st.floats(0.1, 1e4)


def generator(Q):
    return np.array([[0, 1], [-1, -1 / Q]])


@given(step=st.floats(1e-4, 30), Q=QUALITY)
@example(step=1.0, Q=0.5)
def test_free_decay_and_forced_response_are_the_matrix_exponential(step, Q):
    exact = expm(step * generator(Q))
    p = propagator(step, Q, 1.0)
    assert np.column_stack([p.from_x, p.from_v]) == pytest.approx(exact, abs=1e-9)
    assert force_response(step, Q) == pytest.approx((np.eye(2) - exact)[:, 0], abs=1e-9)


@given(step=st.floats(1e-3, 0.05), Q=QUALITY, temperature=st.floats(0.5, 2))
def test_one_normal_a_step_gives_equipartition(step, Q, temperature):
    p = propagator(step, Q, temperature)
    decay = np.column_stack([p.from_x, p.from_v])
    covariance = solve_discrete_lyapunov(decay, np.outer(p.from_bath, p.from_bath))
    assert covariance / temperature == pytest.approx(np.eye(2), abs=(1 + Q**-2) * step**2 / 10)


@given(step=st.floats(1e-2, 1e7), Q=QUALITY)
def test_a_jump_of_any_length_keeps_equilibrium_exactly(step, Q):
    response = np.array([jump(unit[:2], step, Q, 1.0, unit[2:]) for unit in np.eye(4)])
    assert response.T @ response == pytest.approx(np.eye(2), abs=1e-9)
