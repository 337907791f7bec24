"""The folder of one calibration: its file, and a figure of each fit."""

import itertools
import os
import tempfile
from pathlib import Path

from labctl.calibration.procedure import Measurement
from labctl.calibration.recorded import RecordedFit
from labctl.errors import InputError, RunError
from labctl.paths import user_path
from labctl.storage.calibrations import FILE_NAME, save_calibration
from labctl.values.plots import Plot

_COLOURS = ("#0072b2", "#009e73")
_FIT_COLOURS = ("#d55e00", "#000000")


def check_folder(directory: str | os.PathLike[str]) -> None:
    """Refuse a folder that holds anything or cannot be written. Leaves nothing behind."""
    path = user_path(directory, "the folder")
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} exists and is not an empty folder: choose another")
        nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{str(path)!r} is not a name that a folder can have") from None


def save_measurement(
    measurement: Measurement | RecordedFit, directory: str | os.PathLike[str]
) -> None:
    """Write calibration.json, then a PNG for each fit. No file is replaced."""
    path, calibration = user_path(directory), measurement.calibration
    try:
        path.mkdir(parents=True, exist_ok=True)
        save_calibration(calibration, path / FILE_NAME)
        for plot in measurement.plots:
            _save_plot(plot, path / f"{plot.name}.png", calibration.simulated)
    except OSError as error:
        raise RunError(f"cannot write to {path}: {error.strerror}") from error


def _save_plot(plot: Plot, path: Path, simulated: bool) -> None:
    # Matplotlib takes half a second to import, which only saving need pay.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.6), dpi=120)
    axes = figure.add_axes((0.125, 0.115, 0.85, 0.805))
    colours = {"points": itertools.cycle(_COLOURS), "line": itertools.cycle(_FIT_COLOURS)}
    for series in plot.series:
        style = "-" if series.style == "line" else "o" if series.x.size < 50 else "."
        size = 5 if series.x.size < 300 else 3
        colour = next(colours[series.style])
        axes.plot(series.x, series.y, style, ms=size, lw=1.2, color=colour, label=series.label)
    axes.set(
        title=plot.title + (" (simulated rig)" if simulated else ""),
        xlabel=plot.x_label,
        ylabel=plot.y_label,
        xscale="log" if plot.log_x else "linear",
        yscale="log" if plot.log_y else "linear",
    )
    if plot.equal_axes:
        axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)
    axes.legend()
    with path.open("xb") as file:
        figure.savefig(file, format="png")
