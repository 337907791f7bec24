"""Calibrating from a script or the command line."""

import logging
from collections.abc import Mapping
from typing import Any

from labctl.calibration.folder import check_folder
from labctl.calibration.procedure import Measurement
from labctl.controller import Controller
from labctl.errors import InputError, RunError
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
    measurement = measure(rig, seed, settings or {}, out, ellipse, progress)
    for warning in () if progress else measurement.warnings:  # the bar has shown them
        _log.warning(warning)
    return measurement.calibration


def measure(
    rig: Rig | PathLike | None,
    seed: int | None,
    settings: Mapping[str, Any],
    out: PathLike | None,
    ellipse: Calibration | PathLike | None,
    progress: bool,
) -> Measurement:
    """Bad input is refused before the bias goes up."""
    if isinstance(rig, Rig):
        if rig.closed:
            raise InputError("this rig has been closed")
        if seed is not None or settings:
            raise InputError("the seed and the settings belong to the rig: give them on opening it")
    config = rig.config if isinstance(rig, Rig) else load_rig(rig, settings)
    earlier = _earlier_ellipse(ellipse, config.simulated)
    if out is not None:
        check_folder(out)

    opened = rig if isinstance(rig, Rig) else None
    with ProgressBar(progress) as bar:
        controller = Controller(bar, rig=opened)
        measurement = controller.calibrate(config, seed, earlier, out)
    if measurement is None:
        raise RunError("the calibration was stopped")
    return measurement


def _earlier_ellipse(source: Calibration | PathLike | None, simulated: bool) -> Ellipse | None:
    if source is None:
        return None
    calibration = source if isinstance(source, Calibration) else load_calibration(source)
    if not simulated and (calibration.simulated or calibration.method != "measured"):
        raise InputError("that ellipse was not measured on a real rig")
    return calibration.ellipse
