import math
from dataclasses import replace

import numpy as np
import pytest

from protocols.table import table_recipe
from simulator import noise
from simulator.ensemble import simulate
from simulator.ensemble_lean import Trial, play_tables

F0_HZ, Q, STEPS = 1350, 10, 500
PER_MS = math.tau * F0_HZ / 1e3
TIMES = np.array([0, 0.45, 0.55, 1])
ROWS = np.array([[0.3, 4, 0], [0, 0.5, 0], [8, 0.5, 0.1], [8, 1.5, 0.2]])
MIDDLES = (np.arange(STEPS) + 0.5) / STEPS
TABLE = np.array([np.interp(MIDDLES, TIMES, column) for column in ROWS.T]).T
TRIAL = Trial(Q, 0, 0, PER_MS, 0.5 * PER_MS, 5, judged_throughout=True, erasures=1)


def play(trial, tables=(TABLE,), batches=64):
    return play_tables(trial, np.array(tables), batches, noise.new_state(1))


@pytest.mark.parametrize(
    ("keys", "delay_us", "spread"),
    [
        ({}, 0, 1),
        ({"judge": "end"}, 1, 1.5),
        ({"hold_ms": 0}, 15, 1),
        ({"hysteresis": 0.4, "erasures": 2}, 5, 1),
    ],
)
def test_error_and_work_are_those_of_the_whole_engine(keys, delay_us, spread):
    keys = {"hold_ms": 0.5, "judge": "throughout", "hysteresis": 0, "erasures": 1} | keys
    trial = replace(
        TRIAL,
        delay=delay_us * PER_MS / 1e3,
        hysteresis=keys["hysteresis"],
        hold=keys["hold_ms"] * PER_MS,
        judged_throughout=keys["judge"] == "throughout",
        erasures=keys["erasures"],
        spread=spread,
    )
    lean = play(trial)
    protocol = table_recipe("t", TIMES, 1e-3, ROWS).build(keys, f0_hz=F0_HZ, Q=Q)
    if trial.erasures == 2:
        # The lean path draws its targets: half of its shots go 0, 0 and the others 0, 1.
        second = np.flatnonzero(protocol.t_s >= protocol.operations[1].start_s)[1:]
        x0 = protocol.x0.copy()
        x0[second] *= -1
        operations = protocol.operations[0], replace(protocol.operations[1], target=1)
        protocols = [protocol, replace(protocol, x0=x0, operations=operations)]
    else:
        protocols = [protocol]
    whole = [simulate(p, shots=16_384, f0_hz=F0_HZ, Q=Q, delay_us=delay_us) for p in protocols]
    rates = np.array([each.success_rate[-1] for each in whole])
    work = np.average([each.work_sat_kT for each in whole], weights=rates)

    survived = (lean.margin[0] >= 0).all(axis=0) * lean.weight
    share = survived.sum() / lean.weight.sum()
    assert 0.5 < share < 0.995
    assert share == pytest.approx(rates.mean(), abs=5 * whole[0].success_rate_se[-1])
    lean_work = np.average(lean.work[0, -1], weights=survived)
    assert lean_work == pytest.approx(work, abs=5 * whole[0].work_sat_kT_se)


def test_a_table_meets_the_same_noise_whatever_is_played_beside_it():
    trial = replace(TRIAL, erasures=3, delay=0.05)
    alone, among = play(trial, batches=2), play(trial, [TABLE / 2, TABLE], batches=2)
    assert np.array_equal(alone.work[0], among.work[1])
    assert not np.array_equal(alone.work[0], among.work[0])


def test_doing_nothing_fails_every_second_erasure_whatever_came_before():
    rest = np.tile([0.0, 5, 0], (STEPS, 1))
    outcomes = play(replace(TRIAL, erasures=4), [rest], batches=16)
    failed = outcomes.margin[0].reshape(4, -1) < 0
    assert failed.mean(axis=1) == pytest.approx([0.5] * 4, abs=0.03)
    assert (failed[1:] == failed[:-1]).mean(axis=1) == pytest.approx([0.5] * 3, abs=0.03)
    assert not outcomes.work.any()


def test_reach_is_the_share_of_the_nearer_limit():
    rest = np.tile([0.0, 5, 0], (STEPS, 1))
    assert np.allclose(play(replace(TRIAL, drive_limit=20), [rest], 1).reach, 0.25)
    farthest = 10 * play(replace(TRIAL, x_limit=10, drive_limit=20), [rest], 1).reach
    assert farthest.min() > 5 and 6 < farthest.mean() < 7.5
