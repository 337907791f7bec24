"""What `labctl.simulate` returns."""

from dataclasses import dataclass, field
from typing import Any

from labctl.reporting import labelled
from labctl.reporting.tables import Table, card, headline_rows
from labctl.wording import describe_jarzynski
from protocols import Protocol
from protocols.averages import NOT_IN_SUMMARY
from simulator.ensemble import EnsembleResult

_CURVES = ("t_ms", "kinetic_kT", "kinetic_kT_se", "kinetic_surviving_kT", "kinetic_surviving_kT_se")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(EnsembleResult):
    """The figures of an ideal loop, under the names that a run on a rig gives them."""

    protocol: Protocol = field(metadata=NOT_IN_SUMMARY)
    label: str = field(metadata=NOT_IN_SUMMARY)
    """The protocol, and every setting that is not the default."""

    def plot(self) -> dict[str, Any]:
        """Matplotlib figures by name: "success", "energies" and "kinetic"."""
        from labctl.sweeping.plotting import of_simulation  # Matplotlib is slow to import

        return of_simulation(self)

    def to_xarray(self) -> Any:
        """Its arrays as an `xarray.Dataset`, labelled and with units. Needs `labctl[xarray]`."""
        variables = labelled.of_averages(self)
        variables |= {n: ("t_ms", getattr(self, n)) for n in (*_CURVES, "sample_x", "sample_v")}
        if self.x_edges is not None:
            variables["x"] = "x", (self.x_edges[1:] + self.x_edges[:-1]) / 2
            variables["density"] = ("t_ms", "x"), self.density
        return labelled.dataset(variables, {"simulated": True, "label": self.label})

    def _repr_html_(self) -> str:
        rows = [["Shots", str(self.shots)], *headline_rows(self, self.protocol).values()]
        title = f"{self.label} · SIMULATED by the ensemble engine"
        return card(title, Table([], rows), [describe_jarzynski(self)])
