"""The simulated world: a cantilever in closed loop with the board, in virtual time."""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from simulator import noise
from simulator.cantilever import jump
from simulator.capture import Capture, Scaling, no_recorder
from simulator.closed_loop import Model, simulate
from simulator.disturbances import skip_disturbances
from simulator.interferometer import total_noise_m_per_rthz
from simulator.settings import SimSettings
from simulator.surroundings import Conditions, Surroundings, conditions
from simulator.trace import new_trace
from simulator.truth import Truth
from simulator.world_board import TopLevelBoard, WorldBoard

__all__ = ["Capture", "Truth", "World"]

# Samples simulated in full on each side of a jump: before it, for the last drive to reach the
# lever; after it, for the board's filters to settle.
_JUMP_MARGIN = 2048

# Python sees Ctrl+C only between calls of the kernel.
_SAMPLES_PER_CALL = 1 << 20

# A paced world that falls further behind than this does not race to make up the time.
_PACE_SLACK_S = 0.25

# Keeps a time that is meant to be on a sample from being pushed to the next by rounding.
_ROUNDING_SAMPLES = 1e-3

_SAMPLE_NOISE, _JUMP_NOISE, _HASH_KEYS = 0, 1, 2
_FOREVER_SAMPLES = 10**15

_COMPILED: dict[bool, Callable[..., None]] = {}


class World:
    """Everything outside the host computer. One thread at a time may use it.

    The same settings, seed, stream and actions give the same samples, however time is advanced.
    Each stream of a seed has noise of its own.
    """

    def __init__(self, settings: SimSettings, seed: int, stream: int = 0) -> None:
        self.settings = settings
        kind = TopLevelBoard if settings.whole_top_level else WorldBoard
        self.board = kind(settings, self._catch_up)
        self.on_trigger: Callable[[float], None] | None = None
        """Called with the time at which the trigger rises. It may start a capture then."""
        self.on_capture: Callable[[Capture], None] | None = None
        """Called with each capture that has filled."""
        self.record_truth = False
        """Whether new captures also get the true x and v, at each `truth_every`-th sample."""
        self.truth_every = 1

        self._model = Model.of(settings)
        self._keys = _rng(seed, stream, _HASH_KEYS)
        self._around = Surroundings.at_start(settings, self._next_key())
        self._changed = True
        self._time_s = 0.0
        self._wall_minus_virtual_s: float | None = None
        self._capture: Capture | None = None
        self._no_recorder = no_recorder()
        self._generator = noise.new_state(seed, stream, _SAMPLE_NOISE)
        self._rng = _rng(seed, stream, _JUMP_NOISE)
        self._trace = new_trace()
        self._next_sample = 0  # the trace knows too, but is slow to ask
        normals = self._rng.standard_normal((2, 2))
        self._trace["x_next"], self._trace["v_next"] = normals.T * (1, self._model.mode2_visibility)
        skip_disturbances(settings, self._trace, _FOREVER_SAMPLES, self._rng)

    @property
    def time_s(self) -> float:
        return self._time_s

    def advance(self, duration_s: float) -> None:
        """Let time pass. It costs nothing while the drive is disabled and no capture is open."""
        _require("a duration in s", duration_s, 0, 1e9)
        started_s = self._time_s
        self._time_s += duration_s
        try:
            self._run_watched()
        except BaseException:
            # After Ctrl+C, making the rig safe must not first have to simulate the rest.
            self._time_s = max(started_s, self._next_sample / self.settings.board_rate_hz)
            raise
        if self._wall_minus_virtual_s is not None:
            self._keep_pace(self._wall_minus_virtual_s)

    @property
    def paced(self) -> bool:
        """Whether `advance` also waits, so that virtual time keeps to the wall clock."""
        return self._wall_minus_virtual_s is not None

    @paced.setter
    def paced(self, paced: bool) -> None:
        self._wall_minus_virtual_s = time.monotonic() - self._time_s if paced else None

    @property
    def bias_v(self) -> float:
        """The bias source's output, which the electrode follows at the slew rate."""
        return self._around.bias_to_v

    @bias_v.setter
    def bias_v(self, volts: float) -> None:
        _require("the bias in V", volts, -1e4, 1e4)
        self._change(bias_from_v=self.electrode_v, bias_to_v=volts, bias_changed_s=self._time_s)

    @property
    def electrode_v(self) -> float:
        return self._now().electrode_v

    @property
    def pressure_mbar(self) -> float:
        """The chamber's pressure. Drift goes on from whatever it is set to."""
        return self._now().pressure_mbar

    @pressure_mbar.setter
    def pressure_mbar(self, mbar: float) -> None:
        _require("the pressure in mbar", mbar, 1e-12, 1e7)
        self._catch_up()
        self._change(undrifted_mbar=mbar * self._around.undrifted_mbar / self.pressure_mbar)

    @property
    def light(self) -> float:
        """The size of the ellipse: 1 is normal and 0 is dark."""
        return self._around.light

    @light.setter
    def light(self, level: float) -> None:
        _require("the light", level, 0, 1e3)
        self._change(light=level)

    @property
    def drive_v(self) -> float:
        """The board's present output."""
        return self.board.drive_v

    def kick(self, velocity: float) -> None:
        """Add to the first mode's velocity, in sigma0 omega0."""
        _require("a kick", velocity, -1e6, 1e6)
        self._catch_up()
        self._trace["v_next"][0] += velocity * math.sqrt(self._now().relative_temperature)

    def capture(
        self,
        start_time_s: float | None,
        rate_hz: float,
        samples: int,
        scaling: Scaling,
        *,
        out: NDArray[np.int16] | None = None,
        at_board: bool = False,
    ) -> Capture:
        """Record I, Q and the monitor from the first board sample at or after `start_time_s`.

        None means now. `rate_hz` is by the DAQ's own clock. For each channel, `scaling` gives
        (offset_v, volts_per_count), so that volts = offset_v + volts_per_count * raw.
        `at_board` takes I and Q from the board's own converters, with their noise and no other.
        """
        start_s = self._time_s if start_time_s is None else start_time_s
        if not math.isfinite(start_s) or self._sample_at(start_s) < self._sample_at(self._time_s):
            raise ValueError(f"a capture cannot start at {start_s} s: it is {self._time_s} s now")
        if self._open_capture():
            raise ValueError("a capture is still open: let it finish, or cancel it")
        every = self.truth_every if self.record_truth else None
        first = self._sample_at(start_s)
        key = None if at_board else self._next_key()
        capture = Capture(self.settings, first, rate_hz, samples, scaling, out, every, key)
        self._catch_up()
        self._capture = capture
        return capture

    def truth(self) -> Truth:
        """The constants as they are now. Only tests and ideal calibrations may look."""
        settings, optics, now = self.settings, self._model.optics, self._now()
        noise_m_per_rthz = total_noise_m_per_rthz(settings)
        return Truth(
            time_s=self._time_s,
            f0_hz=settings.f0_hz,
            Q=now.Q,
            sigma0_nm=settings.sigma0_nm * math.sqrt(now.relative_temperature),
            temperature_k=settings.temperature_k * now.relative_temperature,
            pressure_mbar=now.pressure_mbar,
            wavelength_nm=settings.wavelength_nm,
            zero_nm=now.zero_nm,
            delay_us=settings.delay_us,
            force_lag_us=settings.force_lag_us,
            noise_m_per_rthz=noise_m_per_rthz / self.light if self.light else math.inf,
            mode2_hz=settings.mode2_ratio * settings.f0_hz,
            mode2_weight=settings.mode2_weight,
            mode2_response=self._model.mode2_response,
            clock_ratio=1 + 1e-6 * settings.clock_mismatch_ppm,
            i0_v=settings.i_offset_v,
            q0_v=settings.q_offset_v,
            a_v=self.light * optics.a / settings.converters.input_raw_per_v,
            b_v=self.light * optics.b / settings.converters.input_raw_per_v,
            skew_rad=settings.iq_skew_rad,
            rest_phase_rad=settings.phase_rad,
            deflection_nm_per_v2=self._model.deflection_per_v2 * settings.sigma0_nm,
            lever_v_per_drive_v=self._model.lever_v_per_count
            * settings.converters.output_raw_per_v,
            lever_offset_v=self._model.lever_offset_v,
        )

    def close(self) -> None:
        """Let go of any capture and of the callbacks, which may hold large records."""
        self._capture = self.on_trigger = self.on_capture = None

    def _next_key(self) -> int:
        return int(self._keys.integers(2**32))

    def _now(self) -> Conditions:
        return conditions(self._around, self._time_s)

    def _change(self, **fields: float) -> None:
        self._run_watched()
        floats: dict[str, Any] = {name: float(value) for name, value in fields.items()}
        self._around = self._around._replace(**floats)
        self._changed = True

    def _sample_at(self, time_s: float) -> int:
        """The number of the first board sample at or after `time_s`."""
        return math.ceil(time_s * self.settings.board_rate_hz - _ROUNDING_SAMPLES)

    def _open_capture(self) -> Capture | None:
        return self._capture if self._capture and not self._capture.cancelled else None

    def _run_watched(self) -> None:
        """Simulate towards the present for as long as the board or a capture can tell."""
        while self._next_sample < (present := self._sample_at(self._time_s)):
            capture = self._open_capture()
            if not (capture or self.board.enabled):
                return
            until = min(present, self._next_sample + _SAMPLES_PER_CALL)
            if capture:
                until = min(until, max(capture.end_sample, self._next_sample + 1))
            self._run(until)

    def _catch_up(self) -> None:
        """Bring the lever and the board to the present, jumping over what nothing has watched.

        One jump when the lever is next needed, rather than one in each `advance`, keeps the noise
        independent of how the wait was divided.
        """
        self._run_watched()
        present = self._sample_at(self._time_s)
        if present - self._next_sample > 2 * _JUMP_MARGIN:
            self._simulate(self._next_sample + _JUMP_MARGIN)
            self._jump(present - _JUMP_MARGIN - self._next_sample)
        if present > self._next_sample:
            self._simulate(present)

    def _run(self, until: int) -> None:
        """Simulate up to sample `until`, or less far if a callback is due."""
        if self.board.may_trigger:
            self.board.may_trigger = False
            sample, triggers = self._next_sample, self.board.triggers
            self._simulate(sample + 1)
            self._finish_capture()
            if self.board.triggers != triggers:
                self._call_at(sample, self.on_trigger, sample / self.settings.board_rate_hz)
        else:
            self._simulate(until)
            self._finish_capture()

    def _finish_capture(self) -> None:
        capture = self._open_capture()
        if capture and capture.done:
            self._capture = None
            self._call_at(self._next_sample, self.on_capture, capture)

    def _call_at(self, sample: int, callback: Callable[..., None] | None, argument: object) -> None:
        """Let `callback` see the world at the time of `sample`."""
        present_s, self._time_s = self._time_s, sample / self.settings.board_rate_hz
        try:
            if callback:
                callback(argument)
        finally:
            self._time_s = present_s

    def _simulate(self, until: int) -> None:
        capture = self._open_capture()
        recorder = capture.recorder if capture else self._no_recorder
        logic, hdl = self.board.wiring
        changed, self._changed = self._changed, False
        world = self._model, self._around, self._trace, self._generator
        arguments = *world, logic, hdl, recorder, until, changed
        try:
            # Numba would take longer to work out these types at each call than most calls last.
            if (on_hdl := hdl is not None) not in _COMPILED:
                types = tuple(map(numba.typeof, arguments))
                _COMPILED[on_hdl] = simulate.compile(types)  # type: ignore[attr-defined]
            _COMPILED[on_hdl](*arguments)
        finally:
            self._next_sample = int(self._trace["block_start"] + self._trace["done"])

    def _jump(self, samples: int) -> None:
        now, trace = self._now(), self._trace
        x, v = trace["x_next"], trace["v_next"]
        modes = (1.0, 1.0), (self.settings.mode2_ratio, self._model.mode2_visibility)
        for mode, (ratio, rms) in enumerate(modes):
            step, variance = ratio * samples * self._model.step, rms**2 * now.relative_temperature
            normals = self._rng.standard_normal(), self._rng.standard_normal()
            x[mode], v[mode] = jump((x[mode], v[mode]), step, ratio * now.Q, variance, normals)
        skip_disturbances(self.settings, trace, samples, self._rng)
        trace["block_start"] += samples
        self._next_sample += samples
        self._changed = True

    def _keep_pace(self, wall_minus_virtual_s: float) -> None:
        ahead_s = self._time_s + wall_minus_virtual_s - time.monotonic()
        if ahead_s > 0:
            time.sleep(ahead_s)
        elif ahead_s < -_PACE_SLACK_S:
            self.paced = True


def _rng(seed: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def _require(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{what} must be from {low:g} to {high:g}, not {value}")
