"""What a run found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labctl.values.calibration import Calibration
from labctl.values.curves import Curves
from protocols import Protocol
from protocols.averages import NOT_IN_SUMMARY, Averages


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Averages):
    """The figures of a run on a rig. Their standard errors include the calibration's."""

    shots_requested: int
    complete: bool
    simulated: bool
    rig_time_s: float
    """What the committed shots took on the rig, with their waits, retakes and pauses."""
    curves: Curves = field(metadata=NOT_IN_SUMMARY)
    protocol: Protocol = field(metadata=NOT_IN_SUMMARY)
    calibration: Calibration = field(metadata=NOT_IN_SUMMARY)
    seed: int | None = None
    directory: Path | None = None

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints. NaN becomes None."""
        protocol = self.protocol
        return {"protocol": protocol.name, "parameters": protocol.parameters, **super().summary()}

    def __repr__(self) -> str:
        return (
            f"<Results of {self.protocol.name}{' (simulated)' if self.simulated else ''}: "
            f"{self.shots} of {self.shots_requested} shots, success {self.success_rate[-1]:.3f}, "
            f"work {self.work_sat_kT:.3f} +- {self.work_sat_kT_se:.3f} kT>"
        )
