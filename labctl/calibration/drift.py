"""Follows the zero, sigma0 and Q through a run, from the prelude of each shot.

A prelude is seldom at equilibrium: it usually starts with the kick that sets the bit. But its
drive is recorded, so the equation of motion gives the zero (its mean), sigma0^2/Q (its random
force) and Q (the balance of energy) whatever the lever does.
"""

import itertools
import math

import numpy as np

from labctl.analysis.signals import Signals, decimate, to_volts
from labctl.fitting.kalman import FilterBank
from labctl.fitting.misfit import MisfitWatch
from labctl.fitting.motion import (
    Complexes,
    Lever,
    Motion,
    Taper,
    averaging_gain,
    fast_length,
    rest_position,
    spectra,
    window,
)
from labctl.fitting.spectrum import Mode2
from labctl.rig.assembly import Rig
from labctl.rig.bench import OnWait
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Drift

ACQUIRE_ERROR = 0.003
"""In sigma0: how well `acquire` finds the zero, if the longest of its records will do."""
ACQUIRE_S = (0.1, 1.0)

# A pace: its chance, the first errors of a value and of its rate, and their walks in a second.
# The zero is in sigma0; sigma0^2 and 1/Q are followed as logarithms.
_ZERO_PACES = (
    (0.6, 0, 1e-6, 0, 1e-7),
    (0.3, 0.003, 1e-3, 0, 1e-5),
    (0.09, 0.01, 1e-2, 1e-3, 3e-4),
    (0.01, 0.03, 5e-2, 0.03, 3e-3),
)
_SIGMA0_PACES = ((0.95, 0, 2e-6, 0, 0), (0.04, 0.01, 1e-4, 0, 3e-6), (0.01, 0.05, 1e-3, 0, 5e-5))
_Q_PACES = ((0.6, 0, 2e-6, 0, 0), (0.35, 0.01, 2e-4, 0, 3e-6), (0.05, 0.1, 2e-3, 0.01, 1e-4))
_GAIN_SPREAD = 0.01
"""Of x1_per_volt and the monitor together. In a single well it would pass for a zero."""
_FORCE_SPREAD = 0.01
"""Of what passes for thermal force in a prelude, such as pickup, so that only changes count."""

# In periods of the lever.
_TAPER, _SHORTEST_FOR_ZERO, _SHORTEST = 1.5, 3, 8
# In f0. The force is read beside the resonance, where an error of f0 or Q does not matter.
_FORCE_BANDS, _TOP = ((0.4, 0.85), (1.15, 3.0)), 3.0
_MOST_STEPS = 2**15
_SURPRISE_SIGMAS = 4.0
_KNOCK = 2.0
_BREAK_SPREAD = 0.02
"""Of Q, over a break in the run."""


class DriftTracker:
    """Starts from `start`. With `enabled` off it stays there, once it has found the zero."""

    def __init__(self, calibration: Calibration, start: Drift, *, enabled: bool) -> None:
        self._calibration, self._start, self._enabled = calibration, start, enabled
        self._acquired = False
        self.misfit = MisfitWatch(calibration.f0_hz)
        errors = calibration.errors
        zero_error = errors.get("zero_rad", 0.0) / calibration.rad_per_sigma0
        sigma0_error = 2 * errors.get("sigma0_nm", 0.0) / calibration.sigma0_nm
        q_error = errors.get("Q", 0.0) / calibration.Q
        # State: the zero, its rate, and the share by which the drive's gain is off.
        self._zero = FilterBank(
            [pace[0] for pace in _ZERO_PACES],
            [(math.hypot(zero_error, p[1]), p[2], _GAIN_SPREAD) for p in _ZERO_PACES],
            [pace[3:] for pace in _ZERO_PACES],
        )
        # State: ln sigma0^2, its rate, ln(1/Q), its rate, and the force's apparent excess.
        pairs = list(itertools.product(_SIGMA0_PACES, _Q_PACES))
        self._bath = FilterBank(
            [s[0] * q[0] for s, q in pairs],
            [
                (
                    math.hypot(sigma0_error, s[1]),
                    s[2],
                    math.hypot(q_error, q[1]),
                    q[2],
                    _FORCE_SPREAD,
                )
                for s, q in pairs
            ],
            [s[3:] + q[3:] for s, q in pairs],
        )
        if start != calibration.drift:  # a resumed run, after a break of unknown length
            self._zero.loosen(0, ACQUIRE_ERROR)
            self._bath.loosen(2, _BREAK_SPREAD)

    def predict(self, time_s: float) -> Drift:
        """For a shot that starts at this time on the rig's clock."""
        if not self._enabled:
            return self._start
        start, zero, bath = self._start, self._zero.state(time_s), self._bath.state(time_s)
        return Drift(
            zero_rad=start.zero_rad + float(zero[0]) * self._calibration.rad_per_sigma0,
            sigma0_nm=start.sigma0_nm * math.exp(_bounded(bath[0]) / 2),
            Q=start.Q * math.exp(-_bounded(bath[2])),
        )

    def acquire(self, rig: Rig, on_wait: OnWait) -> None:
        """Find the zero afresh, with the drive off. One that still holds is not made worse."""
        if self._acquired and not self._enabled:
            return
        calibration = self._calibration
        zero_rad, variance, time_s = _find_zero(rig, calibration, on_wait)
        if self._acquired:
            self._bath.loosen(2, _BREAK_SPREAD)
        self._acquired = True
        self._zero.advance(time_s)
        expected = float(self._zero.state(time_s)[0])
        apart_rad = zero_rad - self._start.zero_rad - expected * calibration.rad_per_sigma0
        apart = math.remainder(apart_rad, 2 * math.pi) / calibration.rad_per_sigma0
        known = (calibration.errors.get("zero_rad", 0.0) / calibration.rad_per_sigma0) ** 2
        moved = apart**2 > _SURPRISE_SIGMAS**2 * (variance + known)
        if self._enabled:
            if moved:
                self._zero.loosen(0, 10 * abs(apart))
            self._zero.update([1, 0, 0], expected + apart, variance)
            self.misfit.see_rest(expected + apart, 0.0, variance, afresh=True)
        elif moved:
            self._start = Drift(zero_rad, self._start.sigma0_nm, self._start.Q)

    def observe(self, quiet: Signals, step_s: float, zero_rad: float, time_s: float) -> None:
        """Learn from a prelude that began at `time_s`, with x counted from `zero_rad`."""
        calibration = self._calibration
        per_period = 1 / (calibration.f0_hz * step_s)
        if not self._enabled or quiet.drive is None:
            return
        if quiet.x.size < _SHORTEST_FOR_ZERO * per_period:
            return
        size = fast_length(min(quiet.x.size, _MOST_STEPS))
        x, drive = quiet.x[:size], quiet.drive[:size]
        taper = window(size, step_s, round(_TAPER * per_period))
        time_s += taper.duration_s / 2
        now = self.predict(time_s)
        lever = _lever(calibration, now.Q)
        force_density = lever.force_density(now.sigma0_nm / calibration.sigma0_nm)

        rest, mean_drive = rest_position(x, drive, taper, lever)
        rest += (zero_rad - self._start.zero_rad) / calibration.rad_per_sigma0
        self._zero.advance(time_s)
        variance = taper.mean_variance(force_density)
        self._zero.update([1, 0, mean_drive], rest, variance)
        self.misfit.see_rest(rest, mean_drive, variance)
        if size >= _SHORTEST * per_period:
            motion = spectra(x, drive, taper, _TOP * calibration.f0_hz)
            self._observe_bath(motion, taper, lever, force_density, time_s)

    def _observe_bath(
        self, motion: Motion, taper: Taper, lever: Lever, force_density: float, time_s: float
    ) -> None:
        """Both readings are linear in the data's noise, so averaging them adds no bias."""
        log_variance, _, log_friction, _, excess = self._bath.state(time_s)
        self._bath.advance(time_s)
        residual, ratio = motion.residual(lever), motion.frequency_hz / lever.f0_hz
        self.misfit.see_motion(motion, residual, force_density)
        band = np.logical_or.reduce([(ratio > low) & (ratio < high) for low, high in _FORCE_BANDS])
        expected = self._expected_force(motion.frequency_hz[band], taper, lever, force_density)
        stronger = float(np.mean(np.abs(residual[band]) ** 2 / expected)) * math.exp(-excess)
        error = 1 / math.sqrt(band.sum() * taper.independence)
        # One knock on the table must not pass for a hotter bath, nor for less friction.
        surprise = min(stronger - 1, _SURPRISE_SIGMAS * error * (1 + error))
        level = log_variance + log_friction + excess
        self._bath.update([1, 0, 1, 0, 1], level + surprise, error**2)
        unexplained, leverage = _power_balance(motion, residual, lever, force_density * stronger)
        if leverage > 0 and stronger < _KNOCK + _SURPRISE_SIGMAS * error:
            variance = force_density / (2 * leverage)
            self._bath.update([0, 0, 1, 0, 0], log_friction - unexplained / leverage, variance)

    def _expected_force(
        self, frequency_hz: Floats, taper: Taper, lever: Lever, force_density: float
    ) -> Floats:
        """The thermal force, and what the second mode and the noise pass for in the equation."""
        calibration = self._calibration
        kept = averaging_gain(frequency_hz, taper.step_s, 1000)
        apparent: Floats | float = (1e9 * calibration.noise_m_per_rthz / calibration.sigma0_nm) ** 2
        if calibration.mode2_hz:
            variance = (calibration.mode2_weight * lever.f0_hz / calibration.mode2_hz) ** 2
            mode2 = Mode2(calibration.mode2_hz, lever.f0_hz / lever.Q, variance)
            apparent = apparent + mode2.density(frequency_hz) * kept
        return force_density * kept + apparent * np.abs(lever.stiffness(frequency_hz)) ** 2


def _lever(calibration: Calibration, Q: float) -> Lever:
    """For x and a drive that are both in sigma0. Gas damps both modes at the same rate."""
    second = None
    if calibration.mode2_hz and calibration.mode2_response:
        ratio = calibration.mode2_hz / calibration.f0_hz
        second = Lever(calibration.mode2_hz, ratio * Q, calibration.mode2_response)
    return Lever(calibration.f0_hz, Q, 1.0, 1e-6 * calibration.force_lag_us, second)


def _power_balance(
    motion: Motion, residual: Complexes, lever: Lever, force_density: float
) -> tuple[float, float]:
    """If Q is right, the force that the equation leaves over does just the work of a bath.

    Returns the work beyond that, and how much of it an error of 1 in ln(1/Q) would make.
    """
    drag = motion.velocity / (lever.Q * lever.omega0)
    # The bath's power is the integral of the lever's mobility, less its tail above the band.
    tail = _TOP / (2 * (_TOP**2 - 1)) + math.log((_TOP + 1) / (_TOP - 1)) / 4
    bins_to_f0 = lever.f0_hz / float(motion.frequency_hz[0])
    from_bath = force_density * bins_to_f0 * (math.pi / 2 - tail / lever.Q) / lever.Q
    return float(np.sum((drag.conj() * residual).real)) - from_bath, float(np.sum(abs(drag) ** 2))


def acquire_s(calibration: Calibration) -> float:
    """How long it takes to find the zero."""
    force_density = Lever(calibration.f0_hz, calibration.Q).force_density(1.0)
    return float(np.clip(force_density / (2 * ACQUIRE_ERROR**2), *ACQUIRE_S))


def _find_zero(rig: Rig, calibration: Calibration, on_wait: OnWait) -> tuple[float, float, float]:
    """The phase at which the undriven lever rests, its variance in sigma0^2, and when."""
    lever = Lever(calibration.f0_hz, calibration.Q)
    force_density = lever.force_density(1.0)
    daq = rig.daq
    per_step = max(1, round(daq.rate_hz / (24 * calibration.f0_hz)))
    steps = max(round(acquire_s(calibration) * daq.rate_hz / per_step), 240)
    volts = to_volts(decimate(daq.record(steps * per_step, on_wait), per_step), daq.scaling)
    phasor = calibration.ellipse.phasor(volts[0], volts[1])
    rough_rad = float(np.angle(phasor.mean()))
    phase = np.angle(phasor * np.exp(-1j * rough_rad))
    # Long ends keep the mains out of the mean.
    taper = window(steps, per_step / daq.rate_hz, steps // 5)
    rest_rad, _ = rest_position(phase, 0 * phase, taper, lever)
    middle_s = rig.clock.now() - taper.duration_s / 2
    return rough_rad + rest_rad, taper.mean_variance(force_density), middle_s


def _bounded(logarithm: float) -> float:
    """A rate must not run away over a long pause."""
    return min(max(float(logarithm), -5.0), 5.0)
