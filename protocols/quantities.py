"""What is measured of each operation. Storage, results, `--json` and all tables follow from it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """One number for each operation of each shot."""

    name: str
    unit: str
    """Ends its keys. A figure in kT or sigma0 also carries the calibration's error."""
    title: str
    description: str
    by_operation: bool = True
    """Whether results hold each operation's mean, and not only that of the permanent regime."""

    @property
    def key(self) -> str:
        """Its column in a stored run, and its array of means in results."""
        return f"{self.name}_{self.unit}"

    @property
    def saturated_key(self) -> str:
        """Its mean over the permanent regime."""
        return f"{self.name}_sat_{self.unit}"


QUANTITIES = (
    Quantity("work", "kT", "Work", "Work done by changing x0 and x1"),
    Quantity(
        "feedback",
        "kT",
        "Feedback energy",
        "Energy given to the lever by the loop's delay, hysteresis and damping",
    ),
    Quantity("heat", "kT", "Heat", "Heat given to the bath: work + feedback - energy_change"),
    Quantity(
        "heat_from_kinetic",
        "kT",
        "Heat from <K>",
        "Heat given to the bath, as the time integral of (omega0/Q)(2K - 1)",
    ),
    Quantity("energy_change", "kT", "Change of K + U", "Change of K + U"),
    # In results, `kinetic_kT` is K against time.
    Quantity("kinetic", "kT", "Mean <K>", "Mean K during each operation", by_operation=False),
)

SINGLE_FIGURES = {
    **{each.saturated_key: (each.title, each.unit) for each in QUANTITIES},
    "kinetic_peak_kT": ("Peak <K>", "kT"),
}
"""The title and unit of each figure that sums up a run, beside its success rate."""


def unit_of(key: str) -> str:
    """The unit in which a figure's name ends, or "1"."""
    last = key.removesuffix("_se").rpartition("_")[2]
    return last if last in {"ms", "s", "T0", "sigma0", *(each.unit for each in QUANTITIES)} else "1"
