"""What a sweep found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.reporting.tables import HEADLINES, Table
from labctl.sweeping.grid import describe_value
from labctl.sweeping.store import SWEEP
from protocols import suggest
from protocols.quantities import unit_of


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
        known = {
            key
            for point in self.points
            for key in point
            if key.startswith(("success_rate", "shots")) or unit_of(key) != "1"
        }
        if name not in known.union(HEADLINES):
            raise KeyError(f"no figure {name!r}: {suggest(name, sorted(known))}")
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

    def __repr__(self) -> str:
        done = sum("error" not in point for point in self.points)
        return (
            f"<SweepResults of {self.definition['protocol']} (simulated) over "
            f"{', '.join(self.scan)}: {done} of {len(self.points)} points>"
        )


def last_of(figure: Any) -> Any:
    return figure[-1] if isinstance(figure, list) else figure
