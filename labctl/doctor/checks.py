"""The doctor's checks. Each returns what it found, or raises an error that says what to do."""

import math
from typing import Literal

import numpy as np

from drivers import BiasSource, Board, Daq, Gauge, RetakeError
from firmware.program import Level
from labctl.calibration.delay import quick_delay_us
from labctl.calibration.driven import Excitation, Survey, monitor_gain, survey
from labctl.calibration.probe import Probe, Record, square_wave
from labctl.calibration.sweep import sweep_source
from labctl.doctor.loopback import loop_back
from labctl.errors import RunError
from labctl.rig.assembly import Rig
from labctl.rig.feedback import delay_effect
from labctl.rig.interlocks import Baseline, ramp_bias, read_bias, read_pressure
from labctl.values.calibration import Ellipse

Verdict = tuple[Literal["ok", "warning", "skipped"], str]

WEAK_SIGNAL, STRONG_SIGNAL = 0.2, 0.95
"""Shares of the DAQ's range."""

_DARK = 0.01
_STEP_S = 20e-6
_TEST_DRIVE_V, _TEST_DRIVE_HZ = 0.1, 200.0
_RATE_TOLERANCE = 0.01
_ATTEMPTS = 2


class Patient(Rig):
    """As much of a rig as has been opened, and what has been learnt of it so far."""

    _survey: Survey
    _excitation: Excitation

    def _open_devices(self) -> None:
        """None yet: opening each is a check of its own."""
        self._probe = Probe(self)
        self._probe.attempts = _ATTEMPTS

    def open_board(self) -> Verdict:
        self.board = self._connect(Board, "board")
        version = self.board.identity["firmware"]
        return "ok", f"{self.config.board.address}, firmware version {version}"

    def open_bias(self) -> Verdict:
        if self.config.bias is None:
            return "skipped", f"none in the rig file: set {self.config.setup.bias_v:g} V by hand"
        self.bias = self._connect(BiasSource, "bias")
        if (found_v := self.bias.found_live_v) is not None:
            return "warning", f"{_identity(self.bias)}, found on at {found_v:g} V; it is ramped off"
        return "ok", _identity(self.bias)

    def open_daq(self) -> Verdict:
        self.daq = self._connect(Daq, "daq")
        text = f"{_identity(self.daq)}, {self.daq.rate_hz / 1e6:.6g} MS/s"
        if not math.isclose(self.daq.rate_hz, self.config.daq.rate_hz, rel_tol=1e-6):
            text += " (the nearest to daq.rate_hz that it can do)"
        return "ok", text

    def open_gauge(self) -> Verdict:
        if self.config.gauge is None:
            return "skipped", "none in the rig file: the pressure is not watched"
        self.gauge = self._connect(Gauge, "gauge")
        return "ok", _identity(self.gauge)

    def pressure(self) -> Verdict:
        if self.gauge is None:
            return "skipped", "no gauge"
        mbar, problem = read_pressure(self, Baseline())
        if problem:
            advice = "pump down" if mbar > 0 else "check its sensor, and gauge.channel"
            raise RunError(f"{problem}: {advice}")
        return "ok", f"{mbar:.3g} mbar"

    def signal_range(self) -> Verdict:
        i_v, q_v = self._probe.listen(0.02, _STEP_S).volts[:2].mean(axis=1)
        return "ok", f"I = {i_v:.2f} V and Q = {q_v:.2f} V, within ±{self.daq.ranges_v[0]:g} V"

    def board_inputs(self) -> Verdict:
        if not self.config.daq.has_monitor:
            return "skipped", "they are the recorder's own"
        self._probe.check_board_inputs()
        return "ok", "the board sees the same I and Q as the DAQ"

    def trigger(self) -> Verdict:
        self._probe.load([Level(round(0.01 * self._probe.board_hz), 0)], 0.01)
        try:
            self._probe.fire(round(0.01 * self.daq.rate_hz))
        except RetakeError as error:
            advice = {
                "no trigger": "wire the board's trigger output to it, or correct daq.trigger",
                "stray trigger": "look for noise on the trigger's cable",
                "extra trigger": "terminate the trigger's cable, which may ring",
            }
            raise RunError(f"{error}: {advice.get(error.cause, 'try again')}") from error
        return "ok", f"the board starts the DAQ through {self.daq.trigger_source}"

    def loop_back(self) -> Verdict:
        self.bench.loop_back()
        loaded, text = loop_back(self._probe)
        if not loaded:
            return "warning", f"{text}: this output gives its nominal volts only into 50 Ω"
        return "ok", text

    def monitor(self) -> Verdict:
        if not self.config.daq.has_monitor:
            return (
                "skipped",
                "none: the drive is recorded as commanded. --loopback tests the output",
            )
        return "ok", f"shows {monitor_gain(*self._test_wave()):.2f} V per volt of drive"

    def board_rate(self) -> Verdict:
        """The board cannot report its converter rate, but the DAQ can time its square wave."""
        if not self.config.daq.has_monitor:
            return "skipped", "board and recorder share one clock"
        record, level_v = self._test_wave()
        monitor, given_hz = record.volts[2], self._probe.board_hz
        driven = np.flatnonzero(np.abs(monitor) > level_v / 2)
        edges = driven[1:][np.diff(monitor[driven] > 0)]
        if edges.size < 2:
            raise RunError("the board plays far slower than board.sample_rate_hz says: correct it")
        ratio = 1 / (2 * _TEST_DRIVE_HZ * np.diff(edges).mean() * record.step_s)
        if abs(ratio - 1) > _RATE_TOLERANCE:
            raise RunError(
                f"the board takes about {ratio * given_hz / 1e6:.2g} MS/s, not {given_hz / 1e6:g}: "
                "set board.sample_rate_hz to the rate that its bitfile was compiled for"
            )
        return "ok", f"{given_hz / 1e6:g} MS/s"

    def _test_wave(self) -> tuple[Record, float]:
        probe = self._probe
        level_raw = max(1, min(round(_TEST_DRIVE_V * probe.raw_per_v), probe.limit_raw))
        wave = square_wave(round(probe.board_hz / _TEST_DRIVE_HZ), level_raw)
        return probe.play(wave, 0.03, _STEP_S), level_raw / probe.raw_per_v

    def raise_bias(self) -> Verdict:
        setup = self.config.setup
        if self.bias is None:
            return "skipped", f"taken to be at {setup.bias_v:g} V"
        ramp_bias(self, setup.bias_v, Baseline(), lambda: None)
        self._probe.wait(setup.settle_s)
        if problem := read_bias(self, Baseline(bias_v=setup.bias_v))[1]:
            raise RunError(problem)
        return "ok", f"holds {setup.bias_v:g} V"

    def signal_level(self) -> Verdict:
        probe, range_v = self._probe, self.daq.ranges_v[0]
        if self.bias is None:
            # With no sweep, a circle about 0 V will do for the size and the sign of a response.
            size_v = math.hypot(*probe.listen(0.02, _STEP_S).volts[:2].mean(axis=1))
            if size_v < _DARK * range_v:
                raise RunError("there is no light: check the laser, the alignment and the cables")
            ellipse = Ellipse(i0_v=0, q0_v=0, a_v=size_v, b_v=size_v, skew_rad=0)
            text = f"about {size_v:.2f} V (with no bias source, the fringe is not swept)"
        else:
            ellipse = sweep_source(probe)[0].ellipse
            probe.wait(max(self.config.setup.settle_s, 0.3))
            text = f"fringes of ±{ellipse.a_v:.2f} V on I and ±{ellipse.b_v:.2f} V on Q"
        probe.ellipse = ellipse
        sizes_v = np.array([ellipse.a_v, ellipse.b_v])
        if sizes_v.min() < WEAK_SIGNAL * range_v:
            return "warning", f"{text}, which is weak: realign, or raise the detectors' gain"
        if np.max(sizes_v + np.abs([ellipse.i0_v, ellipse.q0_v])) > STRONG_SIGNAL * range_v:
            return "warning", f"{text}, close to clipping: lower the detectors' gain"
        return "ok", text

    def lever(self) -> Verdict:
        found = self._survey = survey(self._probe)
        return "ok", (
            f"rings at {found.lever.f0_hz:.0f} Hz, with Q about {found.lever.Q:.0f} and σ0 about "
            f"{found.sigma0_nm:.2g} nm"
        )

    def feedback_sign(self) -> Verdict:
        self._excitation = Excitation(self._probe, self._survey)
        if (gain := self._excitation.lever.gain) < 0:
            return "warning", (
                f"reversed: a volt of drive moves the lever by {gain:.2g} nm. Calibration allows "
                "for that. To mend it, swap the drive's leads or the bias's sign"
            )
        return "ok", f"a volt of drive moves the lever by +{gain:.2g} nm"

    def loop_delay(self) -> Verdict:
        delay_us, lever = quick_delay_us(self._excitation), self._excitation.lever
        effect = delay_effect(self.config, delay_us, f0_hz=lever.f0_hz, Q=lever.Q)
        return "warning" if effect.matters else "ok", effect.text


def _identity(device: Daq | BiasSource | Gauge) -> str:
    named = device.identity.items()
    return ", ".join(value if key == "model" else f"{key} {value}" for key, value in named)
