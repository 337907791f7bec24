"""Another run, drawn beside the one on show."""

from dataclasses import dataclass
from pathlib import Path

from labctl.catalogue.labels import Identity
from labctl.storage import StoredRun
from labctl.storage.replay import load_results
from labctl.values.arrays import Floats
from labctl.values.results import Results


@dataclass(frozen=True, eq=False)
class Overlay:
    """Only what is drawn is kept: a run's P(x,t) alone takes tens of megabytes."""

    identity: Identity
    provenance: str
    directory: Path
    created: str
    t_ms: Floats
    kinetic_kT: Floats
    success_rate: Floats
    success_rate_low: Floats
    success_rate_high: Floats
    work_kT: Floats
    work_kT_se: Floats
    fold_t_ms: Floats
    kinetic_folded_kT: Floats

    @classmethod
    def read(cls, directory: Path) -> "Overlay":
        run, results = StoredRun(directory), load_results(directory)
        return cls(
            Identity.of(results),
            provenance(results),
            run.directory,
            run.manifest["created"],
            results.curves.t_ms,
            results.curves.kinetic_surviving_kT,
            results.success_rate,
            results.success_rate_low,
            results.success_rate_high,
            results.work_kT,
            results.work_kT_se,
            results.fold_t_ms,
            results.kinetic_folded_kT,
        )


def provenance(results: Results) -> str:
    of = "" if results.complete else f" of {results.shots_requested}"
    return f"{results.shots}{of} shots, {'simulated' if results.simulated else 'real'} rig"
