"""Likelihood fits of the thermal spectrum, in nm^2/Hz.

A bin that is the mean of n periodograms scatters as a gamma variable of shape n about the true
density. That is Whittle's likelihood; least squares would bias the level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labctl.errors import RunError
from labctl.fitting.motion import Lever, Taper, averaging_gain
from labctl.values.arrays import Floats
from labctl.values.plots import Plot, Series

THERMAL_BAND = (0.25, 4.0)
"""In f0. Below it lie drift and mains; above it the higher modes and the noise take over."""
TOP = 22.0
"""In f0: how far the spectrum is kept, and searched for the second mode."""

_LOWEST_HZ = 20.0
_MODE2_FROM = 1.8
_MEDIAN_BINS = 25
_LINE_CHANCE_SIGMAS = 5.0
_SUB_BANDS = 8
_FLICKER_SIGMAS, _MOST_FLICKER = 4.0, 0.1
_BUMP_SIGMAS, _BUMP_PARTS = 4.5, 40
_PLOTTED = 900

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Spectrum:
    """The mean of `count` periodograms of x, on bins that start one above 0 Hz."""

    frequency_hz: Floats
    density: Floats
    count: int
    taper: Taper
    samples_per_step: int


@dataclass(frozen=True)
class Mode2:
    frequency_hz: float
    width_hz: float
    variance_nm2: float

    def density(self, frequency_hz: Floats) -> Floats:
        own = Lever(self.frequency_hz, self.frequency_hz / self.width_hz)
        return _thermal(own, own.force_density(math.sqrt(self.variance_nm2)), frequency_hz)

    def weight(self, lever: Lever, sigma0_nm: float) -> float:
        """Its apparent rms velocity over the first mode's."""
        return math.sqrt(self.variance_nm2) / sigma0_nm * self.frequency_hz / lever.f0_hz


@dataclass(frozen=True)
class SpectralLine:
    frequency_hz: float
    variance_nm2: float


@dataclass(frozen=True)
class ThermalFit:
    force_density: float
    force_error: float
    """Relative, like the next."""
    noise_error: float
    noise_density: float
    mode2: Mode2 | None
    lines: tuple[SpectralLine, ...]
    worst_misfit: float
    """The share by which the worst eighth of the band is off the fit, beyond chance."""
    model: Floats


def find_resonance(spectrum: Spectrum) -> tuple[Lever, float, tuple[SpectralLine, ...]]:
    """A first f0, Q and sigma0 in nm, from nothing, with any lines near the peak."""
    f, density = spectrum.frequency_hz, spectrum.density
    # Medians pass over lines. Times f, the first mode tops both 1/f noise and the second mode.
    centres_hz, medians = _medians(f, _MEDIAN_BINS), _medians(density, _MEDIAN_BINS) / math.log(2)
    height = np.where(centres_hz > _LOWEST_HZ, centres_hz * (medians - 3 * np.median(medians)), 0)
    stands_out = medians > 10 * np.median(medians)
    if not (stands_out & (height > 0)).any():
        raise RunError(
            "the spectrum shows no thermal peak. The light is too weak, or the spot is not on "
            "the lever"
        )
    peak_hz = float(centres_hz[np.argmax(height * stands_out)])
    band = (f > peak_hz / 2) & (f < 1.6 * peak_hz)
    most_q = peak_hz * spectrum.taper.duration_s / 2
    noise = float(np.median(medians))

    def model(logs: Floats) -> Floats:
        f0_hz, Q, force_density = np.exp(logs)
        return _thermal(Lever(f0_hz, min(Q, most_q)), force_density, f[band]) + noise

    def start(f0_hz: float, Q: float) -> tuple[float, Floats]:
        shape = _thermal(Lever(f0_hz, Q), 1.0, f[band])
        level = float(np.median(density[band] / shape)) / math.log(2)
        # A line costs a trial no more than a bin that is merely very high.
        ratio = density[band] / (level * shape)
        cost = np.sum(np.minimum(ratio, 12) - np.log(np.minimum(ratio, 12)))
        return float(cost), np.log([f0_hz, Q, level])

    trials = (
        start(peak_hz + shift * max(peak_hz / Q / 3, 2 * f[0]), Q)
        for Q in np.geomspace(1, most_q, 9)
        for shift in range(-6, 7)
        if shift > -2 * Q
    )
    logs = min(trials, key=lambda trial: trial[0])[1]
    for _ in range(3):
        clean, lines = _find_lines(spectrum, band, model(logs))
        logs, _ = _maximise(model, logs, density[band], clean)
    f0_hz, Q, force_density = np.exp(logs).tolist()
    lever = Lever(f0_hz, min(Q, most_q))
    return lever, math.sqrt(force_density / lever.force_density(1.0)), lines


def fit_thermal(spectrum: Spectrum, lever: Lever) -> ThermalFit:
    """With f0 and Q known: the thermal force, the noise, the second mode and any lines."""
    f, density = spectrum.frequency_hz, spectrum.density
    step_s = spectrum.taper.step_s
    kept = averaging_gain(f, step_s, spectrum.samples_per_step)
    # At low Q the tail that the steps fold back is as strong as the noise.
    shape = _thermal(lever, 1.0, f) * kept + sum(
        _thermal(lever, 1.0, alias) * averaging_gain(alias, step_s, spectrum.samples_per_step)
        for alias in ((1 / step_s - f, 1 / step_s + f) if spectrum.samples_per_step > 1 else ())
    )
    band = (f > THERMAL_BAND[0] * lever.f0_hz) & (f < THERMAL_BAND[1] * lever.f0_hz)
    above = f > _MODE2_FROM * lever.f0_hz
    near = band & ~above
    force_density = float(np.median(density[near] / shape[near]))
    top = slice(-f.size // 8, None)
    noise = float(np.median(density[top]))
    noise = max(noise - force_density * float(np.median(shape[top])), noise / 100)
    mode2 = _guess_mode2(spectrum, force_density * shape + noise, above, lever)

    def flicker(logs: Floats) -> Floats:
        return math.exp(logs[-1]) / f * kept if logs.size % 3 == 2 else 0 * f

    def background(logs: Floats) -> Floats:
        """White noise, then any second mode's three values, then any 1/f noise at 1 Hz."""
        noise, *others = np.exp(logs)
        return noise + flicker(logs) + (Mode2(*others[:3]).density(f) * kept if mode2 else 0)

    everywhere = np.ones(f.size, bool)
    records = spectrum.count * spectrum.taper.independence

    def fitted(logs: Floats, force_density: float) -> tuple[Floats, Floats, float, float]:
        """The background's values and the thermal force, each with its variance."""
        for _ in range(3):
            first = force_density * shape
            clean, _ = _find_lines(spectrum, everywhere, first + background(logs))
            logs, variances = _maximise(
                lambda trial, first=first: first + background(trial),  # type: ignore[misc]
                logs,
                density,
                clean & above,
            )
            rest = background(logs)
            # Real noise is 1/f only roughly, so it must not weigh in the level.
            used = clean & band & (flicker(logs) < _MOST_FLICKER * first)
            used[used] = ~_in_a_bump((density / (first + rest))[used], records)
            level, level_variance = _maximise(
                lambda trial, rest=rest: np.exp(trial[0]) * shape + rest,  # type: ignore[misc]
                np.log([force_density]),
                density,
                used,
            )
            force_density = math.exp(level[0])
        return logs, variances, force_density, level_variance[0]

    logs = np.log([noise, *(vars(mode2).values() if mode2 else ())])
    logs, variances, force_density, force_variance = fitted(logs, force_density)
    first = force_density * shape
    used = _find_lines(spectrum, everywhere, first + background(logs))[0] & above
    with_flicker, _ = _maximise(
        lambda trial: first + background(trial),
        np.append(logs, logs[0] + math.log(lever.f0_hz)),
        density,
        used,
    )
    costs = [
        _cost(density[used], (first + background(trial))[used]) for trial in (logs, with_flicker)
    ]
    if 2 * records * (costs[0] - costs[1]) > _FLICKER_SIGMAS**2:
        logs, variances, force_density, force_variance = fitted(with_flicker, force_density)

    model = force_density * shape + background(logs)
    clean, lines = _find_lines(spectrum, everywhere, model)
    parts = np.array_split((density / model)[clean & band], _SUB_BANDS)
    misfits = [abs(part.mean() - 1) - 4 / math.sqrt(records * part.size) for part in parts]
    noise, *others = np.exp(logs).tolist()
    return ThermalFit(
        force_density=force_density,
        force_error=math.sqrt(force_variance / records),
        noise_error=math.sqrt(variances[0] / records),
        noise_density=noise,
        mode2=Mode2(*others[:3]) if mode2 else None,
        lines=lines,
        worst_misfit=max(0.0, *misfits),
        model=model,
    )


def spectrum_plot(
    spectrum: Spectrum, model: Floats | None, title: str, points: int = _PLOTTED
) -> Plot:
    """Bins are pooled evenly on the logarithmic axis. The first holds drift, and is left out."""
    size = spectrum.frequency_hz.size
    edges = np.unique(np.geomspace(min(2, size), size, points).astype(int)) - 1

    def pooled(values: Floats) -> Floats:
        return np.add.reduceat(values, edges)[:-1] / np.diff(edges)

    frequency_hz = pooled(spectrum.frequency_hz)
    series = [Series("measured", frequency_hz, 1e-18 * pooled(spectrum.density))]
    if model is not None:
        series.append(Series("fit", frequency_hz, 1e-18 * pooled(model), "line"))
    labels = "Frequency (Hz)", "Density of x (m²/Hz)"
    return Plot("spectrum", title, *labels, tuple(series), log_x=True, log_y=True)


def _thermal(lever: Lever, force_density: float, frequency_hz: Floats) -> Floats:
    squared = (frequency_hz / lever.f0_hz) ** 2
    return force_density / ((1 - squared) ** 2 + squared / lever.Q**2)


def _medians(values: Floats, bins: int) -> Floats:
    return np.median(values[: values.size // bins * bins].reshape(-1, bins), axis=1)


def _guess_mode2(spectrum: Spectrum, without: Floats, above: Mask, lever: Lever) -> Mode2 | None:
    """A mode has wings that fall as the square of the distance, where a line has none."""
    f, ratio = spectrum.frequency_hz[above], (spectrum.density / without)[above]
    excess = (spectrum.density - without)[above]
    if f.size < 8 * _MEDIAN_BINS:
        return None
    raised = _medians(ratio, _MEDIAN_BINS)
    wings = np.minimum(np.minimum(raised[:-4], raised[4:]), raised[2:-2])
    # 1/f noise raises the spectrum too, but an octave of it at once.
    centres_hz = _medians(f, _MEDIAN_BINS)
    below, beyond = (np.interp(k * centres_hz[2:-2], centres_hz, raised) for k in (0.7, 1.4))
    floor = np.maximum(np.maximum(below, beyond), 1)
    candidates = np.where(wings > 1.6 * floor, _medians(excess, _MEDIAN_BINS)[2:-2], 0)
    if not candidates.max() > 0:
        return None
    middle = (int(candidates.argmax()) + 2) * _MEDIAN_BINS + _MEDIAN_BINS // 2
    width_hz, bin_hz = lever.f0_hz / lever.Q, float(spectrum.frequency_hz[0])
    reach = max(2 * _MEDIAN_BINS, round(3 * width_hz / bin_hz))
    peak = slice(max(middle - reach, 0), middle + reach)
    weights = np.maximum(excess[peak], 0)
    centre_hz = float(np.average(f[peak], weights=weights**2))
    return Mode2(centre_hz, max(width_hz, 2 * bin_hz), float(weights.sum()) * bin_hz)


def _find_lines(
    spectrum: Spectrum, band: Mask, model: Floats
) -> tuple[Mask, tuple[SpectralLine, ...]]:
    """Bins too high to be chance, and those into which the window lets them leak."""
    f, density, count = spectrum.frequency_hz[band], spectrum.density[band], spectrum.count
    # The gamma distribution's upper tail, after Wilson and Hilferty.
    ceiling = (1 - 1 / (9 * count) + _LINE_CHANCE_SIGMAS / (3 * math.sqrt(count))) ** 3
    high = density > ceiling * model
    if not high.any():
        return ~high, ()
    excess = np.where(high, density - model, 0)
    distance = np.abs(np.arange(-60, 61))
    # The side lobes of a rectangle, until the smooth ends cut them off.
    lobes = 1 / (1 + (np.pi * np.maximum(distance - 0.5, 0)) ** 2) / (1 + (distance / 12) ** 6)
    leak = np.convolve(excess, lobes)[60:-60]
    spoiled = high | (leak > 0.05 * model)
    starts = np.flatnonzero(np.diff(spoiled, prepend=False))
    lines = [
        SpectralLine(
            float(f[part][excess[part].argmax()]),
            float(excess[part].sum() * spectrum.frequency_hz[0]),
        )
        for part in np.split(np.arange(f.size), starts)
        if high[part].any()
    ]
    return ~spoiled, tuple(lines)


def _in_a_bump(ratio: Floats, records: float) -> Mask:
    """Bins in or beside a stretch that is higher than the rest, such as a band of vibration."""
    if ratio.size < _BUMP_PARTS:
        return np.zeros(ratio.size, bool)
    part = np.arange(ratio.size) * _BUMP_PARTS // ratio.size
    means = np.bincount(part, ratio) / np.bincount(part)
    error = math.sqrt(_BUMP_PARTS / (records * ratio.size))
    high = means > np.median(means) * (1 + _BUMP_SIGMAS * error)
    return np.convolve(high, np.ones(5), "same")[part] > 0


def _cost(density: Floats, expected: Floats) -> float:
    """Minus the logarithm of the likelihood of one periodogram."""
    return float(np.sum(density / expected + np.log(expected)))


def _maximise(
    model: Callable[[Floats], Floats], logs: Floats, density: Floats, used: Mask
) -> tuple[Floats, Floats]:
    """Fisher scoring. Returns the parameters, and their variances for a single periodogram."""
    density = density[used]
    expected = model(logs)[used]
    for _ in range(30):
        nudged = (model(logs + nudge)[used] for nudge in 1e-7 * np.eye(logs.size))
        slopes = np.array([(values / expected - 1) / 1e-7 for values in nudged])
        inverse = np.linalg.pinv(np.einsum("ik,jk->ij", slopes, slopes), rcond=1e-12)
        change = inverse @ np.einsum("ik,k->i", slopes, density / expected - 1)
        change /= max(1.0, float(np.abs(change).max()))
        before = _cost(density, expected)
        for _ in range(12):
            trial = model(logs + change)[used]
            if _cost(density, trial) <= before:
                logs, expected = logs + change, trial
                break
            change /= 2
        if before - _cost(density, expected) < 1e-3:
            break
    return logs, np.diag(inverse)
