"""The paper's figures, under its own numbers. The trajectory of Fig. 3 is a report's."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullFormatter

from labctl import theory
from labctl.reporting import panels
from labctl.reporting.style import (
    BLUE,
    ENERGY_UNIT,
    INK,
    POSITION,
    PURPLE,
    RED,
    new_figure,
    series_colours,
)
from labctl.reproduction.measurements import (
    CONVERGING_MS,
    Q_AT_TAU_MS,
    RELIABLE,
    Map,
    Measurements,
    model_of,
)
from labctl.reproduction.well import ImpliedPotential
from labctl.values.arrays import Floats

_COLOURS = dict(zip(Q_AT_TAU_MS, series_colours(len(Q_AT_TAU_MS)), strict=True))
_WORK_TICKS_KT = (0.8, 1, 1.5, 2, 3, 4, 5)
_UNRELIABLE = "#d9d9d9"
_OUTLINE = withStroke(linewidth=2.4, foreground=INK)


def double_well(well: ImpliedPotential) -> Figure:
    figure = new_figure(3.0, 4.5)
    axes = figure.subplots()
    x = np.linspace(-8, 8, 801)
    axes.plot(well.x, well.potential_kT, "o", color=BLUE, label=r"$-\ln P(x)$")
    label = rf"Two parabolas: barrier {well.barrier_kT:.2f} $k_\mathrm{{B}}T_0$"
    axes.plot(x, well.fitted_kT(x), "--", color=RED, label=label)
    axes.set(xlim=(-8, 8), ylim=(-0.4, 9), xlabel=POSITION, ylabel=f"$U$ {ENERGY_UNIT}")
    panels.legend_below(figure)
    return figure


def single_erasure(data: Measurements) -> Figure:
    figure = new_figure(3.0)
    axes = figure.subplots()
    curves, ensemble, model = data.single.curves, data.single_ensemble, model_of(data.single)
    panels.draw_phases(axes, model.erasure, 1)
    panels.draw_kinetic(axes, curves.t_ms, curves.kinetic_kT, BLUE, "Simulated rig")
    panels.draw_kinetic(axes, ensemble.t_ms, ensemble.kinetic_kT, PURPLE, "Ensemble engine")
    panels.draw_model_kinetic(axes, model, "SE model")
    panels.draw_equilibrium(axes)
    panels.draw_level(axes, 1, "Adiabatic limit", ":")
    axes.set_ylim(0.4, 1.08)
    panels.legend_below(figure, columns=4)
    return figure


def success_and_density(data: Measurements) -> Figure:
    figure = new_figure(7.6)
    rates, *densities = figure.subplots(
        1 + len(data.repeated), height_ratios=[2.3] + [1] * len(data.repeated)
    )
    for letter, axes, (tau_ms, results) in zip(
        "bcdef", densities, data.repeated.items(), strict=True
    ):
        panels.draw_success(rates, results, _COLOURS[tau_ms], f"{tau_ms} ms")
        image = panels.draw_density(axes, results.curves)
        axes.set(title=f"({letter}) {_name(tau_ms)}", xlabel="")
    densities[-1].set_xlabel("$t$ (ms)")
    rates.set(title="(a) Success rate", xlabel="Erasure")
    panels.draw_density_scale(figure, image, densities, aspect=45)
    legend = rates.legend(
        title=r"$\tau$", loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1
    )
    legend.set_in_layout(False)  # it fits above the colour scale
    return figure


def kinetic_at_every_speed(data: Measurements) -> Figure:
    figure = new_figure(3.6)
    axes = figure.subplots()
    for tau_ms, results in data.repeated.items():
        erasure = model_of(results).erasure
        label = f"{_name(tau_ms)}: $A$ = {theory.simple_model(erasure).A:.2f}"
        curves = results.curves
        panels.draw_kinetic(axes, curves.t_ms, curves.kinetic_kT, _COLOURS[tau_ms], label)
    panels.draw_equilibrium(axes)
    panels.draw_level(axes, erasure.barrier_kT, "Barrier", ":")
    axes.set_yscale("log")
    axes.set_yticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
    panels.legend_below(figure, columns=4)
    return figure


def work(data: Measurements) -> Figure:
    figure = new_figure(3.0)
    pair = figure.subplots(1, 2, sharey=True)
    for letter, axes, tau_ms in zip("ab", pair, CONVERGING_MS, strict=True):
        results = data.repeated[tau_ms]
        panels.draw_ledger(axes, results, model_of(results))
        axes.set(title=f"({letter}) {_name(tau_ms)}", xlabel="Erasure")
    pair[0].set_ylabel(f"Energy per erasure {ENERGY_UNIT}")
    pair[1].set_ylabel("")
    panels.legend_below(figure)
    return figure


def saturation(data: Measurements, fitted: dict[int, theory.Prediction | None]) -> Figure:
    figure = new_figure(5.0)
    grid = figure.subplots(2, 2, sharey=True, width_ratios=[1.7, 1])
    for letters, (whole, folded), tau_ms in zip(("ab", "cd"), grid, CONVERGING_MS, strict=True):
        results = data.repeated[tau_ms]
        model, curves = fitted[tau_ms] or model_of(results), results.curves
        panels.draw_kinetic(
            whole, curves.t_ms, curves.kinetic_surviving_kT, BLUE, "Surviving shots"
        )
        panels.draw_model_kinetic(whole, model, "RE model")
        panels.draw_saturation(folded, results, model.erasure, model)
        panels.draw_equilibrium(whole)
        whole.set_title(f"({letters[0]}) {_name(tau_ms)}; model at $Q$ = {model.erasure.Q:.1f}")
        folded.set(title=f"({letters[1]}) Saturation profile", ylabel="")
    panels.legend_below(figure, columns=6)
    return figure


def predicted_success(predictions: dict[int, Floats]) -> Figure:
    figure = new_figure(3.0, 4.5)
    axes = figure.subplots()
    for tau_ms, rates in predictions.items():
        panels.draw_model_per_operation(axes, rates, _COLOURS[tau_ms], f"{tau_ms} ms")
    panels.label_success(axes)
    axes.set_xlabel("Erasure")
    figure.legend(title=r"$\tau$", loc="outside right center")
    return figure


def cost_maps(data: Measurements) -> Figure:
    figure = new_figure(3.9)
    pair = figure.subplots(1, 2, sharex=True, sharey=True)
    _draw_map(pair[0], data.model_map, "(a) RE model", "-")
    mesh = _draw_map(pair[1], data.simulated_map, "(b) Ensemble engine", "o-")
    pair[0].set_ylabel("Quality factor $Q$")
    label = f"Work per erasure {ENERGY_UNIT}"
    scale = figure.colorbar(
        mesh, ax=pair, label=label, ticks=_WORK_TICKS_KT, format="%g", extend="max", pad=0.02
    )
    scale.minorticks_off()
    key = [
        Line2D([], [], color="white", path_effects=[_OUTLINE], label="$Q$ of least work"),
        Line2D([], [], color=RED, linestyle="--", label="The paper's best $Q$: 10 to 20"),
        Patch(color=_UNRELIABLE, label=f"Success per erasure below {RELIABLE:.0%}"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=3)
    return figure


def _draw_map(axes: Axes, found: Map, title: str, line: str) -> QuadMesh:
    speed = found.speed
    axes.set(xscale="log", yscale="log", facecolor=_UNRELIABLE)
    mesh = axes.pcolormesh(
        _log_edges(speed),
        _log_edges(found.Q),
        np.ma.masked_where(found.success < RELIABLE, found.work_kT),
        cmap="viridis",
        norm=LogNorm(np.log(2), _WORK_TICKS_KT[-1]),
        rasterized=True,
    )
    for Q in (10, 20):
        axes.axhline(Q, color=RED, linestyle="--", linewidth=0.9)
    axes.plot(speed, found.best_Q, line, color="white", path_effects=[_OUTLINE])
    axes.set(title=title, xlabel=r"Speed $v_1$ ($\sigma_0\omega_0$)")

    # Speed and tau are inversely proportional, so one function maps either to the other.
    def other(value: Floats) -> Floats:
        return speed[0] * found.tau_ms[0] / np.maximum(value, 1e-9)

    top = axes.secondary_xaxis("top", functions=(other, other))  # type: ignore[arg-type]
    top.set_xlabel(r"$\tau$ (ms)")
    for axis, ticks in (
        (axes.xaxis, [0.05, 0.1, 0.2, 0.5]),
        (axes.yaxis, [2, 5, 10, 20, 50, 100, 200]),
        (top.xaxis, [1, 2, 4, 6, 10]),
    ):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlim=(speed[0], speed[-1]), ylim=(found.Q[0], found.Q[-1]))
    return mesh


def _log_edges(centres: Floats) -> Floats:
    logs = np.log(centres)
    wider = np.concatenate([[2 * logs[0] - logs[1]], logs, [2 * logs[-1] - logs[-2]]])
    return np.exp((wider[1:] + wider[:-1]) / 2)


def _name(tau_ms: int) -> str:
    return rf"$\tau$ = {tau_ms} ms, $Q$ = {Q_AT_TAU_MS[tau_ms]:g}"
