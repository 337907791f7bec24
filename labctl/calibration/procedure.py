"""A whole calibration, top to bottom. docs/calibration.md explains the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from firmware.program import Level
from labctl.analysis.filters import design_filters
from labctl.calibration.delay import DELAY_S, measure_delay, whole_delay_us
from labctl.calibration.driven import Excitation, survey
from labctl.calibration.probe import LEAD_IN_S, Probe
from labctl.calibration.scan import SIGNIFICANT, Scan, scan_resonance
from labctl.calibration.sweep import sweep_by_hand, sweep_source
from labctl.calibration.timing import ClockFit, DelayFit
from labctl.errors import RunError, translated_errors
from labctl.fitting import well
from labctl.fitting.ellipse import ellipse_plot
from labctl.fitting.motion import Lever, window
from labctl.rig.assembly import Rig
from labctl.rig.bench import OnWait
from labctl.rig.feedback import DelayEffect, delay_effect
from labctl.values.calibration import Calibration, Ellipse
from labctl.values.plots import Plot

CHECK_BARRIER_KT = 5.0
CHECK_ERROR = 0.014
"""The check aims at this relative error, if the longer of its two lengths can reach it."""
CHECK_S = (3.0, 12.0)
CHECK_TOLERANCE = 0.05
"""Beyond chance. The loop's delay cools a 5 kT well by up to 4%."""

_LEAST_SETTLING_S = 0.3
_GAIN_S, _CLOCK_S = 0.5, 0.75

OnStep = Callable[[str, float], object]


@dataclass(frozen=True)
class Measurement:
    """A calibration with its evidence. The barrier is that of the double-well check."""

    calibration: Calibration
    rig_time_s: float
    plots: tuple[Plot, ...]
    warnings: tuple[str, ...]
    barrier_kT: float
    barrier_se: float
    barrier_expected_kT: float
    delay: DelayEffect


def calibrate_rig(
    rig: Rig,
    on_step: OnStep = lambda step, done: None,
    on_wait: OnWait = lambda: None,
    *,
    ellipse: Ellipse | None = None,
) -> Measurement:
    """Measure a rig whose bias is at its working level, and leave it there with the drive off.

    `on_step` gets a label and the share that is done; `on_wait` may raise to stop. An earlier
    `ellipse` takes the place of the sweep. A poor fit raises RunError with its likely cause.
    """
    try:
        with translated_errors():
            rig.board.make_safe()
            return _calibrate(Probe(rig, on_wait), on_step, ellipse)
    except RunError as error:
        raise RunError(f"calibration failed: {error}") from error


def _calibrate(probe: Probe, on_step: OnStep, ellipse: Ellipse | None) -> Measurement:
    def stage(label: str, start: float, end: float) -> Callable[[float], object]:
        return lambda done: on_step(label, start + (end - start) * done)

    config, now = probe.rig.config, probe.rig.clock.now
    began_s = now()
    on_step("Sweeping the ellipse", 0.0)
    ellipse_errors, ellipse_fit = find_ellipse(probe, ellipse, lambda text: on_step(text, 0.0))

    on_step("Finding the resonance", 0.06)
    found = survey(probe)
    probe.check_board_inputs()

    on_step("Measuring the gain and the clocks", 0.12)
    excitation = Excitation(probe, found)
    fast, clock = excitation.above_resonance(_CLOCK_S)
    slow = excitation.below_resonance(_GAIN_S)

    scan = scan_resonance(excitation, [slow, fast], stage("Driving the resonance", 0.2, 0.8))

    on_step("Measuring the loop's delay", 0.8)
    probe.centre(scan.zero_at(now() + DELAY_S / 2)[0])
    delay = measure_delay(excitation, clock)

    calibration = _assemble(probe, scan, clock, delay, ellipse_errors)
    check = _check_well(excitation, scan, calibration, stage("Checking a double well", 0.83, 1.0))
    # The check's records have brought the zero up to date.
    calibration = _assemble(probe, scan, clock, delay, ellipse_errors)
    on_step("Calibrated", 1.0)
    return Measurement(
        calibration,
        now() - began_s,
        (ellipse_fit, *scan.plots, delay.plot, clock.plot, check.plot),
        (*scan.warnings, *_warnings(calibration, scan.lever, check)),
        check.barrier_kT,
        check.barrier_se,
        check.expected_kT,
        delay_effect(config, calibration.delay_us, f0_hz=calibration.f0_hz, Q=calibration.Q),
    )


def find_ellipse(
    probe: Probe, earlier: Ellipse | None, instruct: Callable[[str], object]
) -> tuple[dict[str, float], Plot]:
    """Give the probe its ellipse. Returns the errors, and the plot."""
    if earlier:
        probe.ellipse = earlier
        points_v = probe.listen(0.02, 20e-6).volts[:2]
        # The light may have changed since, which scales both axes alike.
        scale = float(np.abs(earlier.phasor(*points_v)).mean())
        sizes = {"a_v": earlier.a_v * scale, "b_v": earlier.b_v * scale}
        probe.ellipse = earlier.model_copy(update=sizes)
        return {}, ellipse_plot(probe.ellipse, points_v, "working point")
    fit, points_v = sweep_source(probe) if probe.rig.bias else sweep_by_hand(probe, instruct)
    probe.ellipse = fit.ellipse
    probe.wait(max(probe.rig.config.setup.settle_s, _LEAST_SETTLING_S))
    errors = {f"ellipse.{name}": error for name, error in fit.errors.items()}
    return errors, ellipse_plot(fit.ellipse, points_v, "sweep")


def _assemble(
    probe: Probe, scan: Scan, clock: ClockFit, delay: DelayFit, ellipse_errors: dict[str, float]
) -> Calibration:
    config, lever, thermal = probe.rig.config, scan.lever, scan.thermal
    sigma0_nm = scan.sigma0_nm
    zero_rad, zero_error_rad = scan.zero_at(probe.rig.clock.now())
    f0_error, q_error, _, skew_error_s, *second_error = np.sqrt(np.diag(scan.covariance)).tolist()

    def relative_error(gain_power: int, sigma0_power: int) -> float:
        """Of gain^a sigma0^b, where sigma0^2 goes as force density × f0 × Q."""
        half = sigma0_power / 2
        slopes = np.array([half / lever.f0_hz, half / lever.Q, gain_power / lever.gain, 0])
        return math.sqrt(
            slopes @ scan.covariance[:4, :4] @ slopes + (half * thermal.force_error) ** 2
        )

    assert probe.ellipse is not None
    noise = 1e-9 * math.sqrt(scan.detection_density)
    mode2 = thermal.mode2
    return Calibration(
        created=datetime.now(UTC),
        simulated=config.simulated,
        method="measured",
        bias_v=config.setup.bias_v,
        pressure_mbar=float(np.median(probe.pressures_mbar)) if probe.pressures_mbar else None,
        wavelength_nm=config.setup.wavelength_nm,
        ellipse=probe.ellipse,
        zero_rad=math.remainder(zero_rad, 2 * math.pi),
        f0_hz=lever.f0_hz * (1 + 1e-6 * clock.mismatch_ppm),  # by the clock that plays protocols
        Q=lever.Q,
        sigma0_nm=sigma0_nm,
        noise_m_per_rthz=noise,
        x1_per_volt=lever.gain / sigma0_nm,
        delay_us=whole_delay_us(delay, lever),
        force_lag_us=1e6 * _if_seen(lever.skew_s, skew_error_s),
        # A ramp is played as a staircase, which lags its edges by half a step.
        output_lag_us=1e6 * (clock.edge_lag_s + 0.5 / probe.board_hz + lever.skew_s),
        clock_mismatch_ppm=clock.mismatch_ppm,
        mode2_hz=mode2.frequency_hz if mode2 else None,
        mode2_weight=mode2.weight(lever, sigma0_nm) if mode2 else 0.0,
        mode2_response=lever.second.gain if lever.second else 0.0,
        threshold_offset_rad=_if_seen(delay.offset_nm, delay.offset_error_nm) / probe.nm_per_rad,
        errors={
            "f0_hz": f0_error,
            "Q": q_error,
            "sigma0_nm": sigma0_nm * relative_error(0, 1),
            "x1_per_volt": abs(lever.gain) / sigma0_nm * relative_error(1, -1),
            "zero_rad": zero_error_rad,
            "noise_m_per_rthz": noise * thermal.noise_error / 2,
            "delay_us": 1e6 * math.hypot(delay.error_s, skew_error_s),
            "force_lag_us": 1e6 * skew_error_s,
            "output_lag_us": 1e6 * math.hypot(clock.edge_lag_error_s, skew_error_s),
            "clock_mismatch_ppm": clock.mismatch_error_ppm,
            "threshold_offset_rad": delay.offset_error_nm / probe.nm_per_rad,
            **({"mode2_response": second_error[0]} if lever.second else {}),
            **ellipse_errors,
        },
    )


def _if_seen(value: float, error: float) -> float:
    return value if abs(value) > SIGNIFICANT * error else 0.0


def _check_well(
    excitation: Excitation, scan: Scan, calibration: Calibration, on_done: Callable[[float], object]
) -> well.Well:
    """Hold a double well with the new constants, and see whether the histogram agrees."""
    probe = excitation.probe
    per_raw = calibration.x1_per_volt / probe.raw_per_v
    room = probe.rig.config.limits.excursion_nm / calibration.sigma0_nm - 6.5
    x1 = min(math.sqrt(2 * CHECK_BARRIER_KT), probe.limit_raw * abs(per_raw), room)
    x1_raw = round(x1 / per_raw)
    Q, omega0 = calibration.Q, calibration.omega0
    total_s = (well.relative_error(Q, omega0, 1.0) / CHECK_ERROR) ** 2
    total_s = CHECK_S[0] if total_s > 1.5 * CHECK_S[1] else float(np.clip(total_s, *CHECK_S))
    # Switching the well on heats the lever by the barrier's height.
    settling_s = min(LEAD_IN_S + 8 * Q / omega0, 4.0)
    records = math.ceil(total_s / 1.5)

    counts, counted_s = np.zeros(well.EDGES.size - 1), 0.0
    for index in range(records):
        on_done(index / records)
        duration_s = settling_s + total_s / records
        hold = Level(round(0.01 * probe.board_hz), x1_raw, closed_loop=True)
        zero_rad, _ = scan.zero_at(probe.rig.clock.now() + duration_s / 2)
        probe.centre(zero_rad, calibration.threshold_offset_rad)
        record = probe.play([hold], duration_s, excitation.step_s)
        x_nm, drive = probe.x_nm(record), record.volts[2] / excitation.monitor_gain
        taper = window(x_nm.size, record.step_s, x_nm.size // 10)
        scan.zero.add(record, x_nm, drive, taper, scan.lever)
        filters = design_filters(calibration, record.step_s, record.samples_per_step, True)
        x_nm -= (scan.lever.steady_gain - scan.lever.gain) * drive
        x = x_nm[round(settling_s / record.step_s) :] / calibration.sigma0_nm
        x = np.convolve(x, filters.position_taps, mode="valid")
        counts += np.histogram(x, counts.size, (well.EDGES[0], well.EDGES[-1]))[0]
        counted_s += x.size * record.step_s

    error = well.relative_error(Q, omega0, counted_s)
    check = well.invert(counts, x1_raw * per_raw, error) if counts.any() else None
    ratio = check.barrier_kT / check.expected_kT if check else 0.0
    if not (check and ratio > 0 and abs(math.log(ratio)) < CHECK_TOLERANCE + 5 * error):
        raise RunError(
            f"a double well set to {x1**2 / 2:.2f} kT was measured as {ratio * x1**2 / 2:.2f} kT. "
            "The lever is not in thermal equilibrium: look for vibration, a noisy bias, or a "
            "long delay in the loop"
        )
    return check


def _warnings(calibration: Calibration, lever: Lever, check: well.Well) -> list[str]:
    warnings = []
    if lever.gain < 0:
        warnings.append("Positive drive moves the lever towards −x. labctl allows for that.")
    if check.expected_kT < 0.99 * CHECK_BARRIER_KT:
        warnings.append(
            f"The rig's limits allow a barrier of only {check.expected_kT:.2g} kT. Raise "
            "setup.bias_v, or the limits of the drive and the excursion."
        )
    return warnings
