"""Single shots, as `Results` hands them out."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import labctl
from protocols import potential
from tests.labctl.quick import quick_run
from tests.labctl.storage.sample import flip_byte

OLD_RUN = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"


@pytest.fixture(scope="module")
def hot(tmp_path_factory):
    """Some shots fail."""
    settings = {"erasures": 6, "tau_ms": 1, "sim.Q": 40}
    return quick_run(tmp_path_factory.mktemp("hot"), 12, settings)


def work_so_far(shot):
    """From the trajectory alone: the change of U at fixed x, from each sample to the next."""
    x, x0, x1 = (shot.x[1:] + shot.x[:-1]) / 2, shot.x0, shot.x1
    return np.r_[0, np.cumsum(potential(x, x0[1:], x1[1:]) - potential(x, x0[:-1], x1[:-1]))]


@pytest.mark.parametrize("kind", ["raw", "decimated", "format 1"])
def test_work_from_a_trajectory_is_the_stored_work(kind, tmp_path):
    results = labctl.load(OLD_RUN) if kind == "format 1" else quick_run(tmp_path, 3, keep=kind)
    stored = labctl.StoredRun(results.directory).column("work_kT")
    for number in range(3):
        shot = results.shot(number)
        np.testing.assert_allclose(shot.work_kT, stored[number], rtol=1e-9)
        ends_ms = [shot.t_ms[0], results.protocol.operations[0].end_s * 1e3 - 0.1, shot.t_ms[-1]]
        by_hand = np.diff(np.interp(ends_ms, shot.t_ms, work_so_far(shot)))
        # The mean of two samples misses (ω0 step)²/8 = 0.23% of a swing, and a ramp's ends are cut.
        np.testing.assert_allclose(by_hand, stored[number], rtol=0.003, atol=0.01)
        slope = np.gradient(shot.x, shot.t_ms * 1e-3 * results.calibration.omega0)
        assert np.std(slope - shot.v) < 0.1


def test_jumps_at_both_ends_lie_within_the_trajectory(tmp_path):
    (tmp_path / "step.csv").write_text("t_ms,x0,x1\n0,0,3\n2,0,3\n")
    options = {"shots": 1, "seed": 1, "calibration": "nominal", "progress": False}
    shot = labctl.run(tmp_path / "step.csv", out=tmp_path / "run", X1=5, **options).shot(0)
    assert shot.x1[[0, 1, -1]].tolist() == [5, 3, 5]
    # Each jump of 2 σ0 is placed up to 8 µs off, in which x moves by 0.07 v.
    assert work_so_far(shot)[-1] == pytest.approx(shot.work_kT[0], abs=0.28 * abs(shot.v).max())


def test_a_run_kept_as_results_has_figures_and_says_why_it_has_no_trajectory(tmp_path):
    results = quick_run(tmp_path, keep="results")
    assert results.per_shot("heat_kT").mean(axis=0) == pytest.approx(results.heat_kT)
    with pytest.raises(labctl.InputError, match=r"kept as 'results'.*--keep decimated"):
        results.shot(0)


def test_the_arrays_give_the_means(hot):
    survived = hot.per_shot("survived")
    assert survived.mean(axis=0).tolist() == hot.success_rate.tolist()
    assert hot.per_shot("work_kT").mean(axis=0, where=survived) == pytest.approx(hot.work_kT)
    assert hot.per_shot("initial_bit").tolist() == [0, 1] * 6


def test_shots_are_picked(hot):
    def numbers(which):
        return [shot.number for shot in hot.iter_shots(which)]

    lost = ~hot.per_shot("success").all(axis=1)
    assert 0 < lost.sum() < 12
    assert numbers("failed") == numbers(lost) == np.flatnonzero(lost).tolist()
    assert sorted(numbers("failed") + numbers("succeeded")) == numbers("all") == list(range(12))
    assert (numbers([3, -1]), numbers([])) == ([3, 11], [])
    assert all(shot.first_failure is not None for shot in hot.iter_shots("failed"))
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(hot)).shot(2)))
    assert again.work_kT.tolist() == hot.shot(2).work_kT.tolist()


def test_bad_picks_are_refused(hot):
    for number in (12, -13, 1.5, "0"):
        with pytest.raises(IndexError, match="the run has 12"):
            hot.shot(number)
    for which in ("lost", [True, False], hot.per_shot("success"), 3):
        with pytest.raises(labctl.InputError):
            hot.iter_shots(which)
    with pytest.raises(labctl.InputError, match="did you mean 'work_kT'"):
        hot.per_shot("work")


def test_a_shot_that_is_left_out_keeps_the_others_numbers(hot, tmp_path):
    run = shutil.copytree(hot.directory, tmp_path / "run")
    flip_byte(run, 0, "shots/decimated", 10)
    results = labctl.analyze(run, skip_corrupt=True)
    work = results.per_shot("work_kT")
    assert np.isnan(work[0]).all() and np.array_equal(work[1:], hot.per_shot("work_kT")[1:])
    assert [shot.number for shot in results.iter_shots()] == list(range(1, 12))
    with pytest.raises(labctl.RunError, match="Shot 0 is corrupt"):
        results.shot(0)
