"""Gets Numba's kernels compiled, or loaded from its cache, before a run needs them."""

import numpy as np

from labctl.analysis.curves import CurveSums
from labctl.analysis.shot import Trajectory
from labctl.analysis.signals import decimate
from labctl.rig.assembly import Rig
from protocols import load

_SAMPLES = 1000


def warm_up(rig: Rig) -> None:
    """Energises nothing."""
    decimate(np.zeros((3, _SAMPLES), np.int16), 2)
    points = np.zeros(2)
    protocol = load("equilibrium").build(f0_hz=rig.config.setup.f0_hz, Q=rig.config.setup.Q)
    CurveSums(protocol, points).add(Trajectory(points, points, 0.0, 0))
    if rig.simulated:
        rig.daq.record(_SAMPLES)
