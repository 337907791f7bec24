"""The models put to work: on a protocol, over Q and speed, and against a measured K(t)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.theory.erasure import Erasure, erasure_of
from labctl.theory.escape import success_rate
from labctl.theory.repeated import Prediction, repeated_erasure
from labctl.theory.simple import frontier_tau_ms, simple_model
from labctl.values.arrays import Floats
from protocols import Protocol

HARMLESS_SUCCESS_RATE = 0.99
FIT_RANGE = 3.0
"""`fit_Q` looks within this factor of the Q it is given."""
_UNMODELLED = ("hysteresis", "holdoff_us", "lowpass_hz")


def predict(
    protocol: Protocol, *, f0_hz: float, Q: float, deterministic: bool = True
) -> Prediction | None:
    """The RE model of `protocol`, or None unless it plays the built-in erasure."""
    erasure = erasure_of(protocol, f0_hz=f0_hz, Q=Q)
    return None if erasure is None else repeated_erasure(erasure, deterministic=deterministic)


def divergence_warning(protocol: Protocol, *, f0_hz: float, Q: float) -> str | None:
    """Why the lever will heat without limit, and what to change; or None.

    None is no promise: it is also the answer for a protocol that the models do not describe, and
    for a shot that ends before the heat can do harm.
    """
    erasure = erasure_of(protocol, f0_hz=f0_hz, Q=Q)
    if erasure is None or not (model := simple_model(erasure)).diverges:
        return None
    if success_rate(erasure, model.end_temperature)[-1] >= HARMLESS_SUCCESS_RATE:
        return None
    return (
        f"The lever is predicted to heat from one erasure to the next until the bit is lost "
        f"(A = {model.A:.2f} at Q = {Q:.4g}; from 1 up it diverges). Raise tau_ms well above "
        f"{frontier_tau_ms(erasure) or 0:.2f}, raise relax_ms, or cool with cold_Q."
    )


def objection(protocol: Protocol, loop: Mapping[str, object], *, f0_hz: float, Q: float) -> str:
    """Why the RE model says nothing of a run, or "". `loop` is that section of its rig's file."""
    erasure = erasure_of(protocol, f0_hz=f0_hz, Q=Q)
    if erasure is None:
        return "The paper's models describe the built-in erasure only"
    if ignored := [f"loop.{key}" for key in _UNMODELLED if loop.get(key)]:
        return f"The paper's models leave out {' and '.join(ignored)}"
    if divergence_warning(protocol, f0_hz=f0_hz, Q=Q):
        return (
            f"The simple model has the lever heating without limit (A = "
            f"{simple_model(erasure).A:.2f}). No model describes the survivors then"
        )
    return ""


@dataclass(frozen=True, eq=False)
class CostMap:
    """The last erasure of a shot in the RE model. Maps have shape (Q, tau_ms)."""

    Q: Floats
    tau_ms: Floats
    speed: Floats
    """The paper's v1 for each tau."""
    work_kT: Floats
    success: Floats
    """The chance that this one erasure succeeds. The paper shades where it is under 0.99."""

    @property
    def best_Q(self) -> Floats:
        """For each tau, the Q of the grid with the least work."""
        return self.Q[self.work_kT.argmin(axis=0)]


def cost_map(Q: ArrayLike, tau_ms: ArrayLike, erasure: Erasure | None = None) -> CostMap:
    """Cost and reliability over every Q and tau, with the other settings from `erasure`."""
    base = erasure or Erasure()
    qs, taus = np.array(Q, dtype=float, ndmin=1), np.array(tau_ms, dtype=float, ndmin=1)
    work, success = np.empty((2, qs.size, taus.size))
    for row, column in np.ndindex(work.shape):
        here = replace(base, Q=qs[row], tau_ms=taus[column])
        prediction = repeated_erasure(here)
        work[row, column] = prediction.work_kT[-1]
        success[row, column] = success_rate(here, prediction.end_temperature[-1:])[0]
    return CostMap(qs, taus, base.speed * base.tau_ms / taus, work, success)


def fit_Q(erasure: Erasure, t_ms: ArrayLike, kinetic_kT: ArrayLike) -> Prediction:
    """The RE model at the Q whose <K>(t) is nearest, in least squares, to that of the survivors.

    The fitted Q is the result's `erasure.Q`. It absorbs what the model lacks, such as the cooling
    by the loop's delay, so it is not a calibration. NaN and times outside the shot are skipped.
    """
    from scipy.optimize import minimize_scalar  # slow to import; every command imports this module

    t_ms, kinetic_kT = np.asarray(t_ms, dtype=float), np.asarray(kinetic_kT, dtype=float)
    if t_ms.shape != kinetic_kT.shape:
        raise InputError("t_ms and kinetic_kT must have the same length")
    usable = np.isfinite(kinetic_kT) & (t_ms >= 0) & (t_ms <= erasure.erasures * erasure.period_ms)
    if not usable.any():
        raise InputError("there is no kinetic energy within the shot to fit Q to")

    def model(log_factor: float) -> Prediction:
        return repeated_erasure(replace(erasure, Q=erasure.Q * math.exp(log_factor)))

    def misfit(log_factor: float) -> float:
        curve = model(log_factor)
        residuals = np.interp(t_ms[usable], curve.t_ms, curve.kinetic_kT) - kinetic_kT[usable]
        return float(np.mean(residuals**2))

    reach = math.log(FIT_RANGE)
    best = minimize_scalar(misfit, bounds=(-reach, reach), options={"xatol": 1e-4}).x
    if abs(best) > reach - 1e-3:
        raise InputError(f"no Q within a factor {FIT_RANGE:g} of {erasure.Q:.4g} fits this K(t)")
    return model(best)
