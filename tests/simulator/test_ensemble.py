import json
import math
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from protocols import Operation, Protocol, potential
from simulator.ensemble import EnsembleError, simulate
from tests.simulator.ensemble_cases import CASES, F0_HZ, built_in, compare

RAD_PER_S = 2 * math.pi * F0_HZ
FAR = 1e6  # a threshold that leaves only the well at -x1


def table(rows_ms, operations_ms=None, rest=(0, 0), **more):
    """Rows of (t_ms, x0, x1, damping), and operations as Operation's fields with times in ms."""
    t_ms, x0, x1, damping = np.array(rows_ms, dtype=float).T
    operations = [
        Operation(start / 1e3, end / 1e3, target, first / 1e3, last / 1e3)
        for start, end, target, first, last in operations_ms or [(0, t_ms[-1], None, 0, 0)]
    ]
    columns = {"t_s": t_ms / 1e3, "x0": x0, "x1": x1, "damping": damping}
    return Protocol(
        name="test", **columns, operations=operations, rest_x0=rest[0], rest_x1=rest[1], **more
    )


def steady(duration_ms, x0=0, x1=0, damping=0, **more):
    return table([(0, x0, x1, damping), (duration_ms, x0, x1, damping)], rest=(x0, x1), **more)


def run(protocol, **settings):
    return simulate(protocol, **{"shots": 1024, "f0_hz": F0_HZ, "Q": 10} | settings)


def assert_near(result, name, expected):
    value, error = getattr(result, name), getattr(result, f"{name}_se")
    assert np.all(np.abs(value - expected) <= 4 * error), (value, error, expected)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_figures(case):
    shots = min(case.shots // 16, 65_536)
    rows = compare(case, shots)
    assert rows and all(row.agrees for row in rows), rows


def test_the_work_of_a_fast_erasure_does_not_depend_on_our_step():
    protocol = built_in("repeated-erasure", tau_ms=2, cold_Q=10, erasures=15)
    coarse, fine = (run(protocol, Q=90, delay_us=1, step_us=step) for step in (1, 0.25))
    error = math.hypot(coarse.work_sat_kT_se, fine.work_sat_kT_se)
    assert abs(coarse.work_sat_kT - fine.work_sat_kT) < 3 * error < 0.02


@pytest.mark.parametrize("step_us", [1, 8])
def test_the_work_of_a_fast_translation_is_the_exact_one(step_us):
    # With 8 us steps, taking the work half a step early or late would be 10 standard errors off.
    duration = 0.4e-3 * RAD_PER_S
    rows = [(0, FAR, 0, 0), (0.4, FAR, 5, 0), (0.8, FAR, 5, 0)]
    protocol = table(rows, [(0, 0.6, None, 0, 0)], rest=(FAR, 0))
    result = run(protocol, Q=1e6, step_us=step_us, shots=65_536)
    assert_near(result, "work_kT", (5 / duration) ** 2 * (1 - math.cos(duration)))


@pytest.mark.parametrize(
    ("x0", "x1", "initial"),
    [(0, 2, "both"), (0.4, 1.5, "both"), (0, -1, "both"), (0, 1, 0), (1, 2, 1)],
)
def test_shots_start_in_equilibrium_and_stay_there(x0, x1, initial):
    protocol, shots = steady(2, x0, x1, initial=initial), 16_384
    result = run(protocol, shots=shots, density_bins=20, density_limit=10)

    def weight(low, high):
        allowed = initial == "both" or (low >= x0) == initial
        return allowed * quad(lambda x: np.exp(-potential(x, x0, x1)), low, high)[0]

    expected = np.array([weight(low, low + 1) for low in result.x_edges[:-1]])
    expected *= shots / expected.sum()
    for row in (0, -1) if initial == "both" else (0,):
        assert np.all(np.abs(result.density[row] * shots - expected) < 4 * np.sqrt(expected) + 2)
        assert abs(result.kinetic_kT[row] - 0.5) < 4 * result.kinetic_kT_se[row]
    assert result.work_kT[0] == 0


@pytest.mark.parametrize("Q", [0.1, 1, 1e6])
def test_equipartition_at_any_friction(Q):
    assert_near(run(steady(5), Q=Q, shots=4096, curve_step_us=1000), "kinetic_kT", 0.5)


def test_jumps_obey_jarzynski_and_belong_to_the_right_operation():
    rows = [(0, 0.3, 1, 0), (1, 0.3, 1, 0), (1, -0.2, 1.4, 0), (2, 0.5, 0.5, 0)]
    whole = table(rows, rest=(0, 1))
    # One shot's work is a run's mean work, so each seed gives one sample.
    work = np.array([run(whole, shots=1, seed=s, step_us=10).work_kT[0] for s in range(400)])
    assert abs(np.exp(-work).mean() - 1) < 4 * np.exp(-work).std() / math.sqrt(work.size)

    x = run(whole, shots=1, curve_step_us=1000).sample_x
    first = potential(x[0], 0.3, 1) - potential(x[0], 0, 1)
    second = potential(x[1], -0.2, 1.4) - potential(x[1], 0.3, 1)
    adjoining = run(table(rows, [(0, 1, None, 0, 0), (1, 2, None, 1, 1)], rest=(0, 1)), shots=1)
    before_a_gap = run(table(rows, [(0, 1, None, 0, 0)], rest=(0, 1)), shots=1)
    assert adjoining.work_kT[0] == pytest.approx(first, abs=1e-5)
    assert before_a_gap.work_kT[0] == pytest.approx(first + second, abs=3e-3)
    assert adjoining.work_kT.sum() == pytest.approx(run(whole, shots=1).work_kT[0], abs=1e-4)


@pytest.mark.parametrize("delay_us", [0, 0.3, 1, 1.7, 4])
def test_the_delay_removes_energy_in_proportion(delay_us):
    # Each late switch costs 2 x1 |v| d, and the mean of |v| over crossings is P(0) T per unit time.
    result = run(steady(10, x1=1), Q=1, delay_us=delay_us, shots=2048)
    at_threshold = math.exp(-0.5) / (math.sqrt(2 * math.pi) * (1 + math.erf(math.sqrt(0.5))))
    expected = -2 * at_threshold * (delay_us * 1e-6 * RAD_PER_S) * (10e-3 * RAD_PER_S)
    # The formula is of first order in omega0 d, which reaches 0.03 here.
    assert result.feedback_kT[0] == pytest.approx(
        expected, rel=2 * delay_us * 1e-6 * RAD_PER_S, abs=4 * result.feedback_kT_se[0]
    )


@pytest.mark.parametrize("delay_us", [0, 60])
def test_damping_cools_with_the_delayed_velocity(delay_us):
    result = run(steady(30, damping=0.02), Q=50, delay_us=delay_us, shots=8192, step_us=4)
    late = result.t_ms > 20
    expected = 0.5 / (1 + 50 * 0.02 * math.cos(delay_us * 1e-6 * RAD_PER_S))
    assert result.kinetic_kT[late].mean() == pytest.approx(
        expected, abs=3 * result.kinetic_kT_se[-1]
    )


@pytest.mark.parametrize("hysteresis", [0.02, -0.02])
def test_hysteresis_exchanges_2_x1_h_at_each_crossing(hysteresis):
    result = run(steady(10, x1=1, hysteresis=hysteresis), Q=2)
    crossings = 10e-3 * RAD_PER_S * math.exp(-0.5) / (math.pi * (1 + math.erf(math.sqrt(0.5))))
    assert result.feedback_kT[0] == pytest.approx(-2 * hysteresis * crossings, rel=0.06)


def test_the_books_balance_with_the_heat_taken_from_kinetic_energy():
    protocol = built_in("repeated-erasure", tau_ms=1, cold_Q=10, erasures=25)
    r = run(protocol, Q=90, delay_us=1, shots=2048)
    assert r.feedback_sat_kT < -1
    balance = r.work_sat_kT + r.feedback_sat_kT - r.energy_change_sat_kT
    assert abs(balance - r.heat_from_kinetic_sat_kT) < 4 * r.heat_sat_kT_se


def test_an_operation_counts_only_after_successes():
    operations = [(0, 1, 1, 1, 1), (1, 2, None, 2, 2), (2, 3, 1, 2, 3), (3, 4, 0, 3, 4)]
    result = run(table([(0, 0, 7, 0), (4, 0, 7, 0)], operations, rest=(0, 7)))
    assert_near(result, "success_rate", np.array([0.5, 0.5, 0.5, 0]))
    assert np.isnan(result.work_kT).tolist() == [False, False, False, True]
    assert np.array_equal(np.isnan(result.kinetic_surviving_kT), result.t_ms >= 3)
    assert np.isfinite(result.kinetic_kT).all()
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert summary["work_kT"] == [0, 0, 0, None]
    assert summary["work_sat_kT"] is summary["kinetic_peak_kT"] is None


def test_throughout_is_stricter_than_an_instant():
    # A free swing keeps its sign for a quarter period from half of the phases where it has it.
    quarter_ms = 250 / F0_HZ
    for window, rate in [((0.5, 0.5), 0.5), ((0.5, 0.5 + quarter_ms), 0.25)]:
        protocol = table([(0, 0, 0, 0), (1, 0, 0, 0)], [(0, 1, 0, *window)])
        assert_near(run(protocol, Q=1e6, shots=8192), "success_rate", rate)


def test_the_errors_match_the_scatter_between_seeds():
    # At high Q a shot's erasures are strongly correlated, which the errors must allow for.
    protocol = built_in("repeated-erasure", tau_ms=3, erasures=12)
    results = [run(protocol, Q=90, shots=256, seed=seed, step_us=8) for seed in range(100)]
    for name in ("work_sat_kT", "kinetic_peak_kT", "success_rate", "work_kT"):
        values = [np.ravel(getattr(result, name))[-1] for result in results]
        errors = [np.ravel(getattr(result, f"{name}_se"))[-1] for result in results]
        assert np.std(values) / np.mean(errors) == pytest.approx(1, abs=3 / math.sqrt(200)), name


def test_the_seed_alone_decides_the_result():
    protocol = built_in("repeated-erasure", tau_ms=1, erasures=3)
    one, three, other = (
        run(protocol, shots=2000, density_bins=30, seed=seed, threads=threads)
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    three = pickle.loads(pickle.dumps(three))
    for item in fields(one):
        np.testing.assert_array_equal(getattr(one, item.name), getattr(three, item.name))
    assert one.work_sat_kT != other.work_sat_kT


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0.0305, 0.1]), st.floats(-8, 8), st.floats(-5, 5)), max_size=6
    ),
    st.integers(1, 300),
    st.floats(0, 5),
)
def test_any_table_gives_finite_figures_that_count_every_shot(moves, shots, delay_us):
    rows = np.array([(0, 0, 2), *moves, (0.1, 0, 2)], dtype=float)
    rows = np.column_stack([rows[:, 0].cumsum(), rows[:, 1:], np.zeros(len(rows))])
    result = run(
        table(rows, rest=(0, 2)), shots=shots, delay_us=delay_us, density_bins=8, density_limit=400
    )
    assert result.density.sum(axis=1) * 100 == pytest.approx(1)
    assert result.success_rate.tolist() == [1]
    assert np.isfinite([result.work_sat_kT, result.heat_sat_kT, *result.kinetic_folded_kT]).all()


def test_progress_is_reported_and_may_stop_the_run():
    seen = []
    run(steady(0.1), shots=600, progress=seen.append)
    assert seen == [256, 512, 600]

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(steady(0.1), shots=10**12, progress=interrupt)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("shots", 0), ("shots", 2.5), ("Q", 0), ("Q", math.nan), ("f0_hz", math.inf),
        ("delay_us", -1), ("delay_us", math.nan), ("delay_us", 1e9), ("step_us", 50),
        ("threads", 0), ("seed", -1), ("density_bins", 10**6),
    ],
)  # fmt: skip
def test_bad_settings_are_refused_by_name(key, value):
    with pytest.raises(EnsembleError, match=key):
        run(steady(1), **{key: value})


def test_protocols_that_cannot_be_simulated_are_refused():
    with pytest.raises(EnsembleError, match="without bound"):
        run(steady(50, damping=-1), shots=1)
    with pytest.raises(EnsembleError, match="shorter than a step"):
        run(steady(1e-4))
    with pytest.raises(EnsembleError, match="no operation"):
        run(replace(steady(1), operations=()))
