"""A lever's constants from records of its thermal motion alone, in the records' own unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.errors import InputError
from labctl.fitting import well
from labctl.fitting.motion import Lever, averaging_gain, fast_length, rest_position, window
from labctl.fitting.spectrum import (
    THERMAL_BAND,
    TOP,
    Spectrum,
    ThermalFit,
    find_resonance,
    fit_thermal,
)
from labctl.values.arrays import Floats

_PIECE_S = 1.0
_RING_DOWNS, _FEWEST_RING_DOWNS = 80, 16
"""A piece's length in Q/omega0: what resolves the peak well, and what does at all."""
_FEWEST_STEPS = 2000
_LEAST_MODE2 = 0.02


@dataclass(frozen=True)
class UndrivenFit:
    lever: Lever
    f0_error_hz: float
    sigma0: float
    variance_error: float
    """Relative, of sigma0^2. Q has the same."""
    zero: float
    zero_error: float
    zero_span: float
    """How far the zero moved, if that is beyond chance."""
    duration_s: float
    spectrum: Spectrum
    thermal: ThermalFit


def fit_undriven(records: Sequence[Floats], step_s: float, samples_per_step: int) -> UndrivenFit:
    """Sigma0^2 is the area under the peak. Its wings give the thermal force, and so Q."""
    longest = int(np.median([x.size for x in records]))
    size = fast_length(max(min(longest, round(_PIECE_S / step_s)), 1))
    if size < _FEWEST_STEPS:
        raise _too_short(size * step_s, 0.5)
    spectrum, pieces = _spectrum(records, size, step_s, samples_per_step)
    lever = find_resonance(spectrum)[0]
    while (wanted := _RING_DOWNS * lever.Q / lever.omega0 / step_s) > size < 0.9 * longest:
        size = fast_length(min(longest, round(2 * wanted)))
        spectrum, pieces = _spectrum(records, size, step_s, samples_per_step)
        lever = find_resonance(spectrum)[0]
    if size * step_s < _FEWEST_RING_DOWNS * lever.Q / lever.omega0:
        raise _too_short(size * step_s, _RING_DOWNS * lever.Q / lever.omega0)

    kept = spectrum.frequency_hz < TOP * lever.f0_hz
    f = spectrum.frequency_hz[kept]
    spectrum = replace(spectrum, frequency_hz=f, density=spectrum.density[kept])
    low_hz, high_hz = np.array(THERMAL_BAND) * lever.f0_hz
    band, gain = (f > low_hz) & (f < high_hz), averaging_gain(f, step_s, samples_per_step)
    for _ in range(2):
        thermal = fit_thermal(spectrum, lever)
        lines = sum(n.variance_nm2 for n in thermal.lines if low_hz < n.frequency_hz < high_hz)
        unexplained = np.sum(((spectrum.density - thermal.model) / gain)[band]) * f[0] - lines
        variance = thermal.force_density / lever.force_density(1.0)
        variance = max(variance + float(unexplained), variance / 2)
        lever = replace(lever, Q=4 * variance / (lever.omega0 * thermal.force_density))
    if thermal.mode2 and thermal.mode2.weight(lever, math.sqrt(variance)) < _LEAST_MODE2:
        thermal = replace(thermal, mode2=None)  # among so many bins, chance makes such peaks

    # Pieces overlap where they taper, so together they count about as their span.
    counted_s = len(pieces) * size * step_s * spectrum.taper.independence
    zeros = np.array([rest_position(x, 0 * x, spectrum.taper, lever)[0] for x in pieces])
    chance = spectrum.taper.mean_variance(thermal.force_density)
    wanders = zeros.size > 1 and zeros.var(ddof=1) > chance * (1 + 5 * math.sqrt(2 / zeros.size))
    return UndrivenFit(
        lever=lever,
        f0_error_hz=math.sqrt(lever.f0_hz / (4 * math.pi * lever.Q * counted_s)),
        sigma0=math.sqrt(variance),
        variance_error=well.relative_error(lever.Q, lever.omega0, counted_s),
        zero=float(zeros.mean()),
        zero_error=float(zeros.std()) if wanders else math.sqrt(chance / zeros.size),
        zero_span=float(np.ptp(zeros)) if wanders else 0.0,
        duration_s=sum(x.size for x in records) * step_s,
        spectrum=spectrum,
        thermal=thermal,
    )


def _spectrum(
    records: Sequence[Floats], size: int, step_s: float, samples_per_step: int
) -> tuple[Spectrum, list[Floats]]:
    """Welch's mean over overlapping pieces. Each loses its own straight line, which is drift."""
    taper, ramp = window(size, step_s, size // 4), np.linspace(-1, 1, size)
    pieces = [
        x[first : first + size]
        for x in records
        if x.size >= size
        for first in np.linspace(0, x.size - size, 1 + round((x.size / size - 1) / 0.7), dtype=int)
    ]
    bins = slice(1, round(0.4 * size))
    density = np.zeros(bins.stop - 1)
    for x in pieces:
        level = x - x.mean()
        level -= ramp * (np.sum(ramp * level) / np.sum(ramp * ramp))
        density += np.abs(np.fft.rfft(taper.rows[0] * level)[bins] * taper.scale) ** 2
    frequency_hz = np.arange(1, bins.stop) / taper.duration_s
    count = len(pieces)
    return Spectrum(frequency_hz, density / count, count, taper, samples_per_step), pieces


def _too_short(duration_s: float, wanted_s: float) -> InputError:
    return InputError(
        f"the records last {duration_s * 1e3:.3g} ms each, which cannot resolve the resonance. "
        f"Give unbroken records of the undriven lever, of at least {wanted_s:.2g} s each"
    )
