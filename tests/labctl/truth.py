"""A run's figures from the simulator's true state, sharing no code with the analysis."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from labctl.controller import Controller
from labctl.rig.assembly import Rig
from labctl.rig.program import compile_program
from labctl.sequencer import Listener
from labctl.sequencer.plan import make_plan

EVERY = 4  # DAQ samples between true points


@dataclass(frozen=True)
class TrueFigures:
    success_rate: float
    work_sat_kT: float
    kinetic_sat_kT: float
    kinetic_peak_kT: float


def true_figures(job):
    """Take the job on a simulated rig. Returns its results, and what really happened."""
    plan = make_plan(job)
    with Rig(plan.config, job.seed) as rig:
        witness = _Witness(rig)
        return Controller(witness, rig=rig).run(plan), witness.figures()


def watch_shots(rig):
    """A queue that gains, for each shot played from now on, the truth, its capture and its place.

    Listeners hear of a shot only when the world has moved on.
    """
    bench, played = rig.bench.simulation, deque()
    seen = bench.faults.triggers

    def on_capture(capture):
        nonlocal seen
        places, seen = range(bench.faults.triggers - seen), bench.faults.triggers
        played.extend((bench.world.truth(), capture, place) for place in places)

    bench.world.on_capture = on_capture
    return played


class _Witness(Listener):
    def __init__(self, rig):
        self.rig, self.world = rig, rig.bench.simulation.world
        self.survived, self.work, self.folds = [], [], 0.0

    def began(self, results):
        self.results = results
        self.world.record_truth, self.world.truth_every = True, EVERY
        self.played, rig = watch_shots(self.rig), self.rig
        program = compile_program(
            results.protocol, results.calibration, rig.config, rig.daq.rate_hz
        )
        self.shot_s = program.shot_s

    def shot(self, progress):
        truth, capture, place = self.played.popleft()
        used, protocol = self.results.calibration, self.results.protocol
        x, v = capture.true_x.astype(float), capture.true_v.astype(float)
        prelude_s = self.world.board.read("prelude_samples") / self.rig.config.board.sample_rate_hz
        t_s = np.arange(x.size) * EVERY / (self.rig.daq.rate_hz * truth.clock_ratio)
        t_s -= place * self.shot_s + prelude_s + truth.delay_us * 1e-6

        # The potential that the lever really felt, wherever the calibration believed it to be.
        x0, x1, _ = protocol.at(t_s)
        off_rad = progress.drift.zero_rad - truth.working_phase_rad(used.bias_v)
        off_rad = (off_rad + np.pi) % (2 * np.pi) - np.pi
        x0 = (x0 * used.rad_per_sigma0 + off_rad) / truth.rad_per_sigma0
        x1 = x1 * truth.x1_per_volt(used.bias_v) / used.x1_per_volt
        between = (x[1:] + x[:-1]) / 2
        work = _energy(between, x0[1:], x1[1:]) - _energy(between, x0[:-1], x1[:-1])

        first, survivors = min(5, len(protocol.operations) - 1), 0
        for index, operation in enumerate(protocol.operations):
            judged = np.searchsorted(t_s, [operation.judge_from_s, operation.judge_until_s])
            side = x[judged[0] : judged[1] + 1] > 0
            if operation.target is not None and np.any(side != operation.target):
                break
            survivors += 1
            if index >= first:
                start, end = np.searchsorted(t_s, [operation.start_s, operation.end_s])
                last = index == len(protocol.operations) - 1
                self.work.append(work[start - 1 : end - 1 + last].sum())
                length_s = operation.end_s - operation.start_s
                bins = round(round(length_s, 9) / 64e-6)
                where = ((t_s[start:end] - operation.start_s) / length_s * bins).astype(int)
                sums = np.bincount(where, v[start:end] ** 2 / 2, bins)
                self.folds += np.array([sums, np.bincount(where, minlength=bins)])
        self.survived.append(survivors == len(protocol.operations))

    def figures(self):
        sums, counts = self.folds
        return TrueFigures(
            np.mean(self.survived),
            np.mean(self.work),
            sums.sum() / counts.sum(),
            max(sums / counts),
        )


def _energy(x, x0, x1):
    side = np.where(x >= x0, 1.0, -1.0)
    return (x - side * x1) ** 2 / 2 + x0 * x1 * (side + np.sign(x0))
