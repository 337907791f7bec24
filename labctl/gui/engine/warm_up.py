"""Gets Numba's kernels compiled, or loaded from its cache, before a run needs them."""

import time
from typing import Any

import numpy as np
from numba.core import event

import protocols
from labctl.analysis.shot import ShotAnalyser
from labctl.analysis.signals import Signals, decimate
from labctl.analysis.timeline import RecordLayout
from labctl.analysis.totals import Totals
from labctl.rig.assembly import Rig
from labctl.rig.nominal import nominal_calibration

_RECORD_S = 0.05


def warm_up(rig: Rig) -> None:
    """Analyses a blank shot, and lets a simulated world run. Energises nothing."""
    if rig.simulated:
        rig.daq.record(1000)
    lever, rate_hz = nominal_calibration(rig.config), rig.daq.rate_hz
    protocol = protocols.load("equilibrium").build(
        {"duration_ms": 10}, f0_hz=lever.f0_hz, Q=lever.Q
    )
    per_step = rig.config.analysis.samples_per_step(rate_hz)
    layout = RecordLayout(rate_hz, round(_RECORD_S * rate_hz), _RECORD_S / 2, per_step)
    record = np.zeros((3, layout.samples), np.int16)
    blank = decimate(record, per_step).astype(float)
    analyser = ShotAnalyser(protocol, lever, layout)
    _, trajectory = analyser.analyse(Signals(blank[0], blank[2]), lever.drift)
    Totals(analyser).curves.add(trajectory)


class CompilerWatch(event.Listener):
    """Knows for how long Numba has been compiling, in any thread. Reading its cache is not that."""

    def __init__(self) -> None:
        self._depth = 0
        self._since_s = 0.0
        event.register("numba:compile", self)

    @property
    def busy_s(self) -> float:
        return time.monotonic() - self._since_s if self._depth else 0.0

    # Numba holds its compiler's lock around both of these.
    def on_start(self, event: Any) -> None:
        if not self._depth:
            self._since_s = time.monotonic()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth = max(self._depth - 1, 0)

    def close(self) -> None:
        event.unregister("numba:compile", self)
