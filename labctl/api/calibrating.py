"""Calibrating from a script or the command line."""

import functools
import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from labctl.api import path_or_open
from labctl.calibration.folder import check_folder, save_measurement
from labctl.calibration.procedure import Measurement
from labctl.calibration.recorded import RecordedFit, calibrate_records, ellipse_of
from labctl.controller import Controller
from labctl.errors import InputError, RunError
from labctl.importing import open_records
from labctl.importing.files import SUFFIXES
from labctl.paths import PathLike, user_path, user_paths
from labctl.rig.assembly import Rig
from labctl.rig.config import load_rig
from labctl.storage.calibrations import FILE_NAME, load_calibration
from labctl.storage.replay import is_run
from labctl.terminal import ProgressBar
from labctl.values.calibration import Calibration, Ellipse

_SETTINGS_FOR_RECORDS = ("setup.wavelength_nm", "analysis.step_us")

_log = logging.getLogger(__name__)


def calibrate(
    rig: Rig | PathLike | None = None,
    *,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    ellipse: Calibration | PathLike | None = None,
    progress: bool = True,
    records: PathLike | Iterable[PathLike] | None = None,
    channels: str | None = None,
    rate_hz: float | None = None,
    volts_per_count: float | None = None,
    skip_corrupt: bool = False,
) -> Calibration:
    """Measure a rig's constants, for `run(..., calibration=...)`. By default the rig is simulated.

    With `out`, the calibration and a figure of each fit are saved in that new folder. `ellipse` is
    an earlier calibration whose ellipse takes the place of a sweep. An open rig keeps its bias up,
    unless the calibration fails.

    With `records`, no rig is used: the constants are fitted to those files of thermal motion, which
    are read as `analyze` reads them. The result serves `analyze`, but not a run. Records of I and Q
    need `ellipse`, which may then also be a record of I and Q over a fringe.
    """
    reading = {
        "channels": channels,
        "rate_hz": rate_hz,
        "volts_per_count": volts_per_count,
        "skip_corrupt": skip_corrupt,
    }
    refuse_mixture(records is not None, rig, seed, reading)
    if records is not None:
        return fit_records(records, reading, settings or {}, out, ellipse, progress).calibration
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
    path, opened = path_or_open(rig)
    if opened and (seed is not None or settings):
        raise InputError("the seed and the settings belong to the rig: give them on opening it")
    config = opened.config if opened else load_rig(path, settings)
    earlier = _earlier_ellipse(ellipse, config.simulated)
    if out is not None:
        check_folder(out)

    with ProgressBar(progress) as bar:
        measurement = Controller(bar, rig=opened).calibrate(config, seed, earlier, out)
    if measurement is None:
        raise RunError("the calibration was stopped")
    return measurement


def refuse_mixture(
    has_records: bool, rig: object, seed: int | None, reading: Mapping[str, Any]
) -> None:
    if has_records and (rig is not None or seed is not None):
        raise InputError("a calibration from records uses no rig, so it takes no rig and no seed")
    if not has_records and (given := [name for name, value in reading.items() if value]):
        raise InputError(f"{given[0]} is for records; name them with --from")


def fit_records(
    sources: PathLike | Iterable[PathLike],
    reading: Mapping[str, Any],
    settings: Mapping[str, Any],
    out: PathLike | None,
    ellipse: Calibration | PathLike | None,
    progress: bool,
) -> RecordedFit:
    """`reading` holds the options of `Records`."""
    if others := [key for key in settings if key.casefold() not in _SETTINGS_FOR_RECORDS]:
        usable = " and ".join(_SETTINGS_FOR_RECORDS)
        raise InputError(f"{others[0]} has no part in a calibration from records; only {usable} do")
    config = load_rig(None, settings)
    if out is not None:
        check_folder(out)
    records = open_records(user_paths(sources, "a record"), needs_start=False, **reading)
    wavelength_nm, shape, plots, simulated = config.setup.wavelength_nm, None, [], False
    if isinstance(ellipse, Calibration) or (ellipse is not None and _is_calibration(ellipse)):
        earlier = ellipse if isinstance(ellipse, Calibration) else load_calibration(ellipse)
        shape, simulated = _earlier_ellipse(earlier, simulated=True), earlier.simulated
        if "setup.wavelength_nm" not in map(str.casefold, settings):
            wavelength_nm = earlier.wavelength_nm
    elif ellipse is not None:
        shape, plot = ellipse_of(open_records(user_path(ellipse), needs_start=False, **reading))
        plots.append(plot)
    with ProgressBar(progress) as bar:
        on_shot = functools.partial(bar.counting, "Reading", unit="record")
        fit = calibrate_records(records, shape, wavelength_nm, config.analysis, on_shot)
    calibration = fit.calibration.model_copy(update={"simulated": simulated})
    fit = replace(fit, calibration=calibration, plots=(*fit.plots, *plots))
    for warning in fit.warnings:
        _log.warning("Warning: %s", warning)
    if out is not None:
        save_measurement(fit, out)
    return fit


def _is_calibration(source: PathLike) -> bool:
    """Rather than a record of I and Q."""
    path = user_path(source, "the ellipse")
    if path.is_dir():
        return is_run(path) or (path / FILE_NAME).exists()
    return path.suffix.lower() not in SUFFIXES or is_run(path)


def _earlier_ellipse(source: Calibration | PathLike | None, simulated: bool) -> Ellipse | None:
    if source is None:
        return None
    calibration = source if isinstance(source, Calibration) else load_calibration(source)
    if "ellipse" in calibration.unknown:
        raise InputError("that calibration was made from a record of x, so it has no ellipse")
    if not simulated and (calibration.simulated or calibration.method != "measured"):
        raise InputError("that ellipse was not measured on a real rig")
    return calibration.ellipse
