"""Waiting for tripped interlocks to clear."""

from drivers import RetakeError
from labctl.errors import RunError
from labctl.rig.assembly import Rig
from labctl.rig.interlocks import Baseline, Readings, read_interlocks
from labctl.sequencer.control import State
from labctl.sequencer.status import Status

_POLL_S = 0.5


def hold(rig: Rig, baseline: Baseline, readings: Readings, status: Status) -> None:
    """Wait, with the drive at zero, until all has been well for the settling time."""
    limits, before = rig.config.interlocks, status.state
    rig.board.make_safe()
    status.enter(State.HELD, readings.reason)
    held_since_s = well_since_s = rig.clock.now()
    while readings.problems or rig.clock.now() - well_since_s < limits.settle_s:
        status.listener.held(readings)
        if readings.problems and rig.clock.now() - held_since_s > limits.give_up_s:
            raise RunError(f"gave up after a pause of {limits.give_up_s:g} s: {readings.reason}")
        rig.bench.pace(status.control.realtime)
        rig.wait(_POLL_S, status.control.check)
        was_bad = bool(readings.problems)
        try:
            readings = read_interlocks(rig, baseline, resuming=True)
        except RetakeError:
            was_bad = True
        if was_bad:
            well_since_s = rig.clock.now()
    status.enter(before, "the interlocks are clear")
