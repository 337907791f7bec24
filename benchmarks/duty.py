"""The share of a run's time that goes into shots, with the host and the buses charged to the rig.

python benchmarks/duty.py [PRESET]...

The simulated rig is held to the wall clock. At each call to a device its time is also brought up
to the wall's, so whatever the host has spent is lost to it, as on a real rig. The instruments and
the Red Pitaya's network take their own time in any simulated run. NI's bus gets the figures below,
which are guesses for USB. The simulator's own work is charged too, which errs on the slow side.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from labctl.controller import Controller
from labctl.rig.assembly import Rig
from labctl.sequencer import Listener
from labctl.sequencer.plan import Job, make_plan
from simulator.devices.daq import SimulatedDaq
from simulator.faults import Injector

NI_CALL_S = 125e-6
NI_START_OR_STOP_S = 2e-3

NESTBENCH = str(Path(__file__).parents[1] / "examples" / "nestbench25.csv")
NESTBENCH_SETTINGS = {
    "hold_ms": 0.917431,
    "judge": "end",
    "sim.f0_hz": 1090,
    "sim.Q": 7,
    "loop.compensate_delay": True,
}
# Protocol, shots, settings, and the least duty.
CASES = {
    "NESTbench25": (NESTBENCH, 1000, NESTBENCH_SETTINGS, 0.85),
    "6 ms": ("repeated-erasure", 25, {}, 0.97),
}


class Meter(Listener):
    def __init__(self, simulation):
        self.simulation, self.origin_s = simulation, None
        self.told_s, self.late_s, self.forecasts = [], [], []

    def charge(self, bus_s):
        if self.origin_s is not None:
            clock = self.simulation.clock
            clock.spend(max(time.monotonic() - self.origin_s - clock.now(), 0) + bus_s)

    def began(self, results):
        self.began_s = time.monotonic()
        self.origin_s = self.began_s - self.simulation.clock.now()

    def shot(self, progress):
        now_s = time.monotonic()
        self.told_s.append(now_s)
        self.forecasts.append(now_s + (progress.left_s or np.nan))
        if progress.latest:
            self.late_s.append(now_s - progress.record_ended_s)
        if progress.shots == progress.shots_requested:
            self.origin_s = None


def measure(preset, name):
    protocol, shots, settings, least = CASES[name]
    meter = None

    def charged(kind, method, bus_s):
        real = getattr(kind, method)

        def call(*arguments):
            if meter:
                meter.charge(bus_s)
            return real(*arguments)

        return patch.object(kind, method, call)

    with tempfile.TemporaryDirectory() as out:
        options = {"keep": "raw", "calibration": "nominal"}
        warm_up = Job(protocol, 12, settings, preset, 1, Path(out, "warm"), **options)
        Controller().run(make_plan(warm_up))
        job = Job(protocol, shots, settings, preset, out=Path(out, "run"), realtime=True, **options)
        plan = make_plan(job)
        with (
            charged(Injector, "on_call", NI_CALL_S if plan.config.board.kind == "ni" else 0),
            charged(SimulatedDaq, "start", NI_START_OR_STOP_S),
            charged(SimulatedDaq, "stop", NI_START_OR_STOP_S),
            Rig(plan.config, seed=1) as rig,
        ):
            meter = Meter(rig.bench.simulation)
            Controller(meter, rig=rig).run(plan)

    told_s, shot_s = meter.told_s, plan.program.shot_s
    taken_s = told_s[-1] - meter.began_s
    # Finding the zero comes once a run, so it is left out of the time that a shot takes.
    per_shot_s = (told_s[-1] - told_s[0]) / (shots - 1)
    duty, miss = shot_s / per_shot_s, plan.rig_time_s / taken_s - 1
    halfway = (meter.forecasts[shots // 2] - meter.began_s) / taken_s - 1
    print(
        f"{preset}, {name}: {1e3 * shot_s:.2f} ms of physics in {1e3 * per_shot_s:.2f} ms a shot, "
        f"duty {duty:.1%}\n  {shots} shots took {taken_s:.1f} s; check was off by {miss:+.1%}, and "
        f"the progress bar at halfway by {halfway:+.1%}\n  a record's last shot was told of after "
        f"{1e3 * np.median(meter.late_s):.0f} ms, and at worst {1e3 * max(meter.late_s):.0f} ms"
    )
    return duty >= least and abs(miss) <= 0.1


if __name__ == "__main__":
    presets = sys.argv[1:] or ["simulated", "redpitaya"]
    sys.exit(not all([measure(preset, name) for preset in presets for name in CASES]))  # noqa: C419
