from pathlib import Path

import numpy as np
import pytest

import labctl
import protocols
from labctl.optimizing import files, shapes
from labctl.optimizing.problem import make_problem
from tests import reference

EXAMPLES = Path(__file__).parents[3] / "examples" / "optimized"
NESTBENCH = {"sim.f0_hz": 1090, "sim.Q": 7, "sim.delay_us": 0}


def problem_of(settings, **ranges):
    ranges = {"x0": None, "x1": None, "damping": None} | ranges
    return make_problem("error", None, ranges, settings, None, None, 1)[0]


@pytest.mark.parametrize("seed", range(8))
def test_any_genes_give_two_files_that_play_alike_within_the_bounds(seed, tmp_path):
    rng = np.random.default_rng(seed)
    x0, x1, damping = np.sort(rng.uniform(-9, 9, (3, 2)))
    keys = {"duration_ms": rng.uniform(0.1, 9), "hold_ms": seed % 3 * 0.7, "erasures": 1 + seed}
    keys |= {"X1": rng.uniform(2, 7), "judge": ["end", "throughout"][seed % 2]}
    problem = problem_of(keys, x0=x0, x1=x1, damping=damping if seed < 4 else None)
    bounds = problem.bounds
    knots = shapes.to_knots(rng.normal(0, 9, 16 * len(bounds.gene_ranges)), bounds)
    assert np.allclose(shapes.to_knots(shapes.to_genes(knots, bounds), bounds), knots)
    times = rng.random(200)
    finer = shapes.halved(knots)
    assert np.allclose(shapes.controls_at(finer, times), shapes.controls_at(knots, times))

    knots = shapes.rounded(knots, bounds)
    for row, (low, high) in zip(knots[1:], bounds.columns, strict=False):
        assert low <= row.min() and row.max() <= high
    (tmp_path / "p.csv").write_bytes(files.table_file(problem, knots))
    (tmp_path / "p.toml").write_bytes(files.protocol_file(problem, knots, seed))
    judged = problem.protocol(knots)
    for name, given in (("p.csv", keys), ("p.toml", {})):
        played = protocols.load(tmp_path / name).build(given, f0_hz=1350, Q=90)
        t_s = times * judged.duration_s
        assert np.allclose(played.at(t_s), judged.at(t_s), atol=1e-3)
        for ours, theirs in zip(played.operations, judged.operations, strict=True):
            assert vars(ours) == pytest.approx(vars(theirs), abs=1e-9)


def test_the_plain_ramps_are_the_published_ones(tmp_path):
    def ramps(keys, lever, shots):
        problem = problem_of(keys | lever)
        (tmp_path / "p.toml").write_bytes(files.protocol_file(problem, problem.ramps, 0))
        return labctl.simulate(tmp_path / "p.toml", shots=shots, seed=1, settings=lever)

    bench = ramps({"duration_ms": 0.458716, "hold_ms": 0.917431, "judge": "end"}, NESTBENCH, 40_000)
    assert 1 - bench.success_rate[0] == pytest.approx(reference.NESTBENCH_ERRORS, abs=0.01)
    paper = ramps({"duration_ms": 2.5}, {"sim.Q": 10}, 20_000)
    assert paper.work_sat_kT == pytest.approx(reference.REPEATED[1, 10, 1][1], abs=0.1)


@pytest.mark.parametrize(
    ("name", "lever", "shots", "most_error", "most_work_kT"),
    [
        ("nestbench25", NESTBENCH, 100_000, 0.00075, np.inf),
        ("least-work", {"sim.Q": 10}, 40_000, 0.001, 1.42),
        ("2ms-cycle", {"sim.Q": 90}, 2000, 0.01, np.inf),
    ],
)
def test_an_example_meets_its_goal(name, lever, shots, most_error, most_work_kT):
    played = labctl.simulate(EXAMPLES / f"{name}.toml", shots=shots, seed=2, settings=lever)
    assert 1 - played.success_rate_high[-1] < most_error
    assert played.work_sat_kT < most_work_kT
