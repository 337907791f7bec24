"""What goes on one pair of axes. Reports and the reproduction of the paper are made of these."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from labctl.reporting.style import (
    BLUE,
    ENERGY_UNIT,
    GREEN,
    GREY,
    INK,
    KINETIC,
    ORANGE,
    POSITION,
    RED,
    TIME,
)
from labctl.theory import Erasure, Prediction
from labctl.values.arrays import Floats
from labctl.values.curves import Curves
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from protocols.regime import FIRST_SATURATED

ENERGY_TITLES = {"work": "Work", "heat": "Heat to the bath", "feedback": "Feedback energy"}
MOST_CURVE_POINTS = 10_000
MOST_DENSITY_COLUMNS = 1500
MOST_SAMPLES = 65_536

_MOST_MARKERS = 120
_RANKS = (("o", 0.0), ("s", 0.1), ("D", -0.1))
_MOST_SHADED_ERASURES = 60
_BRIGHTEST_DENSITY = 0.45
"""Per sigma0: a little above the top of a single well's Gaussian."""


def samples(shot: SingleShot, start: int, stop: int) -> tuple[Floats, Floats, Floats, Floats]:
    """t_ms, x, x0 and x1 of a stretch. Of a very long one, evenly spaced picks."""
    picks = slice(start, stop, 1 + (stop - start) // MOST_SAMPLES)
    x0, x1, _ = shot.protocol.at(shot.t_ms[picks] * 1e-3)
    return shot.t_ms[picks], shot.x[picks], x0, x1


def thinned(values: Any, most: int) -> Floats:
    """Means over equal blocks along the first axis, so that at most `most` remain."""
    starts = np.arange(0, len(values), -(-len(values) // most))
    sizes = np.diff(starts, append=len(values)).reshape(-1, *[1] * (np.ndim(values) - 1))
    return np.add.reduceat(values, starts, dtype=float) / sizes


def legend_below(figure: Figure, *axes: Axes, columns: int = 5) -> None:
    """One entry for each distinct label, where it hides no data."""
    entries = {
        label: handle
        for each in axes or figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    # Data with error bars would come last.
    entries = dict(sorted(entries.items(), key=lambda entry: not isinstance(entry[1], Container)))
    if entries:
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        for handle in legend.legend_handles:
            if isinstance(handle, Line2D):
                handle.set_linewidth(max(handle.get_linewidth(), 1.0))


def draw_level(axes: Axes, value: float, label: str, style: str = "--") -> None:
    axes.axhline(value, color=INK, linewidth=0.6, linestyle=style, label=label, zorder=1.5)


def draw_equilibrium(axes: Axes) -> None:
    draw_level(axes, 0.5, r"Equilibrium, $k_\mathrm{B}T_0/2$")


def draw_landauer(axes: Axes) -> None:
    draw_level(axes, float(np.log(2)), "ln 2", ":")


def draw_phases(axes: Axes, erasure: Erasure, count: int) -> None:
    """Shade each merge and each translation."""
    if count > _MOST_SHADED_ERASURES:
        return
    starts = np.arange(count) * erasure.period_ms
    later = erasure.tau_ms + erasure.relax_ms
    for label, offset, colour in (("Merge", 0, RED), ("Translate", later, GREEN)):
        axes.broken_barh(
            [(start + offset, erasure.tau_ms) for start in starts],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            facecolor=colour,
            alpha=0.12,
            label=label,
            zorder=0,
        )


def draw_trajectory(
    axes: Axes, shot: SingleShot, erasure: Erasure | None, first: int, last: int
) -> None:
    """Operations `first` to `last`, counted from 0."""
    operations = shot.protocol.operations
    span_ms = operations[first].start_s * 1e3, operations[last].end_s * 1e3
    t_ms, x, x0, x1 = samples(shot, *np.searchsorted(shot.t_ms, span_ms))
    width = 0.3 if span_ms[1] - span_ms[0] > 100 else 0.7
    if erasure:
        draw_phases(axes, erasure, erasure.erasures)
    axes.plot(t_ms, x0, color=GREY, linewidth=width, label="Threshold $x_0$")
    axes.plot(t_ms, np.where(x >= x0, x1, -x1), color=ORANGE, linewidth=width, label="Well centre")
    axes.plot(t_ms, x, color=BLUE, linewidth=width, label="$x$")
    if shot.first_failure is not None and first <= shot.first_failure <= last:
        failed = operations[shot.first_failure]
        at_ms = (failed.judge_from_s + failed.judge_until_s) * 500
        mark: dict[str, Any] = {"color": RED, "markersize": 5, "clip_on": False, "zorder": 5}
        axes.plot(
            at_ms, 1, "v", transform=axes.get_xaxis_transform(), label="First failure", **mark
        )
    axes.set(xlim=span_ms, xlabel=TIME, ylabel=POSITION)


def draw_density(axes: Axes, curves: Curves, until_ms: float | None = None) -> AxesImage:
    """P(x,t), on a square-root scale that shows the tails."""
    points = curves.t_ms.size if until_ms is None else np.searchsorted(curves.t_ms, until_ms) + 1
    half_bin = (curves.x[1] - curves.x[0]) / 2
    edges = curves.x[0] - half_bin, curves.x[-1] + half_bin
    return draw_density_map(axes, curves.density[:points], curves.t_ms[:points][-1], edges)


def draw_density_map(
    axes: Axes, density: ArrayLike, until_ms: float, edges: tuple[float, float]
) -> AxesImage:
    """`density` has a row for each time from 0 to `until_ms`, and bins of x between `edges`."""
    image = axes.imshow(
        thinned(density, MOST_DENSITY_COLUMNS).T,
        extent=(0, max(until_ms, 1e-3), *edges),
        origin="lower",
        aspect="auto",
        cmap="magma",
        norm=PowerNorm(0.5, 0, _BRIGHTEST_DENSITY),
    )
    axes.set(xlabel=TIME, ylabel=POSITION)
    return image


def draw_density_scale(figure: Figure, image: AxesImage, axes: Any, aspect: float = 25) -> None:
    label, ticks = r"$P(x,t)$ ($1/\sigma_0$)", [0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4]
    figure.colorbar(
        image,
        ax=axes,
        label=label,
        ticks=ticks,
        format="%g",
        pad=0.015,
        aspect=aspect,
        extend="max",
    )


def draw_per_operation(
    axes: Axes, values: Floats, errors: Floats, colour: str, label: str, rank: int = 0
) -> None:
    """Series of different `rank` get their own marker, and stand a little apart."""
    marker, shift = _RANKS[rank]
    numbers = np.arange(1, values.size + 1) + shift
    if values.size <= _MOST_MARKERS:
        axes.errorbar(
            numbers, values, errors, fmt=marker, color=colour, elinewidth=0.6, label=label, zorder=3
        )
    else:
        draw_band(axes, numbers, values, errors, colour, label)
    _number_operations(axes, values.size)


def draw_model_per_operation(axes: Axes, values: Floats, colour: str, label: str | None) -> None:
    numbers = np.arange(1, values.size + 1) if values.size > 1 else np.array([0.7, 1.3])
    line = np.broadcast_to(values, numbers.shape)
    axes.plot(numbers, line, "--", color=colour, label=label, zorder=2.5)
    _number_operations(axes, values.size)


def draw_success(axes: Axes, results: Results, colour: str, label: str) -> None:
    draw_per_operation(axes, results.success_rate, _success_bars(results), colour, label)
    label_success(axes)


def draw_error_rate(axes: Axes, results: Results, colour: str, label: str) -> None:
    """On a log scale. Until a shot fails there is only an upper limit."""
    rate, limit = 1 - results.success_rate, 1 - results.success_rate_low
    if rate.any():
        bars = _success_bars(results)[::-1]
        draw_per_operation(axes, np.where(rate > 0, rate, np.nan), bars, colour, label)
    if not rate.all():
        numbers = np.flatnonzero(rate == 0) + 1
        axes.plot(numbers, limit[rate == 0], "v", color=GREY, label="No failure: upper limit")
    _number_operations(axes, rate.size)
    axes.set(yscale="log", ylabel="Error rate", ylim=(0.01 / results.shots, 3 * limit.max()))


def _success_bars(results: Results) -> Floats:
    rate = results.success_rate
    return np.array([rate - results.success_rate_low, results.success_rate_high - rate])


def label_success(axes: Axes) -> None:
    axes.set(ylim=(-0.03, 1.03), ylabel="Success rate")


def draw_energy(
    axes: Axes, results: Results, name: str, colour: str, label: str, rank: int = 0
) -> None:
    """`name` is a key of ENERGY_TITLES."""
    values, errors = getattr(results, f"{name}_kT"), getattr(results, f"{name}_kT_se")
    draw_per_operation(axes, values, errors, colour, label, rank)
    axes.set_ylabel(f"{ENERGY_TITLES[name]} {ENERGY_UNIT}")


def draw_ledger(axes: Axes, results: Results, model: Prediction | None) -> None:
    """Work, heat and the feedback's energy together."""
    for rank, (name, title) in enumerate(ENERGY_TITLES.items()):
        draw_energy(axes, results, name, (BLUE, ORANGE, GREEN)[rank], title, rank)
    if model:
        draw_model_per_operation(axes, model.work_kT, RED, "Work, RE model")
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    protocol = results.protocol
    if protocol.initial == "both" and protocol.operations[0].target is not None:  # a bit is erased
        draw_landauer(axes)
    axes.set_ylabel(f"Energy per operation {ENERGY_UNIT}")


def draw_band(axes: Axes, x: Any, values: Floats, errors: Floats, colour: str, label: str) -> None:
    """A curve, shaded to its errors: one row of them, or one downwards and one upwards."""
    down, up = np.broadcast_to(errors, (2, values.size))
    x, values, down, up = (thinned(each, MOST_CURVE_POINTS) for each in (x, values, down, up))
    axes.fill_between(x, values - down, values + up, color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, values, color=colour, label=label)


def draw_kinetic(axes: Axes, t_ms: Floats, kinetic_kT: Floats, colour: str, label: str) -> None:
    t_ms, kinetic_kT = thinned(t_ms, MOST_CURVE_POINTS), thinned(kinetic_kT, MOST_CURVE_POINTS)
    axes.plot(t_ms, kinetic_kT, color=colour, linewidth=0.8, label=label)
    axes.update_datalim([(0, 0)], updatey=False)
    axes.set(xlabel=TIME, ylabel=KINETIC, xmargin=0)


def draw_model_kinetic(axes: Axes, model: Prediction, label: str) -> None:
    # Its points lie close enough to be thinned like a record's.
    curve = (thinned(each, MOST_CURVE_POINTS) for each in (model.t_ms, model.kinetic_kT))
    axes.plot(*curve, color=RED, linewidth=0.6 if model.t_ms[-1] > 100 else 1.2, label=label)


def draw_folded(axes: Axes, results: Results, colour: str, label: str) -> None:
    folded, errors = results.kinetic_folded_kT, results.kinetic_folded_kT_se
    draw_band(axes, results.fold_t_ms, folded, errors, colour, label)
    axes.update_datalim([(0, 0)], updatey=False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.set(xlabel="Time in the operation (ms)", ylabel=KINETIC, xmargin=0)


def draw_saturation(
    axes: Axes, results: Results, erasure: Erasure | None, model: Prediction | None
) -> None:
    """The folded profile, over the operations that it is the mean of."""
    curves, operations = results.curves, results.protocol.operations[FIRST_SATURATED:]
    for operation in operations[:_MOST_SHADED_ERASURES]:
        start_ms, end_ms = operation.start_s * 1e3, operation.end_s * 1e3
        part = slice(*np.searchsorted(curves.t_ms, [start_ms, end_ms]))
        t_ms, kinetic = curves.t_ms[part] - start_ms, curves.kinetic_surviving_kT[part]
        axes.plot(t_ms, kinetic, color="#d0d0d0", linewidth=0.4, label="Each operation", zorder=1)
    draw_folded(axes, results, BLUE, "Surviving shots")
    if model:
        axes.plot(model.fold_t_ms, model.kinetic_folded_kT, color=RED, label="RE model")
    if erasure:
        draw_phases(axes, erasure, 1)


def say_if_empty(axes: Axes, values: Floats, text: str) -> None:
    if not np.isfinite(values).any():
        axes.text(0.5, 0.75, text, ha="center", color=GREY, transform=axes.transAxes)


def _number_operations(axes: Axes, count: int) -> None:
    """Widens the axis as needed, since several runs may share it."""
    margin = 0.5 + 0.015 * count
    axes.set_xlim(1 - margin, max(count + margin, axes.get_xlim()[1] * bool(axes.get_xlabel())))
    axes.set_xlabel("Operation")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
