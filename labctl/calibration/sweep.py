"""The deliberate sweep of the ellipse: the bias bends the lever through a fringe."""

import logging
import math
from collections.abc import Callable

import numpy as np

from labctl.calibration.probe import Probe
from labctl.errors import RunError
from labctl.fitting.ellipse import EllipseFit, fit_ellipse
from labctl.values.arrays import Floats

ENOUGH_RAD = 5.0
"""The sweep stops once it has covered this arc."""
LEAST_RAD = 2.0
"""If the bias runs out first, this much will do."""
MAX_SCATTER = 0.02
OPERATOR_S = 120.0

_FIRST_STEP = 0.002
"""As a share of the bias. The steps grow, since the force per volt is not known yet."""
_STEP_GROWTH = 1.08
_LOOK_S, _WATCH_S, _STEP_S = 0.003, 0.1, 20e-6
_POINTS = 100
# Thermal motion alone spans a few hundredths of the ellipse, and darkness only noise.
_LEAST_SIZE = 0.01
_MAX_ERROR = 0.002
_BACK_RAD, _STILL_RAD = 0.5, 0.1
_STILL_BACK_S, _STILL_ELSEWHERE_S = 2.0, 15.0

_log = logging.getLogger(__name__)


def sweep_source(probe: Probe) -> tuple[EllipseFit, Floats]:
    """Lower the bias until the ellipse is covered, and bring it back. Returns the points too."""
    working_v = probe.rig.config.setup.bias_v
    share, step = 1.0, _FIRST_STEP
    looks = [_look(probe, _LOOK_S)]
    while share > 0 and not _covered(probe, looks, ENOUGH_RAD):
        share, step = max(share - step, 0.0), step * _STEP_GROWTH
        probe.move_bias(share * working_v)
        looks.append(_look(probe, _LOOK_S))
    probe.move_bias(working_v)
    fit = _covered(probe, looks, LEAST_RAD)
    if fit is None:
        raise _refusal(probe, looks, f"the bias went from {working_v:g} V to 0")
    return fit, np.hstack(looks)


def sweep_by_hand(probe: Probe, instruct: Callable[[str], object]) -> tuple[EllipseFit, Floats]:
    """Watch I and Q while the operator turns the bias down, and until it is back."""
    clock, working_v = probe.rig.clock, probe.rig.config.setup.bias_v
    deadline_s = clock.now() + OPERATOR_S

    def ask(request: str) -> None:
        _log.warning("%s.", request)
        instruct(request)

    looks = [_look(probe, _WATCH_S)]
    ask("Turn the bias down slowly, by a few volts, until told to stop")
    while not (fit := _covered(probe, looks, ENOUGH_RAD)):
        if clock.now() > deadline_s:
            raise _refusal(
                probe, looks, f"labctl waited {OPERATOR_S:g} s for the bias to be turned"
            )
        look = _look(probe, _WATCH_S)
        # While nobody turns, one place must not come to outweigh the rest of the ellipse.
        if np.linalg.norm(look.mean(axis=1) - looks[-1].mean(axis=1)) > _least_v(probe):
            looks.append(look)

    ask(f"Stop, and set the bias back to {working_v:g} V")
    start = held = fit.ellipse.phasor(*looks[0].mean(axis=1))
    held_since_s, deadline_s = clock.now(), clock.now() + OPERATOR_S
    moved_rad, last = 0.0, fit.ellipse.phasor(*looks[-1].mean(axis=1))
    while clock.now() < deadline_s:
        now = fit.ellipse.phasor(*_look(probe, _WATCH_S).mean(axis=1))
        if abs(np.angle(now / held)) > _STILL_RAD:
            held, held_since_s = now, clock.now()
            moved_rad, last = moved_rad + abs(float(np.angle(now / last))), now
        # Every fringe looks alike, so the phase it started at counts only after a way back.
        back = abs(np.angle(now / start)) < _BACK_RAD and moved_rad > LEAST_RAD
        if clock.now() - held_since_s > (_STILL_BACK_S if back else _STILL_ELSEWHERE_S):
            return fit, np.hstack(looks)
    raise RunError(f"the bias did not come to rest within {OPERATOR_S:g} s")


def _look(probe: Probe, duration_s: float) -> Floats:
    volts = probe.listen(duration_s, _STEP_S).volts[:2]
    return volts[:, :: max(1, volts.shape[1] // _POINTS)]


def _least_v(probe: Probe) -> float:
    return _LEAST_SIZE * probe.rig.daq.ranges_v[0]


def _covered(probe: Probe, looks: list[Floats], arc_rad: float) -> EllipseFit | None:
    if len(looks) < 6 or (fit := fit_ellipse(np.hstack(looks))) is None:
        return None
    size_v = min(fit.ellipse.a_v, fit.ellipse.b_v)
    precise = max(fit.errors["a_v"], fit.errors["b_v"]) < _MAX_ERROR * size_v
    good = size_v > _least_v(probe) and fit.scatter < MAX_SCATTER and precise
    return fit if good and fit.covered_rad >= arc_rad else None


def _refusal(probe: Probe, looks: list[Floats], what: str) -> RunError:
    points_v = np.hstack(looks)
    spans_v, least_v = np.ptp(points_v, axis=1), _least_v(probe)
    fit = fit_ellipse(points_v)
    # The thermal motion shows as a line along the fringe; noise alone is round.
    across, along = np.linalg.eigvalsh(np.cov(looks[0]))
    if spans_v.max() < 2 * least_v and not along > 9 * across:
        cause = "there is no light. Check the laser, the alignment and the cables of I and Q"
    elif spans_v.max() < 10 * np.sqrt(along) + 2 * least_v:
        cause = "the lever hardly moved. The bias is off, far too low, or does not reach the lever"
    elif spans_v.min() < 2 * least_v:
        cause = f"{'IQ'[int(spans_v.argmin())]} stayed flat. Check its detector and its cable"
    elif fit and fit.scatter < MAX_SCATTER:
        cause = (
            f"the lever moved by only {fit.covered_rad / (2 * math.pi):.0%} of a fringe. "
            "Raise setup.bias_v, or bring the electrode closer"
        )
    else:
        cause = (
            "I and Q traced no clean ellipse. The light is weak or unsteady, or I and Q are not "
            "in quadrature"
        )
    return RunError(f"{what}, and {cause}")
