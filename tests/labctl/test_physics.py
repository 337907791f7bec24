"""The whole path, drivers included, against references. benchmarks/reference.py has full size."""

import math
from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.sequencer.plan import Job
from labctl.storage import StoredRun
from protocols import potential
from tests import reference
from tests.firmware.tools import needs_hdl
from tests.labctl.truth import true_figures

EXAMPLES = Path(__file__).parents[2] / "examples"
SIGMAS = 3.5


@pytest.fixture
def take(tmp_path):
    def take(protocol, shots, Q=90, settings=None, **parameters):
        return labctl.run(
            protocol,
            shots=shots,
            seed=7,
            out=tmp_path / str(len(list(tmp_path.iterdir()))),
            keep="results",
            calibration="nominal",
            progress=False,
            settings={"sim.Q": Q} | (settings or {}),
            **parameters,
        )

    return take


def assert_agrees(results, name, expected, reference_error):
    error = math.hypot(getattr(results, f"{name}_se"), reference_error)
    assert getattr(results, name) == pytest.approx(expected, abs=SIGMAS * error)


def assert_rate_agrees(results, expected, reference_error=0.01):
    error = math.hypot(math.sqrt(expected * (1 - expected) / results.shots), reference_error)
    assert results.success_rate[-1] == pytest.approx(expected, abs=SIGMAS * error)


@pytest.mark.parametrize("row", reference.with_delay(reference.REPEATED), ids=str)
def test_repeated_erasures_match_the_reference(take, row):
    rate, work, kinetic = reference.REPEATED[row]
    results = take("repeated-erasure", 80 if work else 30, tau_ms=row[0], Q=row[1])
    assert_rate_agrees(results, rate)
    if work:
        assert_agrees(results, "work_sat_kT", work, 0.01 * work)
        assert_agrees(results, "kinetic_peak_kT", kinetic, 0.01 * kinetic)


@pytest.mark.parametrize("row", reference.with_delay(reference.SINGLE), ids=str)
def test_single_erasures_match_the_reference(take, row):
    work, kinetic = reference.SINGLE[row]
    tau_ms, Q, relax_ms, _ = row
    results = take(
        "single-erasure", 100 if tau_ms > 10 else 300, Q, tau_ms=tau_ms, relax_ms=relax_ms
    )
    assert_agrees(results, "work_sat_kT", work, 0.01)
    if kinetic:
        assert_agrees(results, "kinetic_peak_kT", kinetic, 0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"tau_ms": 6},
        {"tau_ms": 1, "sim.Q": 10},
        {"tau_ms": 1, "cold_Q": 10},
        {"sim.noise_m_per_rthz": 1e-13},
        {"sim.mode2_weight": 1, "sim.clock_mismatch_ppm": 50, "sim.iq_skew_rad": 0.1},
        {"sim.board_rate_hz": 1e6, "sim.delay_us": 3, "sim.drive_gain": -1},
    ],
    ids=str,
)
def test_the_record_gives_the_true_work_and_kinetic_energy(tmp_path, settings):
    job = Job(
        "repeated-erasure", 12, {"erasures": 16} | settings, None, 3, tmp_path, None, "nominal"
    )
    results, true = true_figures(job)
    assert results.success_rate[-1] == true.success_rate
    for name in ("work_sat_kT", "kinetic_sat_kT", "kinetic_peak_kT"):
        assert getattr(results, name) == pytest.approx(getattr(true, name), rel=0.02)


def paired_difference(results, one, other):
    """Mean and standard error of one - other, per operation of the permanent regime."""
    run = StoredRun(results.directory)
    kept = run.column("success").all(axis=1)
    per_shot = (one(run.column) - other(run.column))[kept, 5:].mean(axis=1)
    return per_shot.mean(), per_shot.std(ddof=1) / math.sqrt(per_shot.size)


@pytest.mark.parametrize("settings", [{"tau_ms": 6}, {"tau_ms": 1, "cold_Q": 10}], ids=str)
def test_the_first_law_holds_with_the_heat_taken_from_the_kinetic_energy(take, settings):
    results = take("repeated-erasure", 100, **settings)
    gap, error = paired_difference(
        results,
        lambda column: column("work_kT") + column("feedback_kT") - column("energy_change_kT"),
        lambda column: column("heat_from_kinetic_kT"),
    )
    assert abs(gap) < SIGMAS * error
    # Delay and damping both cool.
    assert results.feedback_sat_kT < -SIGMAS * results.feedback_sat_kT_se


@pytest.mark.parametrize("tau_ms", reference.COLD)
def test_cold_damping_rescues_fast_erasures(take, tau_ms):
    results = take("repeated-erasure", 100, tau_ms=tau_ms, cold_Q=10)
    assert results.success_rate[-1] >= 0.99
    assert_agrees(results, "work_sat_kT", reference.COLD[tau_ms][1], 0.01)


@pytest.mark.parametrize(
    ("compensated", "temperature"), [(False, reference.DELAY_COOLED_T0), (True, 1.0)]
)
def test_the_lead_cancels_the_cooling_by_the_delay(take, compensated, temperature):
    settings = {"loop.compensate_delay": compensated}
    results = take("equilibrium", 40, settings=settings, X1=1, duration_ms=1000)
    assert_agrees(results, "kinetic_sat_kT", temperature / 2, 0.0025)
    assert results.kinetic_sat_kT_se < 0.015


def test_a_bit_flip_costs_pi_barriers_over_Q(take):
    results = take("bit-flip", 300, Q=30)
    assert results.success_rate[-1] == 1
    # To first order in 1/Q; the next term is a relative -pi/4Q.
    assert_agrees(results, "work_sat_kT", math.pi * 12.5 / 30 * (1 - math.pi / 120), 0)


def test_hysteresis_cools_the_erasure(take):
    cooled = take("hysteresis-erasure", 40, tau_ms=3)
    plain_rate, _, plain_peak = reference.REPEATED[3, 90, 1]
    assert cooled.success_rate[-1] > plain_rate + SIGMAS * cooled.success_rate_se[-1]
    assert cooled.kinetic_peak_kT < plain_peak - SIGMAS * cooled.kinetic_peak_kT_se
    assert cooled.feedback_sat_kT < -SIGMAS * cooled.feedback_sat_kT_se


def test_a_tilted_well_is_filled_as_boltzmann_says(take):
    results = take("tilted-well", 40, 10, {"loop.compensate_delay": True}, duration_ms=500)
    protocol, curves = results.protocol, results.curves
    weights = np.exp(-potential(curves.x, protocol.rest_x0, protocol.rest_x1))
    expected = weights[curves.x > 0].sum() / weights.sum()
    # Stretches of 25 ms are twenty relaxation times long, and so independent.
    right = curves.counts[:, curves.x > 0].sum(axis=1) / results.shots
    stretches = np.array([part.mean() for part in np.array_split(right, 20)])
    assert abs(expected - 0.5) > 0.15
    assert stretches.mean() == pytest.approx(expected, abs=SIGMAS * stretches.std(ddof=1) / 20**0.5)


def test_nestbench_as_a_table_file(take):
    settings = {"sim.f0_hz": 1090, "loop.compensate_delay": True}
    results = take(EXAMPLES / "nestbench25.csv", 600, 7, settings, judge="end", hold_ms=1e3 / 1090)
    assert_rate_agrees(results, 1 - reference.NESTBENCH_ERRORS, 0.005)


def test_too_short_a_wait_shows_in_the_first_erasure(take):
    calm, hurried = (
        take("single-erasure", 40, settings={"run.wait_ms": wait}, relax_ms=0).kinetic_sat_kT
        for wait in (None, 20)
    )
    assert hurried > 3 * calm


@needs_hdl
def test_the_verilog_gives_the_emulators_raw_record_over_45_erasures(tmp_path):
    for board in ("emulator", "hdl"):
        labctl.run(
            "repeated-erasure",
            shots=1,
            seed=5,
            out=tmp_path / board,
            keep="raw",
            calibration="nominal",
            progress=False,
            settings={"sim.board": board, "loop.compensate_delay": True, "loop.hysteresis": 0.01},
            tau_ms=1,
            cold_Q=10,
        )
    emulated, compiled = (
        StoredRun(tmp_path / board).column("raw") for board in ("emulator", "hdl")
    )
    assert np.ptp(emulated[0, 2]) > 10_000
    np.testing.assert_array_equal(emulated, compiled)
