"""A protocol made ready for one calibrated rig. Nothing here touches a device."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from firmware.compiler import compile_table
from firmware.loop import output_limit_raw
from firmware.program import BoardProgram, shot_program, with_bursts
from firmware.scales import Scales, sine_curve
from labctl.analysis.timeline import TAIL_PERIODS, RecordLayout
from labctl.errors import InputError, translated_errors
from labctl.rig.config import RigConfig
from labctl.rig.feedback import (
    DelayEffect,
    check_feedback,
    delay_effect,
    loop_settings,
    ringing_warning,
)
from labctl.values.calibration import Calibration
from protocols import Protocol

THERMALISATION = 7.0
"""The wait before a shot, in Q/omega0: excess energy falls to a thousandth."""
CLEAR_OF_BARRIER = 3.5
"""From this many sigma0 on, equilibrium in one well of two is as in that well alone."""
MAX_RECORD_SAMPLES = 2**26


@dataclass(frozen=True)
class Program:
    """What the board and the DAQ are told for the shots of one run."""

    protocol: Protocol
    calibration: Calibration
    config: RigConfig
    board: BoardProgram
    layout: RecordLayout
    prepares_in_prelude: bool
    """The bit is set by holding a single well on its side all through the prelude."""
    prepare_before_s: float
    """Or, under a low barrier, by holding it this long before the trigger."""
    longest_burst: int = 1
    """The most shots in one record: 1, or an even number."""
    stride: float = 0.0
    """DAQ samples from one shot of a burst to the next."""

    @property
    def shot_s(self) -> float:
        return self.prepare_before_s + self.layout.samples / self.layout.rate_hz

    @cached_property
    def delay(self) -> DelayEffect:
        lever = self.calibration
        return delay_effect(
            self.config, lever.delay_us, f0_hz=lever.f0_hz, Q=lever.Q, protocol=self.protocol
        )

    @property
    def loop_warnings(self) -> list[str | None]:
        ringing = ringing_warning(self.protocol, self.calibration, self.config)
        return [self.delay.text if self.delay.matters else None, ringing]

    def initial_bit(self, shot: int) -> int:
        """0 and 1 take turns, unless the protocol asks for one of them."""
        return shot % 2 if self.protocol.initial == "both" else int(self.protocol.initial)

    def span(self, place: int) -> slice:
        """The samples of a burst's record that belong to its shot `place`, counted from 0."""
        start = round(place * self.stride)
        return slice(start, start + self.layout.samples)


def compile_program(
    protocol: Protocol, calibration: Calibration, config: RigConfig, daq_rate_hz: float
) -> Program:
    """Raises InputError for whatever the board or the rig's limits do not allow."""
    if not calibration.x1_per_volt:
        raise InputError("the drive does not move the lever: the calibration's x1_per_volt is 0")
    converters = config.board.converters
    board_hz = converters.sample_rate_hz
    in_prelude, before_s, prelude_s = _preparation(protocol, calibration, config.run.wait_ms)
    prelude_samples = round(prelude_s * board_hz)
    layout = _layout(protocol, calibration, config, daq_rate_hz, prelude_samples / board_hz)

    with translated_errors(f"{protocol.name}: "):
        loop = loop_settings(config, calibration)
        scales = Scales(
            converters,
            x0_to_raw=sine_curve(calibration.rad_per_sigma0),
            x1_raw_per_sigma0=converters.output_raw_per_v / calibration.x1_per_volt,
            f0_hz=calibration.f0_hz,
            output_limit_raw=output_limit_raw(loop, converters),
        )
        check_feedback(protocol, calibration, config, scales)
        board = shot_program(
            compile_table(protocol.t_s, protocol.x0, protocol.x1, protocol.damping, scales),
            loop,
            prelude_samples,
            rest_x0=protocol.rest_x0,
            rest_x1=protocol.rest_x1,
            hysteresis=protocol.hysteresis + config.loop.hysteresis,
        )
    _check_reach(protocol, calibration, config)
    single = Program(protocol, calibration, config, board, layout, in_prelude, before_s)
    return _in_bursts(single, board_hz, config.run.burst_ms * 1e-3)


def _in_bursts(single: Program, board_hz: float, longest_s: float) -> Program:
    """Shots follow each other with no more between them than a shot alone has."""
    shots, layout = 2 * int(longest_s / single.shot_s / 2), single.layout
    if not shots or longest_s * layout.rate_hz > MAX_RECORD_SAMPLES:
        return single
    # Whole DAQ samples where the two rates allow it, so that all shots are sampled alike.
    per_sample = board_hz / layout.rate_hz
    period = round((layout.samples + round(single.prepare_before_s * layout.rate_hz)) * per_sample)
    board = with_bursts(
        single.board,
        period,
        (single.initial_bit(0), single.initial_bit(1)),
        in_prelude=single.prepares_in_prelude,
        hold_samples=period - round(layout.samples * per_sample),
    )
    stride = period / per_sample * (1 + single.calibration.clock_mismatch_ppm * 1e-6)
    return (
        replace(single, board=board, longest_burst=shots, stride=stride) if board.burst else single
    )


def peak_drive_v(protocol: Protocol, calibration: Calibration) -> float:
    """Without the damping term, which depends on the motion."""
    x1 = max(float(abs(protocol.x1).max()), abs(protocol.rest_x1))
    return x1 / abs(calibration.x1_per_volt)


def _check_reach(protocol: Protocol, calibration: Calibration, config: RigConfig) -> None:
    drive_v, range_v = peak_drive_v(protocol, calibration), config.daq.drive_range_v
    if drive_v > range_v:  # heat and drift tracking would go wrong with no other sign
        raise InputError(
            f"{protocol.name}: the drive reaches {drive_v:.3g} V, and its monitor would clip at "
            f"±{range_v:g} V: raise daq.monitor_range_v"
        )
    rest_nm, limit_nm = protocol.rest_x1 * calibration.sigma0_nm, config.limits.excursion_nm
    if rest_nm >= limit_nm:
        raise InputError(
            f"{protocol.name}: the resting wells lie at ±{rest_nm:.3g} nm, and the board trips at "
            f"limits.excursion_nm = {limit_nm:g}"
        )


def _preparation(
    protocol: Protocol, calibration: Calibration, wait_ms: float | None
) -> tuple[bool, float, float]:
    """Whether the prelude sets the bit, the time spent on it beforehand, and the prelude's."""
    x0, x1 = protocol.rest_x0, protocol.rest_x1
    relaxation_s = calibration.Q / calibration.omega0
    calm_s = THERMALISATION * relaxation_s
    # Moving the lever to the other well gives it (2 x1)^2 / 2, which must die away as well.
    heated_s = calm_s + math.log1p(2 * x1**2) * relaxation_s
    if wait_ms is not None:
        calm_s = heated_s = wait_ms * 1e-3
    if x1 > 0 and (protocol.initial != "both" or x1 - abs(x0) >= CLEAR_OF_BARRIER):
        return True, 0.0, heated_s
    # Below a barrier of kT/2 the lever forgets its side unaided; a tilt must be left to choose.
    return False, heated_s if x1 > 1 and x0 == 0 else 0.0, calm_s


def _layout(
    protocol: Protocol,
    calibration: Calibration,
    config: RigConfig,
    rate_hz: float,
    prelude_s: float,
) -> RecordLayout:
    per_step = config.analysis.samples_per_step(rate_hz)
    record_s = (prelude_s + protocol.duration_s) * (1 + calibration.clock_mismatch_ppm * 1e-6)
    record_s += TAIL_PERIODS / calibration.f0_hz
    samples = math.ceil(record_s * rate_hz / per_step) * per_step
    if samples > MAX_RECORD_SAMPLES:
        raise InputError(
            f"{protocol.name}: a shot with its wait lasts {record_s:.4g} s, and one record holds "
            f"at most {MAX_RECORD_SAMPLES / rate_hz:.3g} s at this daq.rate_hz. Take more, "
            "shorter shots"
        )
    return RecordLayout(rate_hz, samples, prelude_s, per_step)
