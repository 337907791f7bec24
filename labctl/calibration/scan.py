"""The heart of a calibration: records taken while a drive steps across the resonance.

At the drive's frequency each record gives f0 and Q, far better than thermal motion could. At
every other frequency it gives the thermal force, and with Q that is sigma0. Its mean is the zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from labctl.calibration.driven import Excitation, refuse_lines
from labctl.calibration.zero import ZeroLine
from labctl.errors import RunError
from labctl.fitting.motion import Lever, Motion, Taper, spectra
from labctl.fitting.response import ResponseFit, Tone, fit_response, response_plot
from labctl.fitting.spectrum import TOP, Spectrum, ThermalFit, fit_thermal, spectrum_plot
from labctl.values.arrays import Floats
from labctl.values.plots import Plot

RECORDS, RECORD_S = 13, 1.0
SPAN = 1.0
"""The drive goes this many widths of the resonance to each side."""
MAX_RESPONSE_MISFIT = 0.1
MAX_SPECTRUM_MISFIT = 0.15
LINES_WARNING = 0.01
SIGNIFICANT = 4.0
"""Standard errors. What is not there must not be put in by the noise of measuring it."""

_MOST_STEPS = 2**17
_TUNING_S, _TUNING_SHARE = 0.25, 0.3


@dataclass(frozen=True)
class Scan:
    lever: Lever
    covariance: Floats
    """As in `ResponseFit`."""
    thermal: ThermalFit
    detection_density: float
    sigma0_nm: float
    zero: ZeroLine
    plots: tuple[Plot, ...]
    warnings: tuple[str, ...]

    def zero_at(self, time_s: float) -> tuple[float, float]:
        return self.zero.at(time_s, self.lever, self.sigma0_nm)


@dataclass(frozen=True)
class _Reading:
    tone: Tone
    motion: Motion


def scan_resonance(
    excitation: Excitation, off_resonance: list[Tone], on_done: Callable[[float], object]
) -> Scan:
    tuning = tune(excitation, off_resonance)
    duration_s = min(RECORD_S, _MOST_STEPS * excitation.step_s)
    top_hz = TOP * excitation.lever.f0_hz
    zero = ZeroLine(excitation.probe)
    readings: list[_Reading] = []
    # Outwards from the middle, side by side, so that a drift does not look like a lopsided peak.
    for index, detuning in enumerate(sorted(np.linspace(-SPAN, SPAN, RECORDS), key=abs)):
        on_done(index / RECORDS)
        lever = excitation.lever
        period = excitation.period(lever.f0_hz * math.exp(detuning / max(lever.Q, 3)))
        driven = excitation.square(period, excitation.resonant_level(period), duration_s)
        taper, per_step = driven.taper, driven.record.samples_per_step
        motion = spectra(driven.x, driven.drive, taper, min(top_hz, 0.48 / taper.step_s))
        readings.append(_Reading(Tone(driven.tone), motion))
        zero.add(driven.record, driven.x, driven.drive, taper, lever)
        del driven  # one raw record in memory is enough
        if index == 0:
            excitation.lever = fit_response([*off_resonance, tuning, readings[0].tone], lever).lever

    readings = _undisturbed(readings, excitation.lever, taper)
    tones = [reading.tone for reading in readings]

    def fitted(start: Lever) -> tuple[ResponseFit, Spectrum, ThermalFit]:
        response = fit_response([*off_resonance, *tones], start)
        lever, frequency_hz = response.lever, readings[0].motion.frequency_hz
        force = sum(np.abs(each.motion.residual(lever)) ** 2 for each in readings) / len(readings)
        density = force / np.abs(lever.stiffness(frequency_hz)) ** 2
        spectrum = Spectrum(frequency_hz, density, len(readings), taper, per_step)
        return response, spectrum, fit_thermal(spectrum, lever)

    response, spectrum, thermal = fitted(excitation.lever)
    if mode2 := thermal.mode2:
        second = Lever(mode2.frequency_hz, mode2.frequency_hz / mode2.width_hz)
        driven_too = fit_response([*off_resonance, *tones], replace(response.lever, second=second))
        error = math.sqrt(driven_too.covariance[4, 4] * thermal.force_density)
        if driven_too.lever.second and abs(driven_too.lever.second.gain) > SIGNIFICANT * error:
            response, spectrum, thermal = fitted(driven_too.lever)
    lever = excitation.lever = response.lever
    sigma0_nm = math.sqrt(thermal.force_density / lever.force_density(1.0))
    warnings = _judge(response, thermal, sigma0_nm)

    # Misfit beyond chance means errors beyond the thermal ones.
    excess = response.misfit / thermal.force_density
    beyond_chance = excess > 1 + 4 * math.sqrt(2 / response.freedom)
    return Scan(
        lever,
        response.covariance * (response.misfit if beyond_chance else thermal.force_density),
        thermal,
        max(thermal.noise_density - _rounding_density(excitation, taper, per_step), 0.0),
        sigma0_nm,
        zero,
        (spectrum_plot(spectrum, thermal.model, "Thermal spectrum"), response_plot(tones, lever)),
        warnings,
    )


def tune(excitation: Excitation, off_resonance: list[Tone]) -> Tone:
    """The thermal Q may be a third off, so the first resonant drive is a gentle one."""
    period = excitation.period(excitation.lever.f0_hz)
    level_raw = math.ceil(_TUNING_SHARE * excitation.resonant_level(period))
    found = Tone(excitation.square(period, level_raw, _TUNING_S).tone)
    excitation.lever = fit_response([*off_resonance, found], excitation.lever).lever
    return found


def _undisturbed(readings: list[_Reading], lever: Lever, taper: Taper) -> list[_Reading]:
    """Leave out the odd record in which someone knocked the table."""
    band = np.abs(np.log(readings[0].motion.frequency_hz / lever.f0_hz)) < math.log(2)
    levels = np.array([np.mean(np.abs(r.motion.residual(lever)[band]) ** 2) for r in readings])
    allowed = 0.1 + 5 / math.sqrt(band.sum() * taper.independence)
    calm = np.abs(np.log(levels / np.median(levels))) < allowed
    if calm.sum() < 0.7 * calm.size:
        raise RunError(
            f"the random force on the lever changed {levels.max() / levels.min():.2g}-fold from "
            "record to record. Look for vibration, or wait until the pressure is steady"
        )
    return [reading for reading, keep in zip(readings, calm, strict=True) if keep]


def _judge(response: ResponseFit, thermal: ThermalFit, sigma0_nm: float) -> tuple[str, ...]:
    """Refuse a poor fit, and return what is only worth a warning."""
    refuse_lines(thermal.lines, response.lever, sigma0_nm)
    if (
        response.relative_misfit > MAX_RESPONSE_MISFIT
        and response.misfit > 4 * thermal.force_density
    ):
        raise RunError(
            f"the driven response is {response.relative_misfit:.0%} off that of one linear "
            "resonance. The pressure or the bias is moving, or the lever is nonlinear at this "
            "swing: lower limits.excursion_nm"
        )
    if thermal.worst_misfit > MAX_SPECTRUM_MISFIT:
        raise RunError(
            f"the spectrum is {thermal.worst_misfit:.0%} off that of a thermal lever. Look for "
            "vibration, or for noise on the bias or in the light"
        )
    share = sum(line.variance_nm2 for line in thermal.lines) / sigma0_nm**2
    if share < LINES_WARNING:
        return ()
    worst = max(thermal.lines, key=lambda line: line.variance_nm2)
    return (f"Pickup adds {share:.1%} to the variance of x, most at {worst.frequency_hz:.0f} Hz.",)


def _rounding_density(excitation: Excitation, taper: Taper, per_step: int) -> float:
    """What rounding each step's mean to whole counts adds to the noise floor."""
    probe = excitation.probe
    assert probe.ellipse is not None
    if per_step == 1:
        return 0.0
    _, *per_volt = probe.ellipse.linear_form(probe.zero_rad)
    rad_per_count = np.imag(per_volt) * probe.rig.daq.scaling[:2, 1]
    return float(np.sum((rad_per_count * probe.nm_per_rad) ** 2)) / 12 * 2 * taper.step_s
