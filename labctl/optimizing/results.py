"""What a search found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labctl.optimizing.problem import Problem
from labctl.sweeping.store import Study
from labctl.wording import format_estimate
from simulator.ensemble import EnsembleResult

SEARCH = Study("search", 1)

PROTOCOL_TOML = "protocol.toml"
PROTOCOL_CSV = "protocol.csv"
PICTURE = "protocol"


@dataclass(frozen=True, eq=False, repr=False)
class SearchResults:
    """What `labctl.optimize` returns. Scripts may rely on all of it but `problem`."""

    problem: Problem
    seed: int
    directory: Path
    found: EnsembleResult
    """The figures of the protocol that was found, on noise that the search never saw."""
    ramps: EnsembleResult
    """Those of the plain ramps of the same duration."""
    warnings: tuple[str, ...]

    @property
    def protocol_file(self) -> Path:
        """For `labctl.run`."""
        return self.directory / PROTOCOL_TOML

    @property
    def error(self) -> float:
        """The share of shots in which any erasure failed."""
        return error_of(self.found)[0]

    @property
    def goal_met(self) -> bool:
        return self.problem.max_error is None or self.error <= self.problem.max_error

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints and results.json holds."""
        return {
            **SEARCH.head,
            **self.problem.definition(),
            "seed": self.seed,
            "simulated": True,
            "directory": str(self.directory),
            "goal_met": self.goal_met,
            "warnings": list(self.warnings),
            **_figures(self.found),
            "ramps": _figures(self.ramps),
        }

    def __repr__(self) -> str:
        work = format_estimate(self.found.work_sat_kT, self.found.work_sat_kT_se)
        return (
            f"<SearchResults (simulated): error {format_estimate(*error_of(self.found))}, "
            f"work {work} kT{'' if self.goal_met else ', goal NOT met'}>"
        )


def error_of(result: EnsembleResult) -> tuple[float, float]:
    """With its standard error."""
    return round(1 - float(result.success_rate[-1]), 12), float(result.success_rate_se[-1])


def _figures(result: EnsembleResult) -> dict[str, Any]:
    return dict(zip(("error", "error_se"), error_of(result), strict=True)) | result.summary()
