"""The lever's equation of motion, applied to a record.

    x''/omega0^2 + x'/(Q omega0) + x = gain * drive + thermal force

The thermal force is white, with the one-sided density 4 sigma0^2 / (Q omega0), however the lever
is driven and whatever it rings with. So every fit is made on what this equation leaves over. The
window is applied after differentiating, and the resonance then leaks into no other frequency.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labctl.values.arrays import Floats

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Lever:
    """`skew_s` is how long after the monitor shows a drive the interferometer shows its force.

    `second` is a second bending mode that the drive moves too, with its gain relative to this one.
    """

    f0_hz: float
    Q: float
    gain: float = 0.0
    skew_s: float = 0.0
    second: "Lever | None" = None

    @property
    def omega0(self) -> float:
        return 2 * math.pi * self.f0_hz

    @property
    def steady_gain(self) -> float:
        """How far a steady drive moves x, through both modes."""
        return self.gain * (1 + self.second.gain) if self.second else self.gain

    def stiffness(self, frequency_hz: Floats | float) -> Complexes:
        """Force over x at a frequency, in units of the static stiffness."""
        ratio = np.asarray(frequency_hz) / self.f0_hz
        return np.asarray(1 - ratio**2 + 1j * ratio / self.Q)

    def force_density(self, sigma0: float) -> float:
        """Of the thermal force, one-sided, in (the unit of sigma0)^2 / Hz."""
        return 4 * sigma0**2 / (self.Q * self.omega0)


@dataclass(frozen=True)
class Taper:
    """A flat window with smooth ends, and its first two time derivatives."""

    rows: Floats
    step_s: float
    scale: float
    """Makes the squared size of a Fourier component a one-sided density."""
    independence: float
    """The share of frequency bins that count as independent."""

    @property
    def duration_s(self) -> float:
        return self.rows.shape[1] * self.step_s

    def mean_variance(self, density: float) -> float:
        """Variance of the windowed mean of white noise of this one-sided density."""
        return density / (self.scale * float(self.rows[0].sum())) ** 2


@lru_cache(maxsize=8)
def window(size: int, step_s: float, taper: int) -> Taper:
    """Each end rises over `taper` steps as t - sin(2 pi t) / 2 pi."""
    taper = max(1, min(taper, size // 2))
    turn, taper_s = 2 * np.pi * (np.arange(taper) + 0.5) / taper, taper * step_s
    rise = [
        (turn - np.sin(turn)) / (2 * np.pi),
        (1 - np.cos(turn)) / taper_s,
        2 * np.pi * np.sin(turn) / taper_s**2,
    ]
    rows = np.zeros((3, size))
    rows[0] = 1
    rows[:, :taper] = rise
    rows[:, -taper:] = rows[:, taper - 1 :: -1] * [[1], [-1], [1]]
    squares, fourths = float(np.sum(rows[0] ** 2)), float(np.sum(rows[0] ** 4))
    return Taper(rows, step_s, math.sqrt(2 * step_s / squares), squares**2 / (size * fourths))


@dataclass(frozen=True)
class Motion:
    """Fourier components of the windowed x, its two time derivatives, and the drive."""

    frequency_hz: Floats
    x: Complexes
    velocity: Complexes
    acceleration: Complexes
    drive: Complexes

    def own_force(self, lever: Lever) -> Complexes:
        """The left side of the equation of motion."""
        omega0 = lever.omega0
        return self.acceleration / omega0**2 + self.velocity / (lever.Q * omega0) + self.x

    def driving_force(self, lever: Lever) -> Complexes:
        """The right side, with the force that the second mode's response passes for."""
        force, f = lever.gain * self.drive, self.frequency_hz
        if lever.skew_s:
            force = force * np.exp(-2j * np.pi * f * lever.skew_s)
        if lever.second:
            force = force * (1 + lever.second.gain * lever.stiffness(f) / lever.second.stiffness(f))
        return force

    def residual(self, lever: Lever) -> Complexes:
        return self.own_force(lever) - self.driving_force(lever)


def spectra(x: Floats, drive: Floats, taper: Taper, top_hz: float) -> Motion:
    """Every bin above 0 Hz and up to `top_hz`."""
    bins = slice(1, min(math.floor(top_hz * taper.duration_s), x.size // 2) + 1)
    components = np.fft.rfft(_windowed(x, drive, taper))[:, bins] * taper.scale
    return _motion(np.arange(bins.start, bins.stop) / taper.duration_s, components)


def tone(x: Floats, drive: Floats, taper: Taper, frequency_hz: float) -> Motion:
    """The component at one frequency, as a lock-in amplifier finds it."""
    angle = 2 * np.pi * frequency_hz * taper.step_s * np.arange(x.size)
    rows = _windowed(x, drive, taper)
    cos, sin = (np.einsum("ij,j->i", rows, wave(angle)) for wave in (np.cos, np.sin))
    return _motion(np.array([frequency_hz]), (cos - 1j * sin)[:, None] * taper.scale)


def rest_position(x: Floats, drive: Floats, taper: Taper, lever: Lever) -> tuple[float, float]:
    """Where the lever would rest with no drive, and the mean drive. Ringing does not enter."""
    w, slope, curvature = taper.rows
    # Integrating by parts moves the equation's derivatives from x on to the window.
    weights = w - slope / (lever.Q * lever.omega0) + curvature / lever.omega0**2
    centre, mean_drive = float(x.mean()), float(np.sum(w * drive) / w.sum())
    rest = centre + float(np.sum(weights * (x - centre)) / w.sum())
    return rest - lever.steady_gain * mean_drive, mean_drive


def averaging_gain(frequency_hz: Floats, step_s: float, samples_per_step: int) -> Floats:
    """The share of a signal's power that is left after averaging over steps."""
    cycles = frequency_hz * step_s
    return (np.sinc(cycles) / np.sinc(cycles / samples_per_step)) ** 2


@lru_cache(maxsize=16)
def fast_length(size: int) -> int:
    """The largest length up to `size` that has no prime factor but 2, 3 and 5."""
    odd = (3**threes * 5**fives for threes in range(8) for fives in range(6))
    return max(factor << ((size // factor).bit_length() - 1) for factor in odd if factor <= size)


def _windowed(x: Floats, drive: Floats, taper: Taper) -> Floats:
    rows = np.empty((4, x.size))
    # A plain mean would keep some of the ringing, and that offset would leak into low bins.
    weights = taper.rows[0] / taper.rows[0].sum()
    np.multiply(taper.rows, x - np.sum(weights * x), out=rows[:3])
    np.multiply(taper.rows[0], drive - np.sum(weights * drive), out=rows[3])
    return rows


def _motion(frequency_hz: Floats, components: Complexes) -> Motion:
    """By the product rule, w x' = (w x)' - w' x and w x'' = (w x)'' - 2 (w' x)' + w'' x."""
    x, with_slope, with_curvature, drive = components
    s = 2j * np.pi * frequency_hz
    velocity = s * x - with_slope
    return Motion(frequency_hz, x, velocity, s * (velocity - with_slope) + with_curvature, drive)
