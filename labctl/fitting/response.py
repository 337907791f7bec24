"""f0, Q and the gain, from the lever's response to known drives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.fitting.motion import Lever, Motion
from labctl.values.arrays import Floats
from labctl.values.plots import Plot, Series


@dataclass(frozen=True)
class Tone:
    """The lock-in reading of one record, with x in nm and the drive in DAC volts."""

    motion: Motion
    phase_only: bool = False
    """Far above f0 the higher modes of a real lever change the size, but not the phase.
    The size is used only to find the second mode's gain."""


@dataclass(frozen=True)
class ResponseFit:
    lever: Lever
    covariance: Floats
    """Of f0_hz, Q, gain, skew_s and any second mode's gain, if the thermal force's density were
    1 nm^2/Hz."""
    misfit: float
    """The mean square of the residuals, as the force density that would explain it."""
    freedom: int
    relative_misfit: float
    """Rms share of the driving force that the fit leaves unexplained."""


def fit_response(tones: Sequence[Tone], start: Lever) -> ResponseFit:
    """Least squares on the equation of motion, which is the likelihood for a white force."""
    motion = _stacked(tones)
    sized = [bool(start.second) or not tone.phase_only for tone in tones]
    used = np.concatenate([sized, np.ones(len(tones), bool)])
    along_drive = np.abs(motion.drive) / motion.drive

    def rows(values: np.ndarray) -> Floats:
        turned = values * along_drive * np.exp(2j * np.pi * motion.frequency_hz * lever.skew_s)
        return np.concatenate([turned.real, turned.imag], axis=-1)[..., used]

    lever = start
    for _ in range(6):
        # The equation is linear in 1/omega0^2, 1/(Q omega0) and the gain.
        omega0, force = lever.omega0, motion.driving_force(lever)
        inertia, friction = 1 / omega0**2, 1 / (lever.Q * omega0)
        terms = [
            motion.acceleration * inertia,
            motion.velocity * friction,
            -force,
            1j * force * motion.frequency_hz / lever.f0_hz,
        ]
        if second := lever.second:
            with_more = replace(lever, second=replace(second, gain=second.gain + 1))
            terms.append(force - motion.driving_force(with_more))
        slopes = rows(np.array(terms)).T
        inverse = np.linalg.pinv(slopes.T @ slopes)
        change = -inverse @ (slopes.T @ rows(motion.residual(lever)))
        inertia *= float(np.clip(1 + change[0], 0.5, 2))
        friction *= float(np.clip(1 + change[1], 0.2, 5))
        lever = Lever(
            f0_hz=1 / (2 * math.pi * math.sqrt(inertia)),
            Q=math.sqrt(inertia) / friction,
            gain=lever.gain * float(1 + change[2]),
            skew_s=lever.skew_s + float(np.clip(change[3], -0.2, 0.2)) / omega0,
            second=second and replace(second, gain=second.gain + float(change[4])),
        )
    per_change = [-lever.f0_hz / 2, -lever.Q, lever.gain, 1 / lever.omega0, 1.0]
    derivatives = np.diag(per_change[: change.size])
    derivatives[1, 0] = lever.Q / 2
    residuals = rows(motion.residual(lever))
    forces = np.tile(np.abs(motion.driving_force(lever)), 2)[used]
    freedom = residuals.size - change.size
    return ResponseFit(
        lever,
        derivatives @ inverse @ derivatives.T / 2,
        2 * float(np.sum(residuals**2)) / max(freedom, 1),
        freedom,
        float(np.sqrt(np.mean((residuals / forces) ** 2))),
    )


def gain_of(tone: Motion, lever: Lever, force_density: float) -> tuple[float, float]:
    """The gain that one tone away from resonance implies, and its standard error."""
    drive = complex(tone.drive[0])
    gain = (complex(tone.own_force(lever)[0]) / drive).real
    return gain, math.sqrt(force_density / 2) / abs(drive)


def response_plot(tones: Sequence[Tone], lever: Lever) -> Plot:
    motion = _stacked(tones)
    # The steady state that each record implies: its ring-up is taken out by the equation.
    measured = motion.own_force(lever) / lever.stiffness(motion.frequency_hz) / motion.drive
    measured *= math.copysign(1, lever.gain)
    grid_hz = np.linspace(motion.frequency_hz.min(), motion.frequency_hz.max(), 2)
    margin_hz = 0.15 * np.ptp(grid_hz)
    grid_hz = np.linspace(max(grid_hz[0] - margin_hz, 0), grid_hz[1] + margin_hz, 400)
    unit = Motion(grid_hz, *np.ones((4, grid_hz.size), complex))
    model = unit.driving_force(replace(lever, gain=abs(lever.gain))) / lever.stiffness(grid_hz)
    series = (
        Series("in phase", motion.frequency_hz, measured.real),
        Series("lagging by 90°", motion.frequency_hz, -measured.imag),
        Series("fit, in phase", grid_hz, model.real, "line"),
        Series("fit, lagging", grid_hz, -model.imag, "line"),
    )
    return Plot("response", "Driven response", "Frequency (Hz)", "x per drive (nm/V)", series)


def _stacked(tones: Sequence[Tone]) -> Motion:
    columns = zip(*(vars(tone.motion).values() for tone in tones), strict=True)
    return Motion(*(np.concatenate(column) for column in columns))
