"""Another run, drawn beside the one on show."""

from dataclasses import dataclass
from pathlib import Path

from labctl.values.arrays import Floats
from labctl.values.results import Results
from labctl.wording import describe_protocol


@dataclass(frozen=True, eq=False)
class Overlay:
    """Only what is drawn is kept: a run's P(x,t) alone takes tens of megabytes."""

    label: str
    directory: Path | None
    t_ms: Floats
    kinetic_kT: Floats
    success_rate: Floats
    success_rate_se: Floats
    work_kT: Floats
    work_kT_se: Floats

    @classmethod
    def of(cls, results: Results) -> "Overlay":
        return cls(
            describe_run(results),
            results.directory,
            results.curves.t_ms,
            results.curves.kinetic_surviving_kT,
            results.success_rate,
            results.success_rate_se,
            results.work_kT,
            results.work_kT_se,
        )


def describe_run(results: Results) -> str:
    return f"{describe_protocol(results.protocol)}, {provenance(results)}"


def provenance(results: Results) -> str:
    """Holds none of the user's own text."""
    of = "" if results.complete else f" of {results.shots_requested}"
    return f"{results.shots}{of} shots, {'simulated' if results.simulated else 'real'} rig"
