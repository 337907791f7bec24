"""When a calibration that the controller has in hand will serve a run."""

from dataclasses import dataclass

from labctl.calibration.procedure import Measurement
from labctl.controller.connection import alike
from labctl.paths import PathLike
from labctl.rig.config import RUN_SECTIONS, RigConfig
from labctl.rig.interlocks import pressure_has_moved
from labctl.sequencer.plan import given_calibration
from labctl.values.calibration import Calibration

_NO_BEARING = {"name", "faults", "limits", "interlocks", *RUN_SECTIONS}


@dataclass(frozen=True, eq=False)
class KnownCalibration:
    """A calibration, and the settings of the rig for which it was measured or loaded."""

    calibration: Calibration
    config: RigConfig
    measurement: Measurement | None = None
    chosen: bool = True
    """The operator loaded or asked for it. Otherwise a run measured it for itself."""

    def fits(self, config: RigConfig) -> bool:
        return alike(config, self.config, but=_NO_BEARING)

    def serves(self, config: RigConfig, seed: int | None, pressure_mbar: float) -> bool:
        """A seeded simulation measures its own, so that it does not depend on earlier runs."""
        seeded = config.simulated and seed is not None
        stale = pressure_has_moved(pressure_mbar, self.calibration.pressure_mbar, config)
        return self.fits(config) and (self.chosen or not (seeded or stale))


def adopt_calibration(source: PathLike, config: RigConfig) -> KnownCalibration:
    """Refuses one of the other kind of rig, or of another bias."""
    calibration = given_calibration(source, config)
    assert calibration
    return KnownCalibration(calibration, config)
