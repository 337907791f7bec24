"""What results, calibrations and sweeps show of themselves."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl.reporting import figures
from labctl.reporting.distributions import count_distributions
from labctl.values.results import Note
from tests.labctl.quick import QUICK


def test_the_distributions_count_every_surviving_operation(stored):
    found = count_distributions(stored.reader, stored.protocol)
    for name in ("work", "heat"):
        values = stored.per_shot(f"{name}_kT")
        for group, part in (("first", values[:, 0]), ("sat", values[:, 5:])):
            expected = np.histogram(part, found.edges_kT[name], density=True)[0]
            assert found.density((name, group)) == pytest.approx(expected)
            assert found.counts[name, group].sum() == part.size


def test_plot_gives_the_reports_figures_to_restyle(stored):
    drawn = stored.plot()
    assert {"trajectory", "energies", "distributions", "drift"} <= drawn.keys()
    assert {figure.get_suptitle() for figure in drawn.values()} == {"SIMULATED"}
    (axes,) = drawn["energies"].axes
    assert list(axes.containers[0].lines[0].get_ydata()) == list(stored.work_kT)
    before = drawn["energies"]._repr_png_()
    axes.set_ylim(-9, 9)
    assert drawn["energies"]._repr_png_() != before


def test_results_that_are_not_stored_plot_what_they_have(stored):
    drawn = replace(stored, directory=None, reader=None).plot()
    assert list(drawn) == ["density", "success", "kinetic", "saturation", "energies"]


def test_rare_failures_are_drawn_as_an_error_rate():
    ideal = labctl.simulate("repeated-erasure", shots=500, seed=1, progress=False, settings=QUICK)
    assert figures.success(ideal, None).axes[1].get_yscale() == "log"
    assert "error rate below 0.0074" in ideal._repr_html_()
    assert "sim.Q=10" in ideal.label
    assert ideal.to_xarray()["density"].dims == ("t_ms", "x")


def test_jupyter_shows_a_users_text_as_text(stored):
    page = replace(stored, name="<i>", notes=(Note("", "<script>"),))._repr_html_()
    assert "<i>" not in page and "<script" not in page and "&lt;script&gt;" in page
    assert "SIMULATED" in page and "100% (86 to 100)" in page
    assert "Quality factor Q" in stored.calibration._repr_html_()


def test_arrays_come_labelled_and_with_units(stored, tmp_path, monkeypatch):
    data = stored.to_xarray()
    assert data["shot_work_kT"].mean("shot").values == pytest.approx(stored.work_kT)
    units = [data[name].attrs["units"] for name in ("work_kT", "t_ms", "x", "density")]
    assert units == ["kT", "ms", "sigma0", "1/sigma0"]
    assert stored.shot(0).to_xarray()["x1"].sel(t_ms=2, method="nearest") < 0.05
    assert stored.calibration.to_xarray()["f0_hz"].attrs["units"] == "Hz"
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(labctl.InputError, match=r"labctl\[xarray\]"):
        stored.to_xarray()


def test_a_sweep_shows_itself(tmp_path):
    scan = {"tau_ms": [2, 1], "sim.Q": [5, 10, 20]}
    options = {"shots": 100, "workers": 1, "progress": False, "relax_ms": 0}
    found = labctl.sweep("single-erasure", scan, out=tmp_path, **options)
    work = found.to_xarray()["work_sat_kT"].sel({"sim.Q": 20, "tau_ms": [1, 2]})
    line = found.plot()["sweep"].axes[1].containers[2]
    assert line.get_label() == "sim.Q=20"
    assert list(line.lines[0].get_ydata()) == list(work) == list(found["work_sat_kT"][::-1, 2])
    assert found._repr_html_().count("<tr>") == 7
