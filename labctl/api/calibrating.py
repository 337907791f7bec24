"""Calibrating from a script or the command line."""

import logging
from collections.abc import Mapping
from typing import Any

from drivers.base import on_failure
from labctl.calibration.folder import check_folder, save_measurement
from labctl.calibration.procedure import Measurement, calibrate_rig
from labctl.errors import InputError
from labctl.paths import PathLike
from labctl.rig.assembly import Rig
from labctl.rig.config import load_rig
from labctl.storage.calibrations import load_calibration
from labctl.terminal import ProgressBar
from labctl.values.calibration import Calibration, Ellipse

_log = logging.getLogger(__name__)


def calibrate(
    rig: Rig | PathLike | None = None,
    *,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    ellipse: Calibration | PathLike | None = None,
    progress: bool = True,
) -> Calibration:
    """Measure a rig's constants, for `run(..., calibration=...)`. By default the rig is simulated.

    With `out`, the calibration and a figure of each fit are saved in that new folder. `ellipse` is
    an earlier calibration whose ellipse takes the place of a sweep. An open rig keeps its bias up,
    unless the calibration fails.
    """
    measurement, _ = measure(rig, seed, settings or {}, out, ellipse, progress)
    for warning in measurement.warnings:
        _log.warning(warning)
    return measurement.calibration


def measure(
    rig: Rig | PathLike | None,
    seed: int | None,
    settings: Mapping[str, Any],
    out: PathLike | None,
    ellipse: Calibration | PathLike | None,
    progress: bool,
) -> tuple[Measurement, int | None]:
    """Returns the seed of a simulated rig too. Bad input is refused before the bias goes up."""
    if isinstance(rig, Rig):
        if rig.closed:
            raise InputError("this rig has been closed")
        if seed is not None or settings:
            raise InputError("the seed and the settings belong to the rig: give them on opening it")
    config = rig.config if isinstance(rig, Rig) else load_rig(rig, settings)
    earlier = _earlier_ellipse(ellipse, config.simulated)
    if out is not None:
        check_folder(out)

    opened = rig if isinstance(rig, Rig) else Rig(config, seed)
    with on_failure(opened.make_safe) if opened is rig else opened, ProgressBar(progress) as bar:
        bar.calibrating("Raising the bias", 0.0)
        opened.set_bias(config.setup.bias_v)
        measurement = calibrate_rig(opened, bar.calibrating, ellipse=earlier)
        if out is not None:  # first, so that a fault in closing the rig does not lose it
            save_measurement(measurement, out)
    return measurement, opened.bench.seed


def _earlier_ellipse(source: Calibration | PathLike | None, simulated: bool) -> Ellipse | None:
    if source is None:
        return None
    calibration = source if isinstance(source, Calibration) else load_calibration(source)
    if not simulated and (calibration.simulated or calibration.method != "measured"):
        raise InputError("that ellipse was not measured on a real rig")
    return calibration.ellipse
