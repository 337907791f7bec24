"""The figures of a sweep, and of one simulation."""

import itertools
from typing import Any

import numpy as np

from labctl.reporting import figures, panels
from labctl.reporting.plotting import Figures
from labctl.reporting.style import new_figure, plain, series_colours, styled
from labctl.reporting.tables import HEADLINES, figure_of
from labctl.sweeping.grid import describe_value, describe_values
from protocols.success import success_interval

_DRAWN = ("success_rate", "work_sat_kT", "heat_sat_kT", "kinetic_peak_kT")


def of_sweep(scan: dict[str, list[Any]], points: list[dict[str, Any]], origin: str) -> Figures:
    """Against the first scanned key, with a line for each combination of the others."""
    (key, values), *others = scan.items()
    combinations = list(itertools.product(*(values for _, values in others)))
    numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values if numeric else [plain(describe_value(value)) for value in values])
    order = np.argsort(x) if numeric else np.arange(x.size)
    with styled():
        figure = new_figure(4.4)
        grid = figure.subplots(2, 2, sharex=True)
        for line, colour in enumerate(series_colours(len(combinations))):
            shown = [points[line + len(combinations) * index] for index in order]
            named = dict(zip(list(scan)[1:], combinations[line], strict=True))
            label = plain(describe_values(named)) if named else None
            for axes, name in zip(grid.flat, _DRAWN, strict=True):
                y, *errors = np.transpose([_with_bars(point, name) for point in shown])
                axes.errorbar(x[order], y, errors, fmt="o-", color=colour, lw=0.8, label=label)
                axes.set_ylabel(HEADLINES[name])
        for axes in grid[-1]:
            axes.set_xlabel(plain(key))
            if numeric and x.max() > 30 * x.min() > 0:
                axes.set_xscale("log")
        panels.legend_below(figure)
        return Figures({"sweep": figure}, origin)


def of_simulation(results: Any) -> Figures:
    """The figures of a run's report that need nothing of a rig."""
    with styled():
        named = {"success": figures.success(results, None)}
        named["energies"] = figures.energies(results, None)
        named["kinetic"] = new_figure(2.8)
        axes = named["kinetic"].subplots()
        curve = results.t_ms, results.kinetic_surviving_kT
        panels.draw_kinetic(axes, *curve, series_colours(1)[0], "Surviving shots")
        panels.draw_equilibrium(axes)
        panels.legend_below(named["kinetic"])
        return Figures(named, "SIMULATED by the ensemble engine")


def _with_bars(point: dict[str, Any], name: str) -> tuple[float, float, float]:
    """A figure, and how far its bar reaches down and up."""
    value, error = figure_of(point, name)
    if name != "success_rate" or np.isnan(value):
        return value, error, error
    low, high = map(float, success_interval(value, point["shots"]))
    return value, value - low, high - value
