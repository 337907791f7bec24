"""What a run found."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration
from labctl.values.curves import Curves
from protocols import Protocol


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The figures of a run, under the names that `--json` uses.

    Each `_se` is a standard error that includes the calibration's. Arrays have one value per
    operation, averaged over the shots that survived it (NaN if none did). `_sat` figures average
    the surviving operations from the sixth on; with fewer than six, the last.
    """

    shots: int
    shots_requested: int
    complete: bool
    simulated: bool
    rig_time_s: float
    """What the committed shots took on the rig, with their waits, retakes and pauses."""

    success_rate: Floats
    success_rate_se: Floats
    work_kT: Floats
    work_kT_se: Floats
    heat_kT: Floats
    heat_kT_se: Floats
    feedback_kT: Floats
    feedback_kT_se: Floats
    energy_change_kT: Floats
    energy_change_kT_se: Floats
    heat_from_kinetic_kT: Floats
    heat_from_kinetic_kT_se: Floats

    work_sat_kT: float
    work_sat_kT_se: float
    heat_sat_kT: float
    heat_sat_kT_se: float
    feedback_sat_kT: float
    feedback_sat_kT_se: float
    energy_change_sat_kT: float
    energy_change_sat_kT_se: float
    heat_from_kinetic_sat_kT: float
    heat_from_kinetic_sat_kT_se: float
    kinetic_sat_kT: float
    kinetic_sat_kT_se: float
    kinetic_peak_kT: float
    kinetic_peak_kT_se: float

    fold_t_ms: Floats = field(metadata={"json": False})
    kinetic_folded_kT: Floats = field(metadata={"json": False})
    kinetic_folded_kT_se: Floats = field(metadata={"json": False})
    curves: Curves = field(metadata={"json": False})
    protocol: Protocol = field(metadata={"json": False})
    calibration: Calibration = field(metadata={"json": False})
    seed: int | None = None
    directory: Path | None = None

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints. NaN becomes None."""
        figures = {
            item.name: _plain(getattr(self, item.name))
            for item in fields(self)
            if item.metadata.get("json", True)
        }
        return {"protocol": self.protocol.name, "parameters": self.protocol.parameters, **figures}

    def __repr__(self) -> str:
        return (
            f"<Results of {self.protocol.name}{' (simulated)' if self.simulated else ''}: "
            f"{self.shots} of {self.shots_requested} shots, success {self.success_rate[-1]:.3f}, "
            f"work {self.work_sat_kT:.3f} +- {self.work_sat_kT_se:.3f} kT>"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value.tolist()]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value
