"""Records for calibration and for the doctor: undriven, or while the board plays a pattern."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers import RetakeError
from firmware.loop import LoopSettings, output_limit_raw
from firmware.program import Level, pattern_table, shot_program
from labctl.analysis.signals import decimate, to_volts
from labctl.errors import RunError
from labctl.fitting.motion import fast_length
from labctl.rig.bench import Devices, OnWait
from labctl.rig.firing import TripError, fire_and_read
from labctl.rig.interlocks import (
    Baseline,
    InterlockError,
    judge_light,
    ramp_bias,
    read_bias,
    read_interlocks,
    read_pressure,
)
from labctl.values.arrays import Counts, Floats
from labctl.values.calibration import Ellipse

LEAD_IN_S = 0.001
"""From the trigger to a pattern's first step."""

_RECOVERY_S = 2.0
_SLOW_CHECKS_FROM_S = 0.2
_LIGHT_STEP_S = 50e-6
_GLANCE_SAMPLES = 1000
_INPUT_READS = 50
_INPUT_TOLERANCE_V = 0.25


@dataclass(frozen=True)
class Record:
    """`volts` has the rows I, Q and monitor, averaged over steps; `raw` has every sample."""

    raw: Counts
    volts: Floats
    step_s: float
    middle_s: float
    """On the rig's clock."""

    @property
    def samples_per_step(self) -> int:
        return self.raw.shape[1] // self.volts.shape[1]


class Probe:
    """Takes records, again if one is spoiled. Between them the drive is off.

    Once it has an `ellipse` it watches the light, and once centred it can drive the lever.
    """

    def __init__(self, rig: Devices, on_wait: OnWait = lambda: None) -> None:
        self.rig, self.on_wait = rig, on_wait
        self.ellipse: Ellipse | None = None
        self.zero_rad = 0.0
        self.attempts = rig.config.run.max_retakes + 1
        self.pressures_mbar: list[float] = []
        self.nm_per_rad = rig.config.setup.wavelength_nm / (4 * math.pi)
        limits, converters = rig.config.limits, rig.config.board.converters
        self._loop = LoopSettings(
            output_limit_v=rig.config.drive_limit_v,
            trip_level=math.sin(limits.excursion_nm / self.nm_per_rad),
            watchdog_s=limits.watchdog_s,
        )
        self.board_hz, self.raw_per_v = converters.sample_rate_hz, converters.output_raw_per_v
        self.limit_raw = output_limit_raw(self._loop, converters)

    def x_nm(self, record: Record) -> Floats:
        assert self.ellipse is not None
        phasor = self.ellipse.phasor(*record.volts[:2]) * np.exp(-1j * self.zero_rad)
        return np.angle(phasor) * self.nm_per_rad

    def centre(self, zero_rad: float, offset_rad: float = 0.0) -> None:
        """Make this phase x = 0 for the host and the board."""
        assert self.ellipse is not None
        self.zero_rad = zero_rad
        self.rig.board.centre(*self.ellipse.sine_form(zero_rad - offset_rad))

    def wait(self, duration_s: float) -> None:
        for _ in range(count := math.ceil(duration_s / 0.1)):
            self.on_wait()
            self.rig.clock.sleep(duration_s / count)

    def move_bias(self, volts: float) -> None:
        """An interlock that trips on the way up gets some time to clear."""
        for _ in range(self.attempts - 1):
            try:
                return ramp_bias(self.rig, volts, self._baseline, self.on_wait)
            except InterlockError:
                self._wait_for_bench()
        ramp_bias(self.rig, volts, self._baseline, self.on_wait)

    def listen(self, duration_s: float, step_s: float) -> Record:
        """An undriven record."""
        return self._take(lambda n: self.rig.daq.record(n, self.on_wait), duration_s, step_s)

    def play(self, pattern: Sequence[Level], duration_s: float, step_s: float) -> Record:
        """A triggered record, all through which the board repeats `pattern` after its lead-in."""
        self.load(pattern, duration_s)
        return self._take(self.fire, duration_s, step_s)

    def load(self, pattern: Sequence[Level], duration_s: float) -> None:
        """Within the rig's limits, with no filter, lead or hysteresis and no drive at rest."""
        board = self.rig.board
        table = pattern_table(pattern, duration_s, board.converters)
        board.load(shot_program(table, self._loop, round(LEAD_IN_S * self.board_hz)))

    def check_board_inputs(self) -> None:
        """The board must see the I and Q that the DAQ sees, or its trip would be blind."""
        board, seen_v = self.rig.board, np.zeros(2)
        for _ in range(_INPUT_READS):
            seen_v += board.inputs_v()
            self.rig.clock.sleep(1.37e-4)
        seen_v /= _INPUT_READS
        daq_v = self.listen(0.01, 1e-4).volts[:2].mean(axis=1)
        if np.abs(seen_v - daq_v).max() > _INPUT_TOLERANCE_V:
            swapped = np.abs(seen_v[::-1] - daq_v).max() <= _INPUT_TOLERANCE_V
            raise RunError(
                "the board sees I = {:.2f} V and Q = {:.2f} V, ".format(*seen_v)
                + "but the DAQ sees {:.2f} V and {:.2f} V: ".format(*daq_v)
                + ("swap I and Q on one of them" if swapped else "wire I and Q to both")
            )

    def _take(self, acquire: Callable[[int], Counts], duration_s: float, step_s: float) -> Record:
        daq, clock = self.rig.daq, self.rig.clock
        per_step = max(1, round(step_s * daq.rate_hz))
        steps = fast_length(max(2, round(duration_s * daq.rate_hz / per_step)))
        for _ in range(self.attempts):
            self.on_wait()
            try:
                raw = acquire(steps * per_step)
            except RetakeError as error:
                problem = str(error)
                if error.cause == "no trigger":
                    problem += ": wire the board's trigger output to it"
                continue
            except TripError:
                # To the board a change of light looks like an excursion. A true one is final.
                if not (problem := self._light_problem(daq.record(_GLANCE_SAMPLES))):
                    raise
                self._wait_for_bench()
                continue
            volts = to_volts(decimate(raw, per_step), daq.scaling)
            middle_s = clock.now() - raw.shape[1] / daq.rate_hz / 2
            record = Record(raw, volts, per_step / daq.rate_hz, middle_s)
            slow = duration_s >= _SLOW_CHECKS_FROM_S
            problem = self._light_problem(raw) or (self._instrument_problem() if slow else "")
            if not problem:
                return record
            self._wait_for_bench()
        raise RunError(problem)

    def _wait_for_bench(self) -> None:
        """A record that began before the trouble ended would pass the checks that follow it."""
        for _ in range(self.attempts):
            self.wait(_RECOVERY_S)
            if not (problem := read_interlocks(self.rig, self._baseline).reason):
                return
        raise RunError(problem)

    def fire(self, samples: int) -> Counts:
        """One attempt at a record of the loaded pattern."""
        board, daq = self.rig.board, self.rig.daq
        excursion_nm = self.rig.config.limits.excursion_nm
        if self._instrument_problem():  # the record before this one has vouched for the light
            self._wait_for_bench()
        daq.configure(samples)
        try:
            board.enable()
            return fire_and_read(board, daq, self.on_wait, excursion_nm, "a moving bias")[0]
        finally:
            board.make_safe()
            daq.disarm()

    def _light_problem(self, raw: Counts) -> str:
        points = math.ceil(raw.shape[1] / self.rig.daq.rate_hz / _LIGHT_STEP_S)
        return judge_light(self.rig, self._baseline, raw, points=points)[1]

    def _instrument_problem(self) -> str:
        mbar, problem = read_pressure(self.rig, self._baseline)
        if mbar > 0 and not problem:
            self.pressures_mbar.append(mbar)
        return problem or read_bias(self.rig, self._baseline)[1]

    @property
    def _baseline(self) -> Baseline:
        return Baseline(self.pressures_mbar[0] if self.pressures_mbar else None, self.ellipse)


def square_wave(period: int, level_raw: int) -> list[Level]:
    """Its square is constant, so the force has no harmonic that the drive has not."""
    return [Level(period // 2, level_raw), Level(period - period // 2, -level_raw)]
