"""What a sweep found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.reporting import labelled
from labctl.reporting.tables import COMPARED, HEADLINES, Table, card, describe_figure
from labctl.sweeping.grid import describe_value
from labctl.sweeping.store import SWEEP
from protocols import suggest


@dataclass(frozen=True, eq=False, repr=False)
class SweepResults:
    """What `labctl.sweep` returns. `results["work_sat_kT"]` has one axis for each scanned key.

    Scripts may also rely on `scan`, `points`, `seed`, `complete`, `directory` and `summary`.
    """

    definition: dict[str, Any]
    seed: int
    points: list[dict[str, Any]]
    """Each has its scanned `values`, its `seed`, and its figures or else an `error`."""
    directory: Path

    @property
    def scan(self) -> dict[str, list[Any]]:
        return dict(self.definition["scan"])

    @property
    def complete(self) -> bool:
        return not any("error" in point for point in self.points)

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        """A figure over the grid, NaN where there is none.

        One with a value per operation has a last axis more, padded with NaN to the longest.
        """
        if name not in (known := self._names()):
            raise KeyError(f"no figure {name!r}: {suggest(name, known)}")
        figures = [np.array(point.get(name), dtype=float) for point in self.points]
        padded = np.full((len(figures), max(figure.size for figure in figures)), np.nan)
        for row, figure in zip(padded, figures, strict=True):
            row[: figure.size] = figure
        shape = tuple(map(len, self.scan.values()))
        return padded.reshape((*shape, -1) if any(each.ndim for each in figures) else shape)

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints and results.json holds."""
        return {
            **SWEEP.head,
            **self.definition,
            "seed": self.seed,
            "simulated": True,
            "complete": self.complete,
            "directory": str(self.directory),
            "points": self.points,
        }

    def table(self) -> Table:
        """A row for each point. The success rate is that after the last operation."""
        names = ["seed", "shots", *(name + suffix for name in HEADLINES for suffix in ("", "_se"))]
        names += ["success_rate_low", "success_rate_high"]
        rows = [
            [
                *(describe_value(v) if v is None else v for v in point["values"].values()),
                *(last_of(point.get(name)) for name in names),
                self.definition["engine"],
                point.get("error"),
            ]
            for point in self.points
        ]
        return Table([*self.scan, *names, "simulated_by", "error"], rows)

    def overview(self) -> Table:
        """The main figures of each point, in words."""
        rows = [
            [
                *map(describe_value, point["values"].values()),
                *(describe_figure(point, name) for name in COMPARED),
            ]
            for point in self.points
        ]
        return Table([*self.scan, *(HEADLINES[name] for name in COMPARED)], rows)

    def plot(self) -> dict[str, Any]:
        """A Matplotlib figure, under the name "sweep": the main figures against the first key."""
        from labctl.sweeping.plotting import of_sweep  # Matplotlib is slow to import

        return of_sweep(self.scan, self.points, self._origin)

    def to_xarray(self) -> Any:
        """Every figure as an `xarray.Dataset` over the scanned keys. Needs `labctl[xarray]`."""
        variables: dict[str, Any] = {
            key: (key, [np.nan if value is None else value for value in values])
            for key, values in self.scan.items()
        }
        for name in self._names():
            values = self[name]
            variables[name] = [*self.scan, "operation"][: values.ndim], values
        return labelled.dataset(variables, {"simulated": True, "label": self._origin})

    def _names(self) -> list[str]:
        numbers = {
            key
            for point in self.points
            for key, value in point.items()
            if key not in ("seed", "values") and not isinstance(value, str | bool)
        }
        return sorted(numbers.union(HEADLINES))

    @property
    def _origin(self) -> str:
        return f"{self.definition['protocol']}, SIMULATED by the {self.definition['engine']} engine"

    def _repr_html_(self) -> str:
        return card(f"{self._origin}: {self.definition['shots']} shots a point", self.overview())

    def __repr__(self) -> str:
        done = sum("error" not in point for point in self.points)
        return (
            f"<SweepResults of {self.definition['protocol']} (simulated) over "
            f"{', '.join(self.scan)}: {done} of {len(self.points)} points>"
        )


def last_of(figure: Any) -> Any:
    return figure[-1] if isinstance(figure, list) else figure
