"""Set a bare `World` up through its registers, as a host with a perfect calibration would."""

import math

import numpy as np

from firmware.compiler import compile_table
from firmware.loop import LoopSettings, loop_registers, potential_registers, projection_registers
from firmware.scales import Scales, sine_curve
from simulator.settings import SimSettings
from simulator.world import World

VOLTS_PER_COUNT = np.array([5, 5, 10]) / 32768
SCALING = [(0.0, step) for step in VOLTS_PER_COUNT]


def biased_world(seed=0, stream=0, bias_v=100.0, **settings):
    """A world whose electrode has reached `bias_v`, with the drive still off."""
    world = World(SimSettings(**settings), seed, stream)
    world.record_truth = True
    world.bias_v = bias_v
    world.advance(1.0)
    return world


def write_all(world, registers):
    for name, raw in registers.items():
        world.board.write(name, raw)


def scales_of(world):
    truth = world.truth()
    x1_raw_per_sigma0 = world.settings.converters.output_raw_per_v / truth.x1_per_volt(world.bias_v)
    curve = sine_curve(truth.rad_per_sigma0)
    return Scales(world.settings.converters, curve, x1_raw_per_sigma0, truth.f0_hz)


def close_loop(world, x1=0.0, x0=0.0, damping=0.0, **loop):
    """Enable the board with this resting potential, in sigma0."""
    truth = world.truth()
    phase = truth.working_phase_rad(world.bias_v)
    # sin(p - phase), from cos p = (I - i0)/a and sin p = ((Q - q0)/b - cos p sin skew)/cos skew.
    i_per_v = -(math.sin(phase) + math.cos(phase) * math.tan(truth.skew_rad)) / truth.a_v
    q_per_v = math.cos(phase) / math.cos(truth.skew_rad) / truth.b_v
    offset = -i_per_v * truth.i0_v - q_per_v * truth.q0_v
    rest = potential_registers(scales_of(world), rest_x0=x0, rest_x1=x1, rest_damping=damping)
    settings = LoopSettings(**{"watchdog_s": 100.0, **loop})
    write_all(world, projection_registers(world.settings.converters, i_per_v, q_per_v, offset))
    write_all(world, rest | loop_registers(settings, world.settings.converters))
    world.board.running = True
    world.board.write("enable", 1)


def hold_drive(world, volts):
    """Put out a constant voltage, whatever the lever does."""
    held = {
        "rest_x0": -32767,
        "rest_x1": round(volts * world.settings.converters.output_raw_per_v),
        "output_limit": 32767,
    }
    world.board.running = True
    write_all(world, {**held, "watchdog_samples": 2**32 - 1, "enable": 1})


def upload_erasures(world, erasures, tau_s, damping=0.0, prelude_samples=2000):
    """Load erasures to state 0 with X1 = 5, damped after each merge. Return a shot's samples."""
    one = np.array(
        [
            (0, 0, 5, 0),
            (tau_s, 0, 0, 0),
            (tau_s, 6, 0, damping),
            (2 * tau_s, 6, 5, damping),
            (2 * tau_s + 0.5e-3, 6, 5, damping),
            (2 * tau_s + 0.5e-3, 0, 5, damping),
            (2 * tau_s + 2e-3, 0, 5, damping),
        ]
    )
    rows = np.tile(one, (erasures, 1))
    rows[:, 0] = np.maximum.accumulate(rows[:, 0] + np.arange(erasures).repeat(7) * one[-1, 0])
    table = compile_table(*rows.T, scales_of(world))
    world.board.running = True
    write_all(world, {"table_address": 0, "table_data": int(table.words[0]), "table_write": 1})
    for address, word in enumerate(table.words):
        write_all(world, {"table_address": address, "table_data": int(word)})
    write_all(world, {"table_write": 0, "prelude_samples": prelude_samples, **table.registers})
    return prelude_samples + table.samples


def bump(world, name):
    world.board.write(name, (world.board.read(name) + 1) % 65536)


def take(world, duration_s, rate_hz=2e6):
    """Capture from now on."""
    capture = world.capture(None, rate_hz, round(duration_s * rate_hz), SCALING)
    world.advance(capture.end_time_s - world.time_s)
    assert capture.done
    return capture


def shoot(world, samples, rate_hz=2e6, pieces=1):
    """Fire, and capture from the trigger on."""
    captures = []
    world.on_trigger = lambda at_s: captures.append(world.capture(at_s, rate_hz, samples, SCALING))
    bump(world, "fire")
    for _ in range(pieces):
        world.advance((samples + 100) / rate_hz / pieces)
    (capture,) = captures
    assert capture.done
    return capture


def volts(capture):
    return capture.data * VOLTS_PER_COUNT[:, None]


def phase_rad(capture, truth):
    """The unwrapped optical phase, with the ellipse undone."""
    i, q, _ = volts(capture)
    cos = (i - truth.i0_v) / truth.a_v
    sin = ((q - truth.q0_v) / truth.b_v - cos * math.sin(truth.skew_rad)) / math.cos(truth.skew_rad)
    return np.unwrap(np.arctan2(sin, cos))


def measured_x(capture, truth, bias_v=100.0):
    """x in sigma0, from the recorded samples."""
    turned = phase_rad(capture, truth) - truth.working_phase_rad(bias_v)
    return (turned - 2 * np.pi * np.round(turned[0] / (2 * np.pi))) / truth.rad_per_sigma0
