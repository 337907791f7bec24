"""From a lever of which nothing is known to one that can be driven hard within the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware.program import Level
from labctl.analysis.filters import MIN_STEPS_PER_PERIOD
from labctl.calibration.probe import LEAD_IN_S, Probe, Record, square_wave
from labctl.calibration.timing import ClockFit, fit_clock
from labctl.errors import RunError
from labctl.fitting.motion import Lever, Motion, Taper, averaging_gain, spectra, tone, window
from labctl.fitting.response import Tone, gain_of
from labctl.fitting.spectrum import SpectralLine, Spectrum, find_resonance
from labctl.values.arrays import Floats

SWING_SIGMA0 = 40.0
"""The lever is driven to this amplitude, or to half the excursion limit if that is less."""
MAX_LINE_ON_PEAK = 0.02
MAX_LINES = 0.1
"""Shares of sigma0^2 that pickup may hold, at the resonance and in all."""
MONITOR_TOLERANCE = 0.02

_SURVEY_S, _SURVEY_STEP_S = 1.0, 4e-6
_STEPS_PER_PERIOD, _LONGEST_STEP_S = 46, 24e-6
_FIRST_DRIVE_V = 0.03
_TRIAL_S = 0.05
_LEAST_REACH_SIGMA0 = 1.5


@dataclass(frozen=True)
class Survey:
    """Rough values from one undriven record, and the step that suits them."""

    lever: Lever
    sigma0_nm: float
    step_s: float


def survey(probe: Probe) -> Survey:
    """Find the resonance, and centre the probe."""
    assert probe.ellipse is not None
    record = probe.listen(_SURVEY_S, _SURVEY_STEP_S)
    probe.centre(float(np.angle(probe.ellipse.phasor(*record.volts[:2].mean(axis=1)))))
    x = probe.x_nm(record)
    taper = window(x.size, record.step_s, x.size // 4)
    motion = spectra(x, 0 * x, taper, 0.4 / record.step_s)
    density = np.abs(motion.x) ** 2
    lever, sigma0_nm, lines = find_resonance(
        Spectrum(motion.frequency_hz, density, 1, taper, record.samples_per_step)
    )
    # A peak too sharp for one record looks like a line itself. The scan can tell them apart.
    if 0.4 * lever.f0_hz * taper.duration_s > lever.Q:
        refuse_lines(lines, lever, 2 * sigma0_nm)
    slowest_hz = min(probe.rig.daq.rate_hz, probe.board_hz)
    if slowest_hz < 2 * MIN_STEPS_PER_PERIOD * lever.f0_hz:
        raise RunError(
            f"the lever rings at {lever.f0_hz:.0f} Hz, and the DAQ and the board must each sample "
            f"at least {2 * MIN_STEPS_PER_PERIOD} times as fast: "
            "check daq.rate_hz and board.sample_rate_hz"
        )
    return Survey(lever, sigma0_nm, min(1 / (_STEPS_PER_PERIOD * lever.f0_hz), _LONGEST_STEP_S))


def refuse_lines(lines: Sequence[SpectralLine], lever: Lever, sigma0_nm: float) -> None:
    """The board would switch on pickup, and the analysis would count it as motion."""
    reach_hz = lever.f0_hz * min(max(3 / lever.Q, 0.05), 0.5)
    on_peak = [line for line in lines if abs(line.frequency_hz - lever.f0_hz) < reach_hz]
    for group, limit, place in (
        (on_peak, MAX_LINE_ON_PEAK, f"on the thermal peak at {lever.f0_hz:.0f} Hz"),
        (lines, MAX_LINES, f"beside a thermal motion of about {lever.f0_hz:.0f} Hz"),
    ):
        if sum(line.variance_nm2 for line in group) > limit * sigma0_nm**2:
            worst = max(group, key=lambda line: line.variance_nm2)
            raise RunError(
                f"a line of {1e3 * math.sqrt(worst.variance_nm2):.0f} pm rms at "
                f"{worst.frequency_hz:.0f} Hz lies {place}. It is probably mains pickup or a "
                "pump: look for a ground loop, or for what vibrates"
            )


@dataclass(frozen=True)
class Driven:
    """The record of a square wave: x in nm, the drive in DAC volts, and the fundamental."""

    record: Record
    x: Floats
    drive: Floats
    taper: Taper
    tone: Motion


class Excitation:
    """Square waves of a safe size. Making one finds the gain, from the smallest drive up."""

    def __init__(self, probe: Probe, found: Survey) -> None:
        self.probe, self.step_s, self.lever = probe, found.step_s, found.lever
        self.sigma0_nm = found.sigma0_nm
        self.monitor_gain = 1.0
        """Monitor volts per DAC volt."""
        self._board_hz = probe.board_hz
        """As the DAQ's clock counts it, once that is known."""
        room_nm = probe.rig.config.limits.excursion_nm - 6 * found.sigma0_nm
        self.swing_nm = min(SWING_SIGMA0 * found.sigma0_nm, 0.55 * room_nm)
        if self.swing_nm < found.sigma0_nm:
            raise RunError(
                f"limits.excursion_nm leaves no room to drive a lever whose thermal motion is "
                f"{found.sigma0_nm:.2g} nm rms: raise it"
            )
        self._find_gain()

    def period(self, frequency_hz: float) -> int:
        """The nearest, in board samples."""
        return round(self._board_hz / frequency_hz)

    def resonant_level(self, period: int) -> int:
        """The square wave of this period that gives the full swing, in DAC counts."""
        stiffness = abs(complex(self.lever.stiffness(self._board_hz / period)))
        return self._level(self.swing_nm * min(math.pi / 4 * stiffness, 0.4))

    def play(self, pattern: Sequence[Level], duration_s: float) -> Record:
        # Ringing that is left from the last record would add to this one's.
        self.probe.wait(min(5 * self.lever.Q / self.lever.omega0, 2.0))
        return self.probe.play(pattern, duration_s, self.step_s)

    def square(self, period: int, level_raw: int, duration_s: float) -> Driven:
        record = self.play(square_wave(period, level_raw), duration_s)
        return self._demodulate(record, period, level_raw)

    def above_resonance(self, duration_s: float) -> tuple[Tone, ClockFit]:
        """Many large edges, which time the board's clock and the force."""
        half = self.period(5 * self.lever.f0_hz)
        # Otherwise the steps would fold a high harmonic on to the fundamental.
        while math.gcd(half, 2 * round(self.step_s * self._board_hz)) != 1:
            half += 1
        level_raw = self._level(self.swing_nm)
        record = self.play(square_wave(2 * half, level_raw), duration_s)
        clock = fit_clock(self.probe, record, half)
        self._board_hz = self.probe.board_hz / (1 + 1e-6 * clock.mismatch_ppm)
        return Tone(self._demodulate(record, 2 * half, level_raw).tone, phase_only=True), clock

    def below_resonance(self, duration_s: float) -> Tone:
        """At half of f0 the response is nearly the static one, and no harmonic is resonant."""
        motion = self._halfway(self._level(self.swing_nm / 2.5), duration_s)
        self.lever = replace(self.lever, gain=gain_of(motion, self.lever, 0.0)[0])
        return Tone(motion)

    def _demodulate(self, record: Record, period: int, level_raw: int) -> Driven:
        x, monitor = self.probe.x_nm(record), record.volts[2]
        taper = window(x.size, record.step_s, x.size // 10)
        motion = tone(x, monitor, taper, self._board_hz / period)
        # The monitor has the drive's timing, but the table has its size to better than a count.
        kept = averaging_gain(motion.frequency_hz, record.step_s, record.samples_per_step)[0]
        played = 2 / math.pi * level_raw / self.probe.raw_per_v * taper.scale * taper.rows[0].sum()
        scale = played * math.sqrt(kept) / abs(motion.drive[0])
        return Driven(
            record, x, scale * monitor, taper, replace(motion, drive=scale * motion.drive)
        )

    def _level(self, force_nm: float) -> int:
        wanted = force_nm / abs(self.lever.gain) * self.probe.raw_per_v
        return max(1, round(min(wanted, self.probe.limit_raw)))

    def _halfway(self, level_raw: int, duration_s: float) -> Motion:
        period = self.period(self.lever.f0_hz / 2)
        record = self.play(square_wave(period, level_raw), max(duration_s, 40 / self.lever.f0_hz))
        self.monitor_gain = monitor_gain(record, level_raw / self.probe.raw_per_v)
        return self._demodulate(record, period, level_raw).tone

    def _find_gain(self) -> None:
        force_density = self.lever.force_density(self.sigma0_nm)
        level_raw = max(1, min(round(_FIRST_DRIVE_V * self.probe.raw_per_v), self.probe.limit_raw))
        while True:
            gain, error = gain_of(self._halfway(level_raw, _TRIAL_S), self.lever, force_density)
            self.lever = replace(self.lever, gain=abs(gain) + 5 * error)  # the most it can be
            safe_raw = self._level(self.swing_nm / 2.5)
            if abs(gain) > 50 * error or safe_raw < 1.5 * level_raw:
                break
            level_raw = safe_raw
        limit_v = self.probe.limit_raw / self.probe.raw_per_v
        if abs(gain) < 5 * error:
            raise RunError(
                "the lever does not respond to a drive of "
                f"{level_raw / self.probe.raw_per_v:.2g} V. "
                "The bias is off, or the drive does not reach the lever"
            )
        if abs(gain) * limit_v < _LEAST_REACH_SIGMA0 * self.sigma0_nm:
            raise RunError(
                f"the full drive of {limit_v:.3g} V moves the lever by only "
                f"{abs(gain) * limit_v / self.sigma0_nm:.2g} σ0. The bias is too low, or "
                "limits.drive_v is"
            )
        self.lever = replace(self.lever, gain=gain)


def monitor_gain(record: Record, level_v: float) -> float:
    """Monitor volts per DAC volt, from a record of a square wave that starts at `level_v`."""
    monitor = record.volts[2, math.ceil(LEAD_IN_S / record.step_s) :]
    middle = monitor.mean()
    upper, lower = monitor[monitor >= middle], monitor[monitor <= middle]
    gain = float(np.median(upper) - np.median(lower)) / 2 / level_v if monitor.std() else 0.0
    first = monitor[np.argmax(np.abs(monitor - middle) > gain * level_v / 2)]
    gain = math.copysign(gain, first - middle)
    if abs(gain) < 0.1:
        raise RunError(
            "the monitor shows no drive: wire the board's output to daq.monitor_channel as well"
        )
    # A small level is only a few of the monitor's counts.
    if abs(gain - 1) > MONITOR_TOLERANCE + 1e-3 / level_v:
        advice = "swap its two leads" if gain < 0 else "take it straight from the board's output"
        raise RunError(f"the monitor shows {gain:.3g} times the drive: {advice}")
    return gain
