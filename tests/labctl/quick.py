"""Small runs, and a view of the simulated devices under them."""

import numpy as np

from labctl.controller import Controller
from labctl.rig import bench as bench_module
from labctl.sequencer import Listener
from labctl.sequencer.plan import Job, make_plan
from labctl.storage import StoredRun

# A low Q makes the waits short, and lets every shot survive.
QUICK = {"erasures": 2, "tau_ms": 2, "sim.Q": 10}


def quick_job(out, shots=4, settings=None, **options):
    options = {"seed": 1, "calibration": "nominal"} | options
    return Job("repeated-erasure", shots, QUICK | (settings or {}), out=out, **options)


def quick_run(out, shots=4, settings=None, **options):
    return Controller().run(make_plan(quick_job(out, shots, settings, **options)))


def quick_arguments(out, shots=4, settings=None):
    pairs = [f"--set={key}={value}" for key, value in (QUICK | (settings or {})).items()]
    options = ["--seed=1", "--calibration=nominal", f"--shots={shots}", f"--out={out}"]
    return ["run", "repeated-erasure", *options, *pairs]


def watch_benches(monkeypatch, prepare=lambda bench: None):
    """A list that gains each simulated rig as it is built."""
    benches, build = [], bench_module.SimulatedRig

    def watched(*arguments):
        benches.append(build(*arguments))
        prepare(benches[-1])
        return benches[-1]

    monkeypatch.setattr(bench_module, "SimulatedRig", watched)
    return benches


def assert_left_safe(bench):
    assert bench.is_safe
    assert bench.is_released
    assert bench.bias.largest_step_v <= 0.5 + 1e-9
    assert bench.bias.fastest_v_per_s <= 20 + 1e-6


def assert_same_results(one, other, ignore=("directory",)):
    first, second = one.summary(), other.summary()
    assert {k: v for k, v in first.items() if k not in ignore} == {
        k: v for k, v in second.items() if k not in ignore
    }
    np.testing.assert_array_equal(one.curves.counts, other.curves.counts)
    np.testing.assert_array_equal(one.curves.kinetic_kT, other.curves.kinetic_kT)
    np.testing.assert_array_equal(one.kinetic_folded_kT, other.kinetic_folded_kT)


def events(directory, kind):
    return [event for event in StoredRun(directory).events() if event["kind"] == kind]


class AtShot(Listener):
    """Does something once a given number of shots is committed, and remembers the states."""

    def __init__(self, shots=0, action=lambda: None):
        self.shots, self.action, self.states = shots, action, []

    def state(self, state, reason):
        self.states.append(str(state))

    def shot(self, progress):
        if progress.shots == self.shots:
            self.action()
