"""How far the constants that a run used were from the simulated world's, shot by shot."""

import math

import numpy as np

from labctl.controller import Controller
from labctl.rig.assembly import Rig
from labctl.sequencer import Listener
from labctl.sequencer.plan import make_plan
from tests.labctl.truth import watch_shots


def tracking_misses(job):
    """Rows: the zero in sigma0, then sigma0 and Q as shares."""
    plan, rows = make_plan(job), []

    class Comparer(Listener):
        def began(self, results):
            self.played = watch_shots(rig)

        def shot(self, progress):
            truth, used = self.played.popleft()[0], progress.drift
            apart_rad = used.zero_rad - truth.working_phase_rad(plan.config.setup.bias_v)
            zero = math.remainder(apart_rad, 2 * math.pi) / truth.rad_per_sigma0
            rows.append((zero, used.sigma0_nm / truth.sigma0_nm - 1, used.Q / truth.Q - 1))

    with Rig(plan.config, job.seed) as rig:
        Controller(Comparer(), rig=rig).run(plan)
    return np.transpose(rows)
