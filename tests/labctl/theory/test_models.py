import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from labctl import theory
from labctl.errors import InputError
from labctl.theory import Erasure


def test_escape_rate():
    expected = [0.114736, 1.07322e-3, 5.93115e-7]
    assert theory.escape_rate([0.5, 5, 12.5]) == pytest.approx(expected, rel=5e-6)
    with pytest.raises(InputError, match="barrier"):
        theory.escape_rate(-1)


@pytest.mark.parametrize("b", [0.1, 2, 8])
def test_escape_rate_is_the_papers_integral(b):
    def period(e):
        return math.exp(-e * b) * (math.pi + 2 * math.asin(min(e**-0.5, 1)))

    integral = quad(period, 0, 1)[0] + quad(period, 1, math.inf)[0]
    assert theory.escape_rate(b) == pytest.approx(math.exp(-b) / (b * integral), rel=1e-7)


def test_success_counts_the_judged_time_and_never_goes_negative():
    lost = 1.07322e-3 * 2 * math.pi * 1350 * 1.5e-3
    rates = theory.success_rate(Erasure(), [2.5, 2.5, 100, 100])
    assert rates == pytest.approx([1 - lost, (1 - lost) ** 2, 0, 0])


def test_simple_model():
    models = [theory.simple_model(Erasure(tau_ms=tau)) for tau in (6, 4, 3, 2, 1)]
    assert [m.A for m in models] == pytest.approx([0.675, 0.922, 1.072, 1.243, 1.436], abs=5e-4)
    assert [m.diverges for m in models] == [False, False, True, True, True]
    assert models[0].saturation_temperature == pytest.approx(1 + 1 / (1 - models[0].A))
    assert models[0].peak_temperature[[0, -1]] == pytest.approx([2, 4.0762], abs=1e-4)
    assert models[2].saturation_temperature == math.inf
    assert theory.frontier_tau_ms(Erasure()) == pytest.approx(3.46, abs=5e-3)


@pytest.mark.parametrize("cure", [{"Q": 10}, {"cold_Q": 10}, {"relax_ms": 20}])
def test_no_speed_diverges_with_enough_cooling(cure):
    erasure = Erasure(tau_ms=1, **cure)
    model = theory.simple_model(erasure)
    assert theory.frontier_tau_ms(erasure) is None
    assert model.peak_temperature[-1] == pytest.approx(model.saturation_temperature)


@pytest.mark.parametrize(
    ("settings", "work", "half_peak"),
    [
        ({"Q": 1e9, "erasures": 1}, 1, 1),
        ({"tau_ms": 6, "Q": 90}, 1.517, 1.396),
        ({"tau_ms": 4, "Q": 80}, 2.035, 1.868),
    ],
)
def test_thermal_part(settings, work, half_peak):
    model = theory.repeated_erasure(Erasure(**settings), deterministic=False)
    assert model.work_kT[-1] == pytest.approx(work, abs=5e-4)
    assert model.peak_temperature[-1] / 2 == pytest.approx(half_peak, abs=5e-4)
    assert np.array_equal(model.kinetic_kT, model.temperature / 2)


@pytest.mark.parametrize(("tau_ms", "work"), [(1e3, 0.694), (1e6, math.log(2))])
def test_slow_erasures_reach_landauers_bound(tau_ms, work):
    model = theory.single_erasure(Erasure(tau_ms=tau_ms, Q=10), deterministic=False)
    assert model.work_kT == pytest.approx([work], abs=5e-4)


@pytest.mark.parametrize(
    ("settings", "work"),
    [
        ({"tau_ms": 5, "relax_ms": 20}, 1.02),
        ({"tau_ms": 10, "Q": 10}, 0.862),
        ({"tau_ms": 100, "Q": 10}, 0.711),
    ],
)
def test_se_model_gives_the_simulated_work(settings, work):
    assert theory.single_erasure(Erasure(**settings)).work_sat_kT == pytest.approx(work, abs=0.01)


def solve_directly(erasure):
    """Work and final T by a library solver, with E and not T as the unknown and no closed forms."""
    tau, speed, Q = erasure.tau_ms * erasure.rad_per_ms, erasure.speed, erasure.Q

    def log_v(x1, T):
        return math.log1p(math.erf(x1 / math.sqrt(2 * T)))

    def thermal_energy(x1, T):
        return T + T**2 * (log_v(x1, T + 1e-5) - log_v(x1, T - 1e-5)) / 2e-5

    def merging(t, state):
        energy, x, v, staying, _ = state
        x1 = erasure.X1 - speed * t
        thermal = energy - staying * (v * v + (x - x1) ** 2) / 2
        T = brentq(lambda T: thermal_energy(x1, T) - thermal, 0.1, 50)
        slope = (log_v(x1 + 1e-5, T) - log_v(x1 - 1e-5, T)) / 2e-5
        power = speed * (staying * (x - x1) + T * slope)
        leaving = staying * theory.escape_rate(x1 * x1 / (2 * T))
        return [power - (staying * v * v + T - 1) / Q, v, x1 - x - v / Q, -leaving, power]

    def translating(t, state):
        T, x, v, _ = state
        friction = 1 / Q + 1 / erasure.cold_Q
        return [1 / Q - friction * T, v, speed * t - x - friction * v, speed * (speed * t - x)]

    accuracy = {"rtol": 1e-8, "atol": 1e-8, "first_step": 0.01, "max_step": 0.2}
    start = [thermal_energy(erasure.X1, 1), erasure.X1, 0, 1, 0]
    T, *_, work = solve_ivp(merging, (0, tau), start, **accuracy).y[:, -1]
    T, *_, work = solve_ivp(translating, (0, tau), [T, 0, 0, work], **accuracy).y[:, -1]
    return work, T


@pytest.mark.parametrize(("tau_ms", "Q", "cold_Q"), [(4, 80, 1e9), (1, 90, 10), (2, 0.5, 0.3)])
def test_full_model_against_a_direct_solution(tau_ms, Q, cold_Q):
    erasure = Erasure(tau_ms=tau_ms, Q=Q, cold_Q=cold_Q)
    model = theory.single_erasure(erasure)
    ours = model.work_kT[0], np.interp(2 * tau_ms, model.t_ms, model.temperature)
    assert ours == pytest.approx(solve_directly(erasure), rel=5e-4)


def test_re_model_is_the_se_model_repeated():
    erasure, temperature, work = Erasure(tau_ms=2, Q=20), 1.0, []
    for _ in range(erasure.erasures):
        one = theory.single_erasure(erasure, initial_temperature=temperature)
        temperature = one.end_temperature[0]
        work.append(one.work_sat_kT)
    model = theory.repeated_erasure(erasure)
    assert model.work_kT == pytest.approx(work)
    assert model.work_sat_kT == pytest.approx(np.mean(work[5:]))
    assert model.kinetic_folded_kT == pytest.approx(one.kinetic_folded_kT, rel=1e-3)


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@given(
    st.builds(
        Erasure,
        tau_ms=spread(1e-3, 1e6),
        erasures=st.integers(1, 12),
        X1=spread(0.01, 100),
        relax_ms=st.just(0) | spread(1e-3, 1e4),
        cold_Q=st.none() | spread(0.1, 1e4),
        f0_hz=spread(10, 1e5),
        Q=spread(0.1, 1e6),
    )
)
def test_any_erasure_gives_a_sound_prediction(erasure):
    model = theory.repeated_erasure(erasure)
    assert np.isfinite([*model.work_kT, *model.kinetic_kT]).all()
    assert model.temperature.min() > 0
    assert np.all(np.diff(model.t_ms) > 0)
    assert np.all(np.diff([1, *model.success_rate, 0]) <= 0)
    assert not np.isnan(theory.simple_model(erasure).end_temperature).any()


def test_the_longest_shot_keeps_a_small_curve():
    model = theory.repeated_erasure(Erasure(erasures=100_000))
    assert model.t_ms.size <= 300_000
    assert model.work_kT[-1] == pytest.approx(theory.repeated_erasure(Erasure()).work_kT[-1])


@pytest.mark.parametrize(
    "bad", [{"tau_ms": 0}, {"Q": math.nan}, {"relax_ms": -1}, {"cold_Q": 0}, {"erasures": 1.5}]
)
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Erasure(**bad)
