"""A calibration from thermal records that other software took, with no rig."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from labctl.analysis.filters import MIN_STEPS_PER_PERIOD
from labctl.analysis.settings import AnalysisSettings
from labctl.analysis.signals import to_volts
from labctl.calibration.driven import refuse_lines
from labctl.calibration.scan import MAX_SPECTRUM_MISFIT
from labctl.errors import InputError, RunError
from labctl.fitting.ellipse import ellipse_plot, fit_ellipse
from labctl.fitting.spectrum import spectrum_plot
from labctl.fitting.undriven import UndrivenFit, fit_undriven
from labctl.importing import Records
from labctl.importing.analysing import warnings_of
from labctl.importing.screening import SUSPECT_LIGHT
from labctl.importing.steps import step_means
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Ellipse, Readout
from labctl.values.plots import Plot

MOST_STEPS = 2**25
"""Nine minutes at the usual step. What follows is not read."""

# Only a rig shows these. Analysis takes the delays as 0, and leaves a recorded drive unused.
_OF_THE_RIG = {
    "bias_v": 0.0,
    "x1_per_volt": 0.0,
    "delay_us": 0.0,
    "force_lag_us": 0.0,
    "output_lag_us": 0.0,
    "clock_mismatch_ppm": 0.0,
    "mode2_response": 0.0,
    "threshold_offset_rad": 0.0,
}
_NO_ELLIPSE = Ellipse(i0_v=0, q0_v=0, a_v=1, b_v=1, skew_rad=0)
_ROUGH_ENERGIES = 0.03
_LEAST_ARC_RAD, _MOST_SCATTER, _SWEEP_POINTS = math.pi, 0.05, 20_000


@dataclass(frozen=True)
class RecordedFit:
    """A calibration with its evidence."""

    calibration: Calibration
    duration_s: float
    plots: tuple[Plot, ...]
    warnings: tuple[str, ...]


def calibrate_records(
    records: Records,
    ellipse: Ellipse | None,
    wavelength_nm: float,
    analysis: AnalysisSettings,
    on_shot: Callable[[int, int], object],
) -> RecordedFit:
    """`records` hold the lever at rest, with no feedback: x, or I and Q on this `ellipse`."""
    first = records.first
    is_x = first.channels == ("x",)
    if is_x == (ellipse is not None):
        raise InputError(
            f"{first.label} holds x, so it needs no --ellipse"
            if is_x
            else f"{first.label} holds I and Q, and thermal motion covers too little of their "
            "ellipse to fit it. Give --ellipse a record of I and Q over a fringe, or a calibration"
        )
    factor = analysis.samples_per_step(first.rate_hz)
    nm_per_rad = wavelength_nm / (4 * math.pi)
    positions = list(_positions(records, factor, ellipse, nm_per_rad, on_shot))
    try:
        fit = fit_undriven(positions, factor / first.rate_hz, factor)
        _check(fit, first.rate_hz / factor)
    except RunError as error:
        raise InputError(f"{first.label}: {error}") from None

    unit = first.x_unit if is_x else "nm"
    nm_per_unit = 1.0 if unit == "nm" else 1 / fit.sigma0  # so that an unknown sigma0 stands as 1
    unknown = [*_OF_THE_RIG, *(["ellipse", "wavelength_nm", "zero_rad"] if is_x else [])]
    unknown += [] if unit == "nm" else ["sigma0_nm", "noise_m_per_rthz"]
    noise, mode2 = 1e-9 * nm_per_unit * math.sqrt(fit.thermal.noise_density), fit.thermal.mode2
    calibration = Calibration.model_validate(
        _OF_THE_RIG
        | {
            "created": datetime.now(UTC),
            "simulated": False,
            "method": "recorded",
            "unknown": unknown,
            "readout": Readout(unit=unit, zero=fit.zero, sigma0=fit.sigma0) if is_x else None,
            "wavelength_nm": wavelength_nm,
            "ellipse": ellipse or _NO_ELLIPSE,
            "zero_rad": 0.0 if is_x else math.remainder(fit.zero / nm_per_rad, 2 * math.pi),
            "f0_hz": fit.lever.f0_hz,
            "Q": fit.lever.Q,
            "sigma0_nm": fit.sigma0 * nm_per_unit,
            "noise_m_per_rthz": noise,
            "mode2_hz": mode2.frequency_hz if mode2 else None,
            "mode2_weight": mode2.weight(fit.lever, fit.sigma0) if mode2 else 0.0,
            "errors": {
                "f0_hz": fit.f0_error_hz,
                "Q": fit.lever.Q * fit.variance_error,
                "sigma0_nm": fit.sigma0 * nm_per_unit * fit.variance_error / 2,
                "zero_rad": fit.zero_error * nm_per_unit / nm_per_rad,
                "noise_m_per_rthz": noise * fit.thermal.noise_error / 2,
            },
        }
    )
    warnings = (*warnings_of(records), *_warnings(fit, unit, sum(x.size for x in positions)))
    return RecordedFit(calibration, fit.duration_s, (_plot(fit, unit),), warnings)


def ellipse_of(records: Records) -> tuple[Ellipse, Plot]:
    """From a record of I and Q while the lever, or a mirror, was moved over a fringe."""
    first = records.first
    if first.channels[:2] != ("I", "Q"):
        raise InputError(f"{first.label} does not hold I and Q, so it gives no ellipse")
    every = max(1, first.samples * len(records) // _SWEEP_POINTS)
    points_v = np.hstack(
        [
            shot.scaled(block[:, ::every])[:2]
            for shot in records
            for blocks in ([shot.data], shot.further())
            for block in blocks
        ]
    )
    fit = fit_ellipse(points_v)
    if not fit or fit.covered_rad < _LEAST_ARC_RAD or fit.scatter > _MOST_SCATTER:
        raise InputError(
            f"in {first.label}, I and Q do not trace half an ellipse. Record them while the lever "
            "moves by a quarter of the wavelength or more"
        )
    return fit.ellipse, ellipse_plot(fit.ellipse, points_v, "sweep")


def _positions(
    records: Records,
    factor: int,
    ellipse: Ellipse | None,
    nm_per_rad: float,
    on_shot: Callable[[int, int], object],
) -> Iterator[Floats]:
    """Step means of x in the records' unit, or in nm from I and Q."""
    room, expected, middle = MOST_STEPS, len(records), None
    for done, shot in enumerate(records):
        on_shot(done, max(expected, done + 1))
        means = to_volts(step_means(shot, 0, factor, room), shot.scaling)
        if ellipse:
            phasor = ellipse.phasor(*means[:2])
            if abs((worst := ellipse.worst_contrast(*means[:2])) - 1) > SUSPECT_LIGHT:
                raise InputError(
                    f"in {shot.label}, I and Q lie off that ellipse (fringe contrast {worst:.0%}). "
                    "Check the light, the channels and their scaling"
                )
            middle = middle or phasor.mean()
            means = (np.angle(middle) + np.angle(phasor / middle)[None]) * nm_per_rad
        yield means[0]
        if not (room := room - means.shape[1]):
            break
    on_shot(expected, expected)


def _check(fit: UndrivenFit, steps_per_s: float) -> None:
    if steps_per_s < MIN_STEPS_PER_PERIOD * fit.lever.f0_hz:
        raise InputError(
            f"the lever rings at {fit.lever.f0_hz:.0f} Hz, and {steps_per_s:.0f} points a second "
            f"are fewer than {MIN_STEPS_PER_PERIOD} to a period. Lower analysis.step_us, or record "
            "faster"
        )
    # In units of sigma0, since the message speaks of pm and the record may be in volts.
    lines = [replace(n, variance_nm2=n.variance_nm2 / fit.sigma0**2) for n in fit.thermal.lines]
    try:
        refuse_lines(lines, fit.lever, 1.0)
    except RunError:
        worst = max(lines, key=lambda line: line.variance_nm2)
        raise RunError(
            f"a line of {math.sqrt(worst.variance_nm2):.2g} σ0 rms at {worst.frequency_hz:.0f} Hz "
            "spoils the thermal motion. Give a record with no drive, no feedback and little pickup"
        ) from None
    if fit.thermal.worst_misfit > MAX_SPECTRUM_MISFIT:
        raise RunError(
            f"the spectrum is {fit.thermal.worst_misfit:.0%} off that of a thermal lever. Give a "
            "record with no drive and no feedback, that was not filtered below four times f0"
        )


def _warnings(fit: UndrivenFit, unit: str, steps: int) -> Iterator[str]:
    if fit.variance_error > _ROUGH_ENERGIES:
        wanted_s = fit.duration_s * (fit.variance_error / 0.015) ** 2
        yield (
            f"{fit.duration_s:.3g} s of thermal motion give σ0², and so energies, only to "
            f"{fit.variance_error:.1%}. For 1.5%, give {wanted_s:.0f} s"
        )
    if fit.zero_span > 0.01 * fit.sigma0:
        yield (
            f"the zero moved by {fit.zero_span / fit.sigma0:.2g} σ0 during the record. That was "
            "taken out, and its mean is stored"
        )
    if unit == "sigma0" and abs(fit.sigma0**2 - 1) > 4 * fit.variance_error:
        yield (
            f"x is said to be in σ0, but its thermal motion is {fit.sigma0:.3f} of that unit. "
            "Analysis will use the measured σ0"
        )
    if steps == MOST_STEPS:
        yield f"only the first {fit.duration_s:.0f} s were read"


def _plot(fit: UndrivenFit, unit: str) -> Plot:
    plot = spectrum_plot(fit.spectrum, fit.thermal.model, "Thermal spectrum")
    if unit == "nm":
        return plot
    series = tuple(replace(each, y=each.y * 1e18 / fit.sigma0**2) for each in plot.series)
    return replace(plot, series=series, y_label="Density of x (σ0²/Hz)")
