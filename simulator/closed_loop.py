"""The compiled heart of the world: lever, interferometer and board, one board sample at a time.

Only the first mode is inside the feedback loop. Noise, drift, the bias, the second mode and mains
pickup do not depend on the board, so they are laid out for a stretch of samples beforehand.
Lengths are in the sigma0 of the start, and the lever's time is in 1/omega0.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.constants import Boltzmann

from firmware import fast
from firmware.jit import rarely
from firmware.link import hdl_step
from firmware.registers import FULL_SCALE
from simulator import noise
from simulator.cantilever import force_response, move, propagator
from simulator.capture import Recorder, record
from simulator.coasting import Mechanics, View, coast, pushed
from simulator.interferometer import (
    EXPANSION_RANGE_RAD,
    MAINS_TABLE_BITS,
    Optics,
    detect,
    expand,
    mains_period,
    may_clip,
)
from simulator.settings import SimSettings
from simulator.surroundings import Conditions, Surroundings, conditions
from simulator.trace import BLOCK, PAST, SPARE, Trace, pair_at, put_pair, start_block
from simulator.world_jit import fma, kernel, nearest, part, to_int16

_u64 = np.uint64
_CAREFUL_SAMPLES = _u64(32)
"""Taken one at a time when coasting stops, since one switch seldom comes alone."""


class Model(NamedTuple):
    """The constants of the world, in the units of the kernel."""

    optics: Optics
    sample_s: float
    step: float  # one sample, in 1/omega0
    lag: float  # samples from taking a sample to its force
    sigma0_nm: float
    rest_deflection: float  # stands for the constant of the optical phase
    deflection_per_v2: float
    lever_v_per_count: float
    mode2_ratio: float
    mode2_visibility: float  # apparent deflection for one rms of the second mode
    mains: NDArray[np.float32]
    mains_step: np.uint64  # 2^64 is a period

    @classmethod
    def of(cls, settings: SimSettings) -> Self:
        optics = Optics.of(settings)
        sigma0_m = 1e-9 * settings.sigma0_nm
        stiffness_n_per_m = Boltzmann * settings.temperature_k / sigma0_m**2
        raw_per_v = settings.converters.output_raw_per_v
        return cls(
            optics=optics,
            sample_s=1 / settings.board_rate_hz,
            step=2 * math.pi * settings.f0_hz / settings.board_rate_hz,
            lag=settings.output_lag_samples,
            sigma0_nm=settings.sigma0_nm,
            rest_deflection=settings.phase_rad / optics.rad_per_sigma0,
            deflection_per_v2=1e-12 * settings.force_pn_per_v2 / stiffness_n_per_m / sigma0_m,
            lever_v_per_count=settings.drive_gain / settings.drive_attenuation / raw_per_v,
            mode2_ratio=settings.mode2_ratio,
            mode2_visibility=settings.mode2_weight / settings.mode2_ratio,
            mains=mains_period(settings),
            mains_step=_u64(settings.mains_hz / settings.board_rate_hz % 1 * 2.0**64),
        )


class Logic(NamedTuple):
    """The emulator's arrays, and room for the setpoints that its player lays out."""

    memory: fast.Memory
    table: fast.Words
    setpoints: fast.Setpoints


@kernel
def simulate(
    model: Model,
    around: Surroundings,
    trace: Trace,
    generator: noise.State,
    logic: Logic,
    hdl: tuple[int, int] | None,
    recorder: Recorder,
    until: int,
    changed: bool,
) -> None:
    """Simulate every sample before number `until`, on the Verilog if `hdl` links to it.

    Noise and slow conditions are fixed a block at a time, whatever stretch of it a call covers, so
    the result does not depend on where calls end. `changed` surroundings begin a block at once.
    """
    while trace.block_start + trace.done < until:
        if changed or trace.done == BLOCK:
            start_block(trace, int(model.lag) + SPARE)
            _draw_noise(model, trace, generator)
            changed = False
        begins = conditions(around, trace.block_start * model.sample_s)
        ends = conditions(around, (trace.block_start + BLOCK) * model.sample_s)
        stop = min(until - trace.block_start, BLOCK)
        _lay_backdrop(model, trace, begins, ends, stop)
        _close_loop(model, trace, logic, hdl, begins, around.light, stop)
        trace.done = stop
        per_sigma0 = 1 / math.sqrt(begins.relative_temperature)
        record(recorder, trace, model.lag, model.optics.noise_rms, per_sigma0)


@part
def _draw_noise(model: Model, trace: Trace, generator: noise.State) -> None:
    noise.fill(generator, trace.thermal[PAST:])
    noise.fill(generator, trace.iq_noise[2 * PAST :])
    if model.mode2_visibility:
        noise.fill(generator, trace.thermal2[PAST:])


@part
def _lay_backdrop(
    model: Model, trace: Trace, begins: Conditions, ends: Conditions, stop: int
) -> None:
    """All that the interferometer sees besides the first mode's motion."""
    backdrop, done = trace.backdrop[PAST + trace.done : PAST + stop], trace.done
    first = _static_deflection(model, begins)
    slope = (_static_deflection(model, ends) - first) / BLOCK
    for k in range(len(backdrop)):
        backdrop[k] = fma(slope, float(done + k), first)

    if model.mode2_visibility:
        # A thin gas damps every mode at the same rate, so Q goes as the frequency.
        ratio = model.mode2_ratio
        p = propagator(ratio * model.step, ratio * begins.Q, begins.relative_temperature)
        motion, normals = (trace.x2_next, trace.v2_next), trace.thermal2[PAST + done :]
        for k in range(len(backdrop)):
            backdrop[k] = fma(model.mode2_visibility, motion[0], backdrop[k])
            motion = move(p, motion, np.float64(normals[k]), (0.0, 0.0))
        trace.x2_next, trace.v2_next = motion

    if len(model.mains):
        phase = _u64(trace.block_start + done) * model.mains_step
        for k in range(len(backdrop)):
            backdrop[k] += model.mains[phase >> _u64(64 - MAINS_TABLE_BITS)]
            phase += model.mains_step


@part
def _static_deflection(model: Model, now: Conditions) -> float:
    bent = model.deflection_per_v2 * now.electrode_v * now.electrode_v
    return model.rest_deflection + bent + now.zero_nm / model.sigma0_nm


@part
def _close_loop(
    model: Model,
    trace: Trace,
    logic: Logic,
    hdl: tuple[int, int] | None,
    now: Conditions,
    light: float,
    stop: int,
) -> None:
    p = propagator(model.step, now.Q, now.relative_temperature)
    # The DAC steps part of the way through a sample: the older force acts first, then the newer.
    lag = _u64(model.lag)
    from_newer = force_response(model.step * (1 - (model.lag - lag)), now.Q)
    from_both = force_response(model.step, now.Q)
    from_older = from_both[0] - from_newer[0], from_both[1] - from_newer[1]
    # (V0 + V1)^2 - V0^2: the bias's own share is in the backdrop.
    linear = 2 * model.deflection_per_v2 * now.electrode_v * model.lever_v_per_count
    quadratic = model.deflection_per_v2 * model.lever_v_per_count * model.lever_v_per_count
    noise_rms, clips = np.float32(model.optics.noise_rms), may_clip(model.optics, light)
    reach = np.float32(EXPANSION_RANGE_RAD / model.optics.rad_per_sigma0)

    setpoints = logic.setpoints
    if hdl is None:
        fast.begin_block(logic.memory, logic.table, setpoints, stop - trace.done)
    config, state = fast.load_loop(logic.memory)

    first, end = _u64(PAST + trace.done), _u64(PAST + stop)
    motion, centre = (trace.x_next, trace.v_next), trace.expanded_at
    mechanics = Mechanics(p, lag, from_older, from_newer, linear, quadratic)
    fringe = expand(model.optics, light, centre)
    k, drive = first, 0
    while k < end:
        until = end
        if hdl is None and not clips:
            view = View(fringe, centre, reach, noise_rms)
            ahead = setpoints, first, end
            k, motion, state = coast(trace, mechanics, view, config, ahead, k, motion, state)
            drive, until = trace.drive[k - _u64(1)], min(k + _CAREFUL_SAMPLES, end)
        older = trace.force[k - lag - _u64(1)]
        while k < until:
            distance = np.float32(motion[0] + trace.backdrop[k] - centre)
            if rarely(abs(distance) > reach):
                centre = motion[0] + trace.backdrop[k]
                fringe, distance = expand(model.optics, light, centre), np.float32(0)
            signals = detect(fringe, distance, noise_rms, pair_at(trace.iq_noise, k))
            adc_i, adc_q = nearest(signals[0]), nearest(signals[1])
            if rarely(clips):
                adc_i = max(-FULL_SCALE - 1, min(adc_i, FULL_SCALE))
                adc_q = max(-FULL_SCALE - 1, min(adc_q, FULL_SCALE))

            if hdl is None:
                n = k - first
                x0, x1, damping = setpoints[0, n], setpoints[1, n], setpoints[2, n]
                drive, state = fast.step(config, state, adc_i, adc_q, x0, x1, damping)
            else:
                drive, _ = hdl_step(hdl[0], hdl[1], adc_i, adc_q)

            put_pair(trace.iq, k, signals)
            put_pair(trace.motion, k, motion)
            trace.drive[k] = drive
            trace.force[k] = drive * fma(quadratic, float(drive), linear)

            newer = trace.force[k - lag]
            motion, older = pushed(mechanics, motion, trace.thermal[k], older, newer), newer
            k += _u64(1)

    trace.x_next, trace.v_next = motion
    trace.expanded_at = centre
    if hdl is None:
        adc_i, adc_q = to_int16(pair_at(trace.iq, end - _u64(1)))
        fast.end_block(logic.memory, state, adc_i, adc_q, drive)
