"""Waiting with the drive at zero: for the operator, or for tripped interlocks to clear."""

import time
from contextlib import suppress

from drivers import RetakeError
from labctl.calibration.alignment import look
from labctl.errors import RunError
from labctl.rig.assembly import Rig
from labctl.rig.interlocks import Baseline, Readings, read_interlocks
from labctl.sequencer.control import State
from labctl.sequencer.status import Status

_POLL_S = 0.5
_PAUSE_POLL_S = 0.02


def pause(rig: Rig, baseline: Baseline, status: Status) -> None:
    control = status.control
    rig.board.make_safe()
    status.enter(State.PAUSED, "by the operator")
    while control.pausing or control.aligning:
        control.check()
        if control.aligning:
            _look(rig, baseline, status)
        else:
            time.sleep(_PAUSE_POLL_S)
    control.check()
    status.enter(State.RUNNING, "resumed")


def hold(rig: Rig, baseline: Baseline, readings: Readings, status: Status) -> None:
    """Wait until all has been well, with nobody aligning, for the settling time."""
    limits, before, control = rig.config.interlocks, status.state, status.control
    rig.board.make_safe()
    status.enter(State.HELD, readings.reason)
    held_since_s = well_since_s = rig.clock.now()
    while readings.problems or control.aligning or rig.clock.now() - well_since_s < limits.settle_s:
        status.listener.held(readings)
        if readings.problems and rig.clock.now() - held_since_s > limits.give_up_s:
            raise RunError(f"gave up after a pause of {limits.give_up_s:g} s: {readings.reason}")
        was_bad = bool(readings.problems)
        if control.aligning:
            _look(rig, baseline, status)
            held_since_s, was_bad = rig.clock.now(), True
        else:
            rig.bench.pace(control.realtime)
            rig.wait(_POLL_S, control.check)
        try:
            readings = read_interlocks(rig, baseline, resuming=True)
        except RetakeError:
            was_bad = True
        if was_bad:
            well_since_s = rig.clock.now()
    status.enter(before, "the interlocks are clear")


def _look(rig: Rig, baseline: Baseline, status: Status) -> None:
    rig.bench.pace(True)  # a person is watching
    with suppress(RetakeError):
        status.listener.looked(look(rig, baseline, on_wait=status.control.check))
    rig.bench.pace(status.control.realtime)
