from dataclasses import replace

import numpy as np
import pytest

from labctl import theory
from labctl.errors import InputError
from labctl.theory import Erasure
from protocols import Protocol, load
from simulator.ensemble import simulate

LEVER = {"f0_hz": 1350, "Q": 90}


def build(name="repeated-erasure", **values):
    return load(name).build(values, **LEVER)


def test_erasures_are_recognised_by_what_they_play():
    single = Erasure(tau_ms=5, erasures=1, relax_ms=20)
    assert theory.erasure_of(build("single-erasure"), **LEVER) == single
    assert theory.erasure_of(build("hysteresis-erasure", hysteresis=0), **LEVER) == Erasure()
    stored = Protocol.from_dict(replace(build(cold_Q=10), name="mine").to_dict())
    assert theory.erasure_of(stored, **LEVER) == Erasure(cold_Q=10)


def test_other_protocols_get_no_prediction_and_no_warning():
    fast = build(tau_ms=1)
    for protocol in (
        build("equilibrium"),
        build("hysteresis-erasure", tau_ms=1),
        replace(fast, x1=fast.x1 * 0.9),
        replace(fast, parameters=fast.parameters | {"tau_ms": "soon"}),
    ):
        assert theory.predict(protocol, **LEVER) is None
        assert theory.divergence_warning(protocol, **LEVER) is None


@pytest.mark.parametrize("values", [{}, {"tau_ms": 4, "relax_ms": 5}, {"cold_Q": 10}])
def test_the_prediction_follows_the_ensemble(values):
    protocol = build(erasures=15, **values)
    model = theory.predict(protocol, **LEVER)
    run = simulate(protocol, shots=4096, step_us=4, **LEVER)
    assert model.t_ms[-1] == pytest.approx(protocol.duration_s * 1e3, abs=0.05)
    assert model.work_sat_kT == pytest.approx(run.work_sat_kT, rel=0.05)
    assert model.kinetic_peak_kT == pytest.approx(run.kinetic_peak_kT, rel=0.05)
    ratio = np.interp(run.t_ms, model.t_ms, model.kinetic_kT) / run.kinetic_surviving_kT
    assert np.median(np.abs(ratio - 1)) < 0.05


def test_the_warning_names_the_frontier():
    warning = theory.divergence_warning(build(tau_ms=2), **LEVER)
    assert "A = 1.24" in warning
    assert "3.46" in warning


@pytest.mark.parametrize(
    "values", [{"tau_ms": 4}, {"tau_ms": 2, "cold_Q": 10}, {"tau_ms": 2, "erasures": 1}]
)
def test_no_warning_for_a_shot_that_stays_cool(values):
    assert theory.divergence_warning(build(**values), **LEVER) is None


def test_the_best_q_is_in_the_papers_range():
    chart = theory.cost_map(np.geomspace(2, 100, 30), [1, 2, 4, 6])
    assert np.all((chart.best_Q >= 9.5) & (chart.best_Q <= 20))
    assert chart.speed == pytest.approx([0.589, 0.295, 0.147, 0.098], abs=1e-3)
    assert chart.success[-1, 0] < 0.99 < chart.success[chart.Q <= 20].min()


def test_fit_recovers_q_from_a_simulation():
    run = simulate(build(erasures=12), shots=2048, f0_hz=1350, Q=70, step_us=4)
    kinetic = np.where(run.t_ms < 150, run.kinetic_surviving_kT, np.nan)
    assert (
        pytest.approx(70, 0.04) == theory.fit_Q(Erasure(erasures=12), run.t_ms, kinetic).erasure.Q
    )


def test_fit_refuses_what_it_cannot_fit():
    with pytest.raises(InputError, match="no kinetic energy"):
        theory.fit_Q(Erasure(), [1, -1], [np.nan, 1])
    with pytest.raises(InputError, match="no Q within"):
        theory.fit_Q(Erasure(), [100, 200], [50, 50])
