"""The figures of a report."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from labctl import theory
from labctl.catalogue.labels import Identity, differences
from labctl.reporting import panels
from labctl.reporting.contents import RunContents
from labctl.reporting.style import BLUE, GREY, RED, new_figure, plain, series_colours
from labctl.values.arrays import Floats
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from protocols.success import RARE

ZOOMED_OPERATIONS = 4

_NO_SURVIVOR = "No shot survived this far"
_DRIFT_LABELS = {
    "zero_shift_nm": "Zero of $x$ (nm)",
    "sigma0_nm": r"$\sigma_0$ (nm)",
    "Q": "$Q$",
    "pressure_mbar": "Pressure (mbar)",
}


def trajectory(shot: SingleShot, erasure: theory.Erasure | None) -> Figure:
    """The whole shot; and if it is long, its first operations and its first failure."""
    count, failed = shot.success.size, shot.first_failure
    views = {"a": (0, count - 1, "The whole shot")}
    if count > ZOOMED_OPERATIONS:
        views["b"] = 0, ZOOMED_OPERATIONS - 1, f"The first {ZOOMED_OPERATIONS} operations"
        if failed is not None:
            views["c"] = max(failed - 1, 0), failed, f"Operation {failed + 1} fails"
    figure = new_figure(2.6 if len(views) == 1 else 4.4)
    axes = figure.subplot_mosaic(["a", "a;b", "aaaaa;bbbcc"][len(views) - 1], sharey=True)
    for key, (first, last, title) in views.items():
        panels.draw_trajectory(axes[key], shot, erasure, first, last)
        axes[key].set_title(f"({key}) {title}" if len(views) > 1 else "")
    if "c" in axes:
        axes["c"].set_ylabel("")
    panels.legend_below(figure, columns=6)
    return figure


def density(results: Results) -> Figure:
    operations = results.protocol.operations
    zoomed = len(operations) > ZOOMED_OPERATIONS
    figure = new_figure(3.9 if zoomed else 2.5)
    axes = figure.subplots(1 + zoomed, squeeze=False)[:, 0]
    image = panels.draw_density(axes[0], results.curves)
    if zoomed:
        panels.draw_density(axes[1], results.curves, operations[ZOOMED_OPERATIONS - 1].end_s * 1e3)
        axes[0].set_title("(a) The whole shot")
        axes[1].set_title(f"(b) The first {ZOOMED_OPERATIONS} operations")
    panels.draw_density_scale(figure, image, axes)
    return figure


def success(results: Results, model: theory.Prediction | None) -> Figure:
    """Failures too rare to see there are shown beside it, as an error rate."""
    figure = new_figure(2.5)
    rare = bool(1 - results.success_rate[-1] < RARE and results.shots > 1 / RARE)
    axes = figure.subplots(1, 1 + rare, squeeze=False)[0]
    panels.draw_success(axes[0], results, BLUE, "This run")
    if rare:
        panels.draw_error_rate(axes[1], results, BLUE, "This run")
    if model:
        panels.draw_model_per_operation(axes[0], model.success_rate, RED, "RE model")
    if model or rare:
        panels.legend_below(figure)
    return figure


def kinetic(run: RunContents) -> Figure:
    results, erasure, model = run.results, run.erasure, run.model
    figure, curves = new_figure(2.8), results.curves
    axes = figure.subplots()
    if results.success_rate[-1] < 1:
        panels.draw_kinetic(axes, curves.t_ms, curves.kinetic_kT, GREY, "All shots")
    panels.draw_kinetic(axes, curves.t_ms, curves.kinetic_surviving_kT, BLUE, "Surviving shots")
    panels.draw_equilibrium(axes)
    if model:
        panels.draw_model_kinetic(axes, model, "RE model")
    if erasure and np.nanmax(curves.kinetic_kT) > erasure.barrier_kT / 2:
        panels.draw_level(axes, erasure.barrier_kT, "Barrier", ":")
    axes.set_ylim(bottom=0)
    panels.legend_below(figure)
    return figure


def saturation(run: RunContents) -> Figure:
    figure, results = new_figure(2.8), run.results
    axes = figure.subplots()
    panels.draw_saturation(axes, results, run.erasure, run.model)
    panels.draw_equilibrium(axes)
    panels.say_if_empty(axes, results.kinetic_folded_kT, _NO_SURVIVOR)
    axes.set(xlim=(0, results.fold_t_ms[-1] + results.fold_t_ms[0]), ylim=(0, None))
    panels.legend_below(figure, columns=6)
    return figure


def energies(results: Results, model: theory.Prediction | None) -> Figure:
    figure = new_figure(2.8)
    axes = figure.subplots()
    panels.draw_ledger(axes, results, model)
    panels.say_if_empty(axes, results.work_kT, _NO_SURVIVOR)
    panels.legend_below(figure)
    return figure


def drift(facts: dict[str, Floats]) -> Figure:
    figure = new_figure(3.2)
    minutes = facts["elapsed_rig_time_s"] / 60
    grid = figure.subplots(2, 2, sharex=True)
    for axes, (name, label) in zip(grid.flat, _DRIFT_LABELS.items(), strict=True):
        axes.plot(minutes, facts[name], ".-" if minutes.size < 50 else "-", color=BLUE)
        axes.set_ylabel(label)
        panels.say_if_empty(axes, facts[name], "Not recorded")
    for axes in grid[-1]:
        axes.set_xlabel("Rig time (min)")
    return figure


def compared_operations(runs: Sequence[RunContents]) -> Figure:
    figure = new_figure(4.4 + _legend_height_in(runs))
    success_axes, *energy_axes = figure.subplots(2, 2).flat
    for run, colour, label in _series(runs):
        panels.draw_success(success_axes, run.results, colour, label)
        for axes, name in zip(energy_axes, panels.ENERGY_TITLES, strict=True):
            panels.draw_energy(axes, run.results, name, colour, label)
        if model := run.model:
            panels.draw_model_per_operation(success_axes, model.success_rate, colour, None)
            panels.draw_model_per_operation(energy_axes[0], model.work_kT, colour, None)
    panels.legend_below(figure, columns=2)
    return figure


def compared_kinetics(runs: Sequence[RunContents]) -> Figure:
    figure = new_figure(4.4 + _legend_height_in(runs))
    whole, folded = figure.subplots(2)
    for run, colour, label in _series(runs):
        curves = run.results.curves
        panels.draw_kinetic(whole, curves.t_ms, curves.kinetic_surviving_kT, colour, label)
        panels.draw_folded(folded, run.results, colour, label)
        if model := run.model:
            folded.plot(model.fold_t_ms, model.kinetic_folded_kT, "--", color=colour, linewidth=0.7)
    for axes, title in ((whole, "(a) Surviving shots"), (folded, "(b) Saturation profile")):
        axes.set(title=title, ylim=(0, None))
    panels.legend_below(figure, columns=2)
    return figure


def _series(runs: Sequence[RunContents]) -> list[tuple[RunContents, str, str]]:
    """Each run with its colour, and with all that tells it from the others."""
    labels = []
    _, rests = differences([Identity.of(run.results) for run in runs])
    for number, (run, rest) in enumerate(zip(runs, rests, strict=True), 1):
        results = run.results
        marks = ["simulated"] * results.simulated + ["incomplete"] * (not results.complete)
        text = ": ".join(filter(None, [results.name, rest])) or run.name
        text = f"{number}: {text} ({', '.join(marks)})" if marks else f"{number}: {text}"
        labels.append("\n".join(map(plain, textwrap.wrap(text, 56))))
    return list(zip(runs, series_colours(len(runs)), labels, strict=True))


def _legend_height_in(runs: Sequence[RunContents]) -> float:
    return 0.16 * ((sum(1 + label.count("\n") for *_, label in _series(runs)) + 1) // 2)
