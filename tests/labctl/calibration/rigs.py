"""Simulated rigs to calibrate, and how far a calibration is from their truth."""

import math
from contextlib import contextmanager

import numpy as np

from labctl.calibration.procedure import calibrate_rig
from labctl.rig.assembly import Rig
from labctl.rig.config import load_rig
from labctl.rig.nominal import true_calibration

COMPARED = ("f0_hz", "Q", "sigma0_nm", "x1_per_volt", "zero_rad", "delay_us", "output_lag_us")


@contextmanager
def biased_rig(seed=1, preset=None, settings=None, **sim):
    config = load_rig(
        preset, {f"sim.{key}": value for key, value in sim.items()} | (settings or {})
    )
    with Rig(config, seed) as rig:
        rig.bias.ramp_to(config.setup.bias_v)  # as if by hand, so whatever the interlocks say
        rig.wait(config.setup.settle_s)
        yield rig


def truth_of(rig):
    return true_calibration(rig.bench.simulation.world.truth(), rig.config.setup.bias_v)


def calibrated(seed=1, preset=None, settings=None, **sim):
    """The measurement, and the truth at its end."""
    with biased_rig(seed, preset, settings, **sim) as rig:
        return calibrate_rig(rig), truth_of(rig)


def hidden_constants(seed):
    rng = np.random.default_rng(seed)
    return {
        "f0_hz": rng.uniform(900, 1500),
        "Q": math.exp(rng.uniform(math.log(7), math.log(100))),
        "sigma0_nm": rng.uniform(0.7, 1.5),
        "delay_us": rng.uniform(0.5, 4),
        "drive_gain": rng.uniform(0.8, 1.2),
        "phase_rad": rng.uniform(-3, 3),
    }


def misses(calibration, truth):
    """For each constant, its distance from the truth and its stated error."""
    apart = {key: getattr(calibration, key) - getattr(truth, key) for key in COMPARED}
    apart["zero_rad"] = math.remainder(apart["zero_rad"], 2 * math.pi)
    return {key: (value, calibration.errors[key]) for key, value in apart.items()}
