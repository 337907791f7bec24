"""An exact test of a whole rig, which needs no model of it.

Take one erasure that starts in equilibrium in both wells and ends in the same potential. Over all
shots the mean of exp(-W) is 1/2, where W is the work in kT and a failed shot counts as 0. This is
the Jarzynski equality (Phys. Rev. Lett. 78, 2690, 1997), restricted to the shots that end on one
side (Hummer and Szabo, PNAS 98, 3658, 2001). Only a shot's first operation starts in equilibrium.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.model import Floats, Protocol

EXPECTED = 0.5
LEAST_CARRYING_SHOTS = 50
FLAGGED_FROM_ERRORS = 3.0
MOST_SIGMA0_MOVES = 0.03
"""A share of sigma0. Temperature alone would have to change by 18 K."""
ALARMING = ("violated", "miscalibrated")

_MOST_ESCAPES = 1e-3
_INSTANT_S = 1e-10


def weights(work_kT: ArrayLike, success: ArrayLike) -> Floats:
    """What each shot gives to the mean. The clip keeps the sums of a wild record finite."""
    return np.where(success, np.exp(-np.clip(work_kT, -200, 200)), 0.0)


def judge(
    protocol: Protocol,
    f0_hz: float,
    figures: dict[str, Any],
    mean: float,
    error: float,
    work_error_kT: float = 0.0,
    sigma0_moved: float = 0.0,
    loop_hysteresis: float = 0.0,
) -> dict[str, Any]:
    """The `jarzynski` fields of `Averages`, from its other `figures` and the mean of `weights`.

    `work_error_kT` is what the calibration's errors may add to the first operation's work.
    `sigma0_moved` is the share by which drift tracking has found sigma0 above the calibration's.
    """
    verdict, note = _obstacle(protocol, f0_hz, loop_hysteresis)
    if verdict:
        mean = error = math.nan
    else:
        few = _carrying_shots(figures, mean, error) < LEAST_CARRYING_SHOTS
        error = math.hypot(error, mean * work_error_kT)
        verdict, note = _TOO_FEW if few else _compare(figures, mean, error)
        if verdict != "violated" and abs(sigma0_moved) > MOST_SIGMA0_MOVES:
            verdict = "miscalibrated"
            note = (
                f"The calibration's σ0 is off by {1 / (1 + sigma0_moved) - 1:+.0%}. Drift tracking "
                "has corrected the work, so the mean may look right, but the protocol was not "
                "played as written. Calibrate again."
            )
    return {
        "jarzynski": mean if math.isfinite(mean) else None,
        "jarzynski_se": error if math.isfinite(error) else None,
        "jarzynski_verdict": verdict,
        "jarzynski_note": note,
    }


_TOO_FEW = (
    "too few shots",
    "Too few shots carry the mean, which rare shots of low work rule, so neither it nor its error "
    "can be trusted. Take more shots, or erase more slowly.",
)


def _carrying_shots(figures: dict[str, Any], mean: float, error: float) -> float:
    """The effective sample size, (sum of w)^2 / (sum of w^2).

    A sample that has missed the rare shots overstates it. So it is capped at what a Gaussian work
    would give, whose variance is twice the work beyond ln 2.
    """
    shots = figures["shots"]
    if not (mean > 0 and math.isfinite(error)):
        return 0.0
    beyond = max(figures["work_kT"][0] - math.log(2), 0.0)
    gaussian = shots * figures["success_rate"][0] * math.exp(-2 * beyond)
    return float(min(shots / (1 + (shots - 1) * (error / mean) ** 2), gaussian))


def _compare(figures: dict[str, Any], mean: float, error: float) -> tuple[str, str]:
    # Feedback energy moves the work by about as much, and so the mean by about half as much.
    feedback, feedback_se = figures["feedback_kT"][0], figures["feedback_kT_se"][0]
    measurable = abs(feedback) > FLAGGED_FROM_ERRORS * feedback_se
    shift = EXPECTED * abs(feedback) if measurable else 0.0
    miss = abs(mean - EXPECTED)
    if miss > FLAGGED_FROM_ERRORS * error + 2 * shift:
        return "violated", (
            f"It misses 1/2 by {miss / error:.1f} standard errors. Suspect the calibration, σ0 "
            "above all, or a lever that was not in equilibrium when the shot began."
        )
    if shift > error or miss > FLAGGED_FROM_ERRORS * error:
        return "broken by feedback", (
            f"Feedback breaks it: the loop gives the lever {feedback:+.3f} kT in the first "
            "operation, so 1/2 is not expected. loop.compensate_delay cancels a delay's share."
        )
    return "holds", "It is 1/2 within its error, as it must be."


def _obstacle(protocol: Protocol, f0_hz: float, loop_hysteresis: float) -> tuple[str, str]:
    """A verdict and its reason if the equality says nothing of this protocol."""
    first, later = protocol.operations[0], protocol.operations[1:]
    owns_last_jump = not later or later[0].start_s > first.end_s
    end_s = first.end_s + (_INSTANT_S if owns_last_jump else -_INSTANT_S)
    escapes = (
        f0_hz * (first.judge_until_s - first.judge_from_s) * math.exp(-(protocol.rest_x1**2) / 2)
    )
    unmet = {
        "the first operation to have a target": first.target is None,
        "shots to start in both of two equal wells": protocol.initial != "both" or protocol.rest_x0,
        "the first operation to start, and to be judged, in the resting potential": not (
            _rests(protocol, -_INSTANT_S, first.start_s - _INSTANT_S)
            and _rests(protocol, min(first.judge_from_s + _INSTANT_S, end_s), end_s)
        ),
        "a barrier that holds the bit while it is judged": escapes > _MOST_ESCAPES,
    }
    if need := next((need for need, missing in unmet.items() if missing), None):
        return "does not apply", f"It needs {need}."
    damped = _controls(protocol, 0, first.end_s - _INSTANT_S)[2].any()
    if damped or protocol.hysteresis + loop_hysteresis:
        kind = "Feedback damping" if damped else "Hysteresis"
        return "broken by feedback", f"{kind} exchanges energy that the work leaves out."
    return "", ""


def _rests(protocol: Protocol, from_s: float, until_s: float) -> bool:
    x0, x1, _ = _controls(protocol, from_s, until_s)
    return bool(np.hypot(x0 - protocol.rest_x0, x1 - protocol.rest_x1).max() < 1e-3)


def _controls(protocol: Protocol, from_s: float, until_s: float) -> tuple[Floats, Floats, Floats]:
    """At both ends, and on either side of each row between them."""
    rows = protocol.t_s[slice(*np.searchsorted(protocol.t_s, [from_s, until_s]))]
    times = np.r_[from_s, until_s, rows - _INSTANT_S, rows + _INSTANT_S]
    return protocol.at(np.clip(times, from_s, until_s))
