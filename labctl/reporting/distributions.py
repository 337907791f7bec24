"""P(W) and P(Q): the distributions of work and heat, counted in constant memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from labctl.reporting import panels
from labctl.reporting.style import BLUE, ENERGY_UNIT, INK, ORANGE, new_figure
from labctl.reporting.tables import Table
from labctl.values.arrays import Floats
from labctl.values.shots import ShotReader
from protocols import Protocol
from protocols.regime import FIRST_SATURATED

_SYMBOLS = {"work": "W", "heat": "Q"}
_GROUPS = {"first": ("First operation", BLUE), "sat": ("Permanent regime", ORANGE)}


@dataclass(frozen=True, eq=False)
class Distributions:
    edges_kT: dict[str, Floats]
    """Of the bins, by quantity."""
    counts: dict[tuple[str, str], Floats]
    """By quantity and group of operations: how many that survived fell in each bin."""

    def density(self, key: tuple[str, str]) -> Floats:
        """Per kT. NaN if nothing was counted."""
        counts = self.counts[key]
        return counts / ((counts.sum() or np.nan) * np.diff(self.edges_kT[key[0]]))


def count_distributions(reader: ShotReader, protocol: Protocol) -> Distributions:
    """The shots are read twice: for the range of the bins, then to fill them."""
    last = len(protocol.operations) - 1
    groups = {"first": slice(1)} | (
        {"sat": slice(min(FIRST_SATURATED, last), None)} if last else {}
    )

    def samples() -> Iterator[tuple[tuple[str, str], Floats]]:
        for _, row in reader.rows(["success", *(f"{name}_kT" for name in _SYMBOLS)]):
            survived = np.logical_and.accumulate(row["success"])
            for name in _SYMBOLS:
                values = np.where(survived, row[f"{name}_kT"], np.nan)
                for group, operations in groups.items():
                    yield (name, group), values[operations][np.isfinite(values[operations])]

    spans = dict.fromkeys(_SYMBOLS, (0.0, 1.0))
    for (name, _), values in samples():
        spans[name] = values.min(initial=spans[name][0]), values.max(initial=spans[name][1])
    bins = int(np.clip(2 * math.sqrt(reader.count), 10, 80))
    edges = {name: np.linspace(*span, bins + 1) for name, span in spans.items()}
    counts = {(name, group): np.zeros(bins) for name in _SYMBOLS for group in groups}
    for key, values in samples():
        np.add.at(counts[key], np.searchsorted(edges[key[0]][1:-1], values, side="right"), 1)
    return Distributions(edges, counts)


def distributions_figure(found: Distributions) -> Figure:
    figure = new_figure(2.8)
    grid = dict(zip(_SYMBOLS, figure.subplots(1, 2, sharey=True), strict=True))
    for name, group in found.counts:
        label, colour = _GROUPS[group]
        density = found.density((name, group))
        grid[name].stairs(density, found.edges_kT[name], color=colour, label=label)
        grid[name].stairs(density, found.edges_kT[name], color=colour, fill=True, alpha=0.15)
    for name, axes in grid.items():
        symbol, first = _SYMBOLS[name], found.density((name, "first"))
        axes.set_xlabel(f"{panels.ENERGY_TITLES[name]} ${symbol}$ {ENERGY_UNIT}")
        axes.set_ylabel(rf"$P({symbol})$ ($1/k_\mathrm{{B}}T_0$)")
        axes.axvline(math.log(2), color=INK, linewidth=0.6, linestyle=":", label="ln 2")
        panels.say_if_empty(axes, first, "No shot survived")
        if np.isfinite(first).any():
            axes.set_yscale("log")
    panels.legend_below(figure)
    return figure


def distributions_table(found: Distributions) -> Table:
    columns: dict[str, Floats] = {}
    for (name, group), counts in found.counts.items():
        edges = found.edges_kT[name]
        columns |= {f"{name}_from_kT": edges[:-1], f"{name}_to_kT": edges[1:]}
        columns[f"{name}_{group}_count"] = counts
        columns[f"{name}_{group}_per_kT"] = found.density((name, group))
    return Table.of(columns)
