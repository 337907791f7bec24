"""The protocol that was found beside the plain ramps: their controls, and P(x,t) of an erasure."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from labctl.optimizing.problem import Problem
from labctl.reporting import panels, style
from labctl.values.arrays import Floats
from simulator import ensemble

_SHOTS, _TIMES, _BINS = 16_384, 400, 160


def draw(problem: Problem, knots: Floats, seed: int, threads: int) -> dict[str, bytes]:
    """The file's content for each suffix."""
    first = replace(problem, table=problem.table | {"erasures": 1})
    lever, duration_ms = problem.lever, problem.table["duration_ms"]
    reach = problem.table["X1"] + 6
    with style.styled():
        figure = style.new_figure(4.6)
        axes = figure.subplots(2, 2, sharey="row")
        for column, (title, shape) in enumerate(
            {"Found": knots, "Plain ramps": first.ramps}.items()
        ):
            _draw_controls(axes[0, column], problem, shape)
            axes[0, column].set_title(title)
            protocol = first.protocol(shape)
            result = ensemble.simulate(
                protocol,
                shots=_SHOTS,
                **lever.model_dump(),
                seed=seed,
                step_us=lever.step_us,
                curve_step_us=max(protocol.duration_s * 1e6 / _TIMES, lever.step_us),
                density_bins=_BINS,
                density_limit=reach,
                threads=threads,
            )
            density, until_ms = np.asarray(result.density), result.t_ms[-1]
            image = panels.draw_density_map(axes[1, column], density, until_ms, (-reach, reach))
            axes[1, column].axvline(duration_ms, color="white", linewidth=0.6, linestyle="--")
        for each in axes[:, 1]:
            each.set_ylabel("")
        figure.legend(handles=axes[0, 0].get_lines(), loc="outside lower center", ncols=3)
        panels.draw_density_scale(figure, image, axes[1], aspect=14)
        style.stamp(figure, f"SIMULATED: f0 {lever.f0_hz:.5g} Hz, Q {lever.Q:.3g}, first erasure")
        return style.render(figure)


def _draw_controls(axes: Axes, problem: Problem, knots: Floats) -> None:
    t_ms = np.r_[0, knots[0], 1] * problem.table["duration_ms"]
    rows = [("threshold $x_0$", 0, 1), ("well centre $x_1$", problem.table["X1"], 1)]
    rows += [("damping × 10", 0, 10)] if problem.bounds.damping else []
    for (label, rest, scale), values in zip(rows, knots[1:], strict=False):
        axes.plot(t_ms, scale * np.r_[rest, values, rest], label=label)
    axes.set(xlabel=style.TIME, ylabel=r"control ($\sigma_0$)")
