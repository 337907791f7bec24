"""The compiled heart of the world: lever, interferometer and board, one board sample at a time.

Both bending modes are inside the feedback loop. Noise, drift, the bias and the disturbances do not
depend on the board, so they are laid out for a block of samples beforehand.
Lengths are in the sigma0 of the start, and the lever's time is in 1/omega0.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.constants import Boltzmann

from firmware import fast
from firmware.jit import kernel, rarely
from firmware.link import hdl_step
from simulator import noise
from simulator.cantilever import Pair, force_response, propagator
from simulator.capture import Recorder, record
from simulator.coasting import Mechanics, Modes, State, View, advance, coast
from simulator.disturbances import Disturbances, add_flicker, add_pickup, add_vibration
from simulator.interferometer import EXPANSION_RANGE_RAD, Optics, detect, expand, may_clip
from simulator.settings import SimSettings
from simulator.surroundings import Conditions, Surroundings, conditions
from simulator.trace import BLOCK, PAST, SPARE, Trace, pair_at, put_pair, start_block
from simulator.world_jit import fma, inlined_part, nearest, packed, part, to_int16, unpacked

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
    lever_offset_v: float
    mode2_ratio: float
    mode2_visibility: float  # apparent deflection for one rms of the second mode
    mode2_response: float  # the apparent deflection at which a unit force would hold it
    disturbances: Disturbances

    @classmethod
    def of(cls, settings: SimSettings) -> Self:
        optics = Optics.of(settings)
        sigma0_m = 1e-9 * settings.sigma0_nm
        stiffness_n_per_m = Boltzmann * settings.temperature_k / sigma0_m**2
        raw_per_v = settings.converters.output_raw_per_v
        lever_v_per_v = settings.drive_gain / settings.drive_attenuation
        return cls(
            optics=optics,
            sample_s=1 / settings.board_rate_hz,
            step=2 * math.pi * settings.f0_hz / settings.board_rate_hz,
            lag=settings.output_lag_samples,
            sigma0_nm=settings.sigma0_nm,
            rest_deflection=settings.phase_rad / optics.rad_per_sigma0,
            deflection_per_v2=1e-12 * settings.force_pn_per_v2 / stiffness_n_per_m / sigma0_m,
            lever_v_per_count=lever_v_per_v / raw_per_v,
            lever_offset_v=lever_v_per_v * settings.output_offset_v,
            mode2_ratio=settings.mode2_ratio,
            mode2_visibility=settings.mode2_weight / settings.mode2_ratio,
            mode2_response=settings.mode2_weight * settings.mode2_drive / settings.mode2_ratio**2,
            disturbances=Disturbances.of(settings),
        )


class Logic(NamedTuple):
    """The emulator's arrays, and room for the setpoints that its player lays out."""

    memory: fast.Memory
    table: fast.Words
    setpoints: fast.Setpoints


@partial(kernel, _nrt=False)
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
        fresh, changed = changed or trace.done == BLOCK, False
        if fresh:
            start_block(trace, int(model.lag) + SPARE)
        now = conditions(around, trace.block_start * model.sample_s)
        mechanics = _mechanics(model, now)
        if fresh:
            ends = conditions(around, (trace.block_start + BLOCK) * model.sample_s)
            _lay_backdrop(model, trace, generator, now, ends)
            _lay_noise(model, trace, generator, mechanics)
        stop = min(until - trace.block_start, BLOCK)
        _close_loop(model.optics, mechanics, trace, logic, hdl, around.light, stop)
        trace.done = stop
        record(recorder, trace, 1 / math.sqrt(now.relative_temperature))


@part
def _lay_noise(model: Model, trace: Trace, generator: noise.State, m: Mechanics) -> None:
    blocks = BLOCK // noise.BLOCK
    noise.fill_blocks(generator, trace.thermal[PAST:], blocks)
    noise.fill_blocks(generator, trace.iq_noise[2 * PAST :], 2 * blocks)
    if model.mode2_visibility:
        noise.fill_blocks(generator, trace.thermal2[PAST:], blocks)
    per_force = (m.from_older[1][0] + m.from_newer[1][0]) / m.from_bath[1][0]
    add_vibration(model.disturbances, trace, generator, per_force)


@part
def _lay_backdrop(
    model: Model, trace: Trace, generator: noise.State, begins: Conditions, ends: Conditions
) -> None:
    """All that the interferometer sees besides the motion of the two modes."""
    first = _static_deflection(model, begins)
    slope = (_static_deflection(model, ends) - first) / BLOCK
    for k in range(BLOCK):
        trace.backdrop[PAST + k] = fma(slope, float(k), first)
    add_pickup(model.disturbances, trace)
    add_flicker(model.disturbances, trace, generator)


@part
def _static_deflection(model: Model, now: Conditions) -> float:
    undriven_v = now.electrode_v + model.lever_offset_v
    bent = model.deflection_per_v2 * undriven_v * undriven_v
    return model.rest_deflection + bent + now.zero_nm / model.sigma0_nm


@part
def _mechanics(model: Model, now: Conditions) -> Mechanics:
    # A thin gas damps every mode at the same rate, so Q goes as the frequency.
    ratio, seen = model.mode2_ratio, model.mode2_visibility
    first = propagator(model.step, now.Q, now.relative_temperature)
    second = propagator(ratio * model.step, ratio * now.Q, seen * seen * now.relative_temperature)
    lag, undriven_v = _u64(model.lag), now.electrode_v + model.lever_offset_v
    newer = _pushed(model, model.step * (1 - (model.lag - lag)), now.Q)
    return Mechanics(
        _side_by_side(first.from_x, second.from_x),
        _side_by_side(first.from_v, second.from_v),
        _side_by_side(first.from_bath, second.from_bath),
        _less(_pushed(model, model.step, now.Q), newer),
        newer,
        lag,
        # (V0 + V1)^2 - V0^2: the bias's own share is in the backdrop.
        2 * model.deflection_per_v2 * undriven_v * model.lever_v_per_count,
        model.deflection_per_v2 * model.lever_v_per_count * model.lever_v_per_count,
    )


@part
def _pushed(model: Model, duration: float, Q: float) -> Modes:
    x2, v2 = force_response(model.mode2_ratio * duration, model.mode2_ratio * Q)
    second = model.mode2_response * x2, model.mode2_response * v2
    return _side_by_side(force_response(duration, Q), second)


@part
def _side_by_side(first: Pair, second: Pair) -> Modes:
    return (first[0], second[0]), (first[1], second[1])


@part
def _less(a: Modes, b: Modes) -> Modes:
    return fma(b[0], -1.0, a[0]), fma(b[1], -1.0, a[1])


@part
def _close_loop(
    optics: Optics,
    mechanics: Mechanics,
    trace: Trace,
    logic: Logic,
    hdl: tuple[int, int] | None,
    light: float,
    stop: int,
) -> None:
    clips = may_clip(optics, light)
    reach = np.float32(EXPANSION_RANGE_RAD / optics.rad_per_sigma0)

    setpoints = logic.setpoints
    if hdl is None:
        fast.begin_block(logic.memory, logic.table, setpoints, stop - trace.done)
    config, state = fast.load_loop(logic.memory)

    first, end = _u64(PAST + trace.done), _u64(PAST + stop)
    motion, centre = (
        (packed(pair_at(trace.x_next, 0)), packed(pair_at(trace.v_next, 0))),
        trace.expanded_at,
    )
    view = View(expand(optics, light, centre), centre, reach, np.float32(optics.noise_rms))
    k, ahead = first, (setpoints, first, end)
    while k < end:
        until = end
        if hdl is None and not clips:
            k, motion, state = coast(trace, mechanics, view, config, ahead, k, motion, state)
            until = min(k + _CAREFUL_SAMPLES, end)
            while until < end and setpoints[2, until - first]:
                until = min(until + _CAREFUL_SAMPLES, end)
        while k < until:
            seen = _seen(trace, motion, k)
            if abs(np.float32(seen - view.centre)) > reach:
                view = View(expand(optics, light, seen), seen, reach, view.noise_rms)
            span = setpoints, first, until
            k, motion, state = _step(trace, mechanics, view, config, span, k, motion, state, hdl)

    put_pair(trace.x_next, 0, unpacked(motion[0]))
    put_pair(trace.v_next, 0, unpacked(motion[1]))
    trace.expanded_at = view.centre
    if hdl is None:
        i, q = pair_at(trace.iq, end - _u64(1))
        fast.end_block(logic.memory, state, to_int16(i), to_int16(q), trace.drive[end - _u64(1)])


@inlined_part
def _seen(trace: Trace, motion: State, k: np.uint64) -> float:
    first, second = unpacked(motion[0])
    return first + second + trace.backdrop[k]


@part
def _step(
    trace: Trace,
    mechanics: Mechanics,
    view: View,
    config: fast.Integers,
    ahead: tuple[fast.Setpoints, np.uint64, np.uint64],
    k: np.uint64,
    motion: State,
    state: fast.Integers,
    hdl: tuple[int, int] | None,
) -> tuple[np.uint64, State, fast.Integers]:
    """Like `coast`, but one sample at a time, and whatever happens while the lever is in reach."""
    setpoints, first, end = ahead
    while k < end:
        distance = np.float32(_seen(trace, motion, k) - view.centre)
        if rarely(abs(distance) > view.reach):
            break
        signals = detect(view.fringe, distance, view.noise_rms, pair_at(trace.iq_noise, k))
        adc_i, adc_q = nearest(signals[0]), nearest(signals[1])
        if rarely((adc_i + 2**15 | adc_q + 2**15) >> 16 != 0):
            adc_i, adc_q = np.int64(to_int16(signals[0])), np.int64(to_int16(signals[1]))

        if hdl is None:
            n = k - first
            x0, x1, damping = setpoints[0, n], setpoints[1, n], setpoints[2, n]
            drive, state = fast.step(config, state, adc_i, adc_q, x0, x1, damping)
        else:
            drive, _ = hdl_step(hdl[0], hdl[1], adc_i, adc_q)

        put_pair(trace.iq, k, signals)
        trace.drive[k] = drive
        trace.force[k] = drive * fma(mechanics.quadratic, float(drive), mechanics.linear)
        motion = advance(trace, mechanics, motion, k)
        k += _u64(1)
    return k, motion, state
