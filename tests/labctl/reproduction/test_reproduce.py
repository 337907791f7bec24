import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from labctl.cli import main
from labctl.reporting import page
from labctl.reproduction import comparison, measurements
from labctl.reproduction.comparison import Published, Row
from labctl.reproduction.measurements import Map
from labctl.reproduction.well import invert_histogram
from labctl.sweeping import engines
from protocols import potential
from tests import reference

TINY = replace(
    measurements.QUICK,
    repeated_shots=6,
    well_shots=6,
    single_shots=6,
    single_ensemble_shots=1024,
    map_Q=(4, 12, 36),
    map_tau_ms=(6, 2, 1),
    model_subdivision=1,
)


def test_every_figure_and_the_table(tmp_path, monkeypatch, capsys):
    def planned(protocol, shots, settings, *rest, plan=engines.planned_on_rig):
        return plan(protocol, 160 if settings.get("tau_ms") == 6 else shots, settings, *rest)

    drawn = []
    monkeypatch.setattr(engines, "planned_on_rig", planned)
    monkeypatch.setattr(measurements, "QUICK", TINY)
    monkeypatch.setattr(page, "render", lambda figure: drawn.append(figure) or {"png": b"png"})
    assert main(["reproduce", "--quick", "--json", "--workers=1", f"--out={tmp_path}"]) == 0

    numbers = sorted(int(path.name[3:5]) for path in tmp_path.glob("figures/*"))
    assert numbers == [1, 2, 3, 4, 5, 6, 8, 9, 10]
    assert {int(path.name[3:5]) for path in tmp_path.glob("data/fig*")} == set(numbers)
    origins = [figure.get_suptitle() for figure in drawn]
    assert all("QUICK" in origin for origin in origins)
    assert all("SIMULATED rig" in origin for origin in origins[:7]) and "ensemble" in origins[8]
    assert "DIFFERS" in (tmp_path / "report.html").read_text(encoding="utf-8")

    output = json.loads(capsys.readouterr().out)
    rows = {(row["quantity"], row["source"]): row for row in output["table"]}
    assert len(rows) == len(output["table"])
    frontier = rows["tau at which A = 1, Q 90 (ms)", "simple model"]
    assert frontier["ours"] == pytest.approx(3.46, abs=0.01) and frontier["agrees"] is False
    assert rows["Work, 6 ms, Q 90 (kT)", "RE model"]["agrees"]
    assert rows["Success after 45, 1 ms, Q 90", "simulated rig"]["ours"] == 0
    assert 8 < rows["Q of least work, 2 ms", "ensemble"]["ours"] < 20
    work, feedback, heat, kinetic = (
        rows[f"{name}, 6 ms, Q 90 (kT)", "simulated rig"]["ours"]
        for name in ("Work", "Feedback energy", "Heat", "Peak <K>")
    )
    # 160 shots give each a standard error of 0.035 kT.
    assert (work, kinetic) == pytest.approx(reference.REPEATED[6, 90, 1][1:], abs=0.105)
    assert feedback < -0.05 and work + feedback == pytest.approx(heat, abs=0.03)


@pytest.mark.parametrize("option", ["--seed=-1", "--workers=0", "--out=taken"])
def test_bad_input_is_refused_before_any_run(tmp_path, monkeypatch, option):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken/figures").mkdir(parents=True)
    monkeypatch.delattr(measurements, "measure")
    assert main(["reproduce", option]) == 2


@pytest.mark.parametrize(("x1", "temperature"), [(2, 1), (3, 0.8)])
def test_a_boltzmann_histogram_gives_its_barrier(x1, temperature):
    x = np.linspace(-11, 11, 150)
    counts = np.rint(1e6 * np.exp(-potential(x, 0, x1) / temperature))[None]
    well = invert_histogram(SimpleNamespace(x=x, counts=counts))
    assert well.barrier_kT == pytest.approx(x1**2 / 2 / temperature, rel=1e-3)


def test_the_best_Q_lies_between_grid_points_and_is_reliable():
    Q = np.array([3.0, 9, 27, 81])
    work = np.tile(np.log(Q / 12)[:, None] ** 2, 3)
    success = np.array([[1, 1, 0], [1, 0.5, 0], [1, 0.5, 0], [1, 0.5, 0]])
    best = Map(Q, np.array([3.0, 2, 1]), work, success).best_Q
    assert best == pytest.approx([12, 3, np.nan], nan_ok=True)


def test_a_missing_value_is_a_disagreement():
    rows = [Row("1", "a", Published("low", high=1), "rig", each) for each in (0.5, 2, math.nan)]
    assert [row[-1] for row in comparison.readable(rows).rows] == ["agrees", "DIFFERS", "DIFFERS"]
    assert rows[-1].summary()["ours"] is None
