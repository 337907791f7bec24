"""The paper's SE (single erasure) and RE (repeated erasure) models."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labctl.errors import InputError
from labctl.theory.erasure import HOLD_MS, Erasure
from labctl.theory.escape import success_rate
from labctl.theory.merge import merge
from labctl.values.arrays import Floats
from protocols.regime import FIRST_SATURATED

_POINTS_PER_RAD = 8
_MERGE_POINTS = (400, 8000)
_OTHER_POINTS = (16, 2000)
_MOST_CURVE_POINTS = 200_000
_SETTLED = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What the RE model expects of the shots that survive, under the names of a run's results.

    Energies are in kT, and temperatures in T0, the bath's.
    """

    erasure: Erasure
    work_kT: Floats
    """One value per erasure, like the next three. It leaves out the feedback's energy."""
    success_rate: Floats
    peak_temperature: Floats
    end_temperature: Floats
    work_sat_kT: float
    """The mean from the sixth erasure on; with fewer than six, the last."""
    kinetic_peak_kT: float
    """The maximum of `kinetic_folded_kT`, which is <K> averaged over those same erasures."""
    fold_t_ms: Floats
    kinetic_folded_kT: Floats
    t_ms: Floats
    """Unevenly spaced times over the whole shot, for <K> and the kinetic temperature."""
    kinetic_kT: Floats
    temperature: Floats

    def __repr__(self) -> str:
        return (
            f"<Prediction: success {self.success_rate[-1]:.3f}, work {self.work_sat_kT:.3f} kT, "
            f"K peak {self.kinetic_peak_kT:.3f} kT>"
        )


@dataclass(frozen=True)
class _Cycle:
    """What is the same in every erasure: its times, the deterministic motion, and the cooling."""

    t_ms: Floats
    """The merge's points, then those after it."""
    merge_kinetic_d: Floats
    merge_energy_d: Floats
    merge_work_d: Floats
    later_kinetic_d: Floats
    later_work_d: float
    later_decay: Floats


def single_erasure(
    erasure: Erasure, *, deterministic: bool = True, initial_temperature: float = 1.0
) -> Prediction:
    """The single-erasure (SE) model: `repeated_erasure` of one, whatever `erasures` says."""
    return repeated_erasure(
        replace(erasure, erasures=1),
        deterministic=deterministic,
        initial_temperature=initial_temperature,
    )


def repeated_erasure(
    erasure: Erasure, *, deterministic: bool = True, initial_temperature: float = 1.0
) -> Prediction:
    """The repeated-erasure (RE) model: the SE model again and again, as the lever heats.

    `deterministic` adds the lever's mean motion behind the moving wells. As in the paper, that
    motion starts from rest at each ramp. `relax_ms` is a wait in the single well, and `cold_Q` is
    extra friction without noise, on the mean motion too. Failed erasures are not described.
    `initial_temperature` is in T0, the bath's.

    Source: arXiv:2306.15573, sections "Quantitative Model" and "SE and RE models", with the sign of
    the heat corrected.
    """
    if not 0 < initial_temperature < math.inf:
        raise InputError(f"initial_temperature is {initial_temperature}; it must be above 0")
    cycle, count = _cycle(erasure, deterministic), erasure.erasures
    first_saturated = min(FIRST_SATURATED, count - 1)
    shown = slice(0, -1, math.ceil(count * cycle.t_ms.size / _MOST_CURVE_POINTS))
    work, peak, end = np.empty((3, count))
    curves = np.empty((2, count, cycle.t_ms[shown].size))
    folded = np.zeros(cycle.t_ms.size)

    start = float(initial_temperature)
    for index in range(count):
        temperature, kinetic, cost = _erase(erasure, cycle, start)
        # Once an erasure ends as it began, it stands for all that follow.
        stop = count if abs(temperature[-1] - start) < _SETTLED * start else index + 1
        start = temperature[-1]
        work[index:stop], peak[index:stop], end[index:stop] = cost, temperature.max(), start
        curves[0, index:stop], curves[1, index:stop] = kinetic[shown], temperature[shown]
        folded += kinetic * max(stop - max(index, first_saturated), 0) / (count - first_saturated)
        if stop == count:
            break

    return Prediction(
        erasure=erasure,
        work_kT=work,
        success_rate=success_rate(erasure, end),
        peak_temperature=peak,
        end_temperature=end,
        work_sat_kT=float(work[first_saturated:].mean()),
        kinetic_peak_kT=float(folded.max()),
        fold_t_ms=cycle.t_ms,
        kinetic_folded_kT=folded,
        t_ms=(np.arange(count)[:, None] * erasure.period_ms + cycle.t_ms[shown]).ravel(),
        kinetic_kT=curves[0].ravel(),
        temperature=curves[1].ravel(),
    )


def _erase(erasure: Erasure, cycle: _Cycle, start: float) -> tuple[Floats, Floats, float]:
    """T and <K> at the cycle's times, and the work, of an erasure that starts at T = `start`."""
    merging, staying, work = merge(
        start,
        float(erasure.X1),
        erasure.tau_ms * erasure.rad_per_ms,
        float(erasure.Q),
        cycle.merge_energy_d,
        cycle.merge_work_d,
    )
    # The two wells' mean motions are opposite, so in one well what is left of them is thermal.
    merged = merging[-1] + staying[-1] * cycle.merge_energy_d[-1]
    cooling = erasure.cold_temperature + (merged - erasure.cold_temperature) * cycle.later_decay
    temperature = np.concatenate([merging, cooling])
    kinetic_d = np.concatenate([staying * cycle.merge_kinetic_d, cycle.later_kinetic_d])
    return temperature, temperature / 2 + kinetic_d, work + cycle.later_work_d


def _cycle(erasure: Erasure, deterministic: bool) -> _Cycle:
    def times(duration_ms: float, points: tuple[int, int]) -> Floats:
        duration = duration_ms * erasure.rad_per_ms
        return np.linspace(0, duration, int(np.clip(_POINTS_PER_RAD * duration, *points)) + 1)

    speed, friction = erasure.speed if deterministic else 0.0, erasure.cold_friction
    merging = times(erasure.tau_ms, _MERGE_POINTS)
    relaxing = times(erasure.relax_ms, _OTHER_POINTS)[1:] if erasure.relax_ms else np.empty(0)
    moving, holding = (times(ms, _OTHER_POINTS)[1:] for ms in (erasure.tau_ms, HOLD_MS))

    merge_lag, merge_v, merge_work = _follow(merging, speed, 1 / erasure.Q)
    lag, moving_v, work = _follow(moving, speed, friction)
    _, holding_v, _ = _follow(holding, 0.0, friction, lag[-1], moving_v[-1])

    relaxed = erasure.relax_ms * erasure.rad_per_ms
    later = np.concatenate([relaxing, relaxed + moving, relaxed + moving[-1] + holding])
    return _Cycle(
        t_ms=np.concatenate([merging, merging[-1] + later]) / erasure.rad_per_ms,
        merge_kinetic_d=merge_v**2 / 2,
        merge_energy_d=(merge_v**2 + merge_lag**2) / 2,
        merge_work_d=merge_work,
        later_kinetic_d=np.concatenate([0 * relaxing, moving_v, holding_v]) ** 2 / 2,
        later_work_d=float(work[-1]),
        later_decay=np.exp(-friction * later),
    )


def _follow(
    t: Floats, speed: float, friction: float, lag_0: float = 0.0, v_0: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """The mean motion in a well that moves at `speed`: the lag behind it, v, and the work so far.

    It solves v' = lag - friction v and lag' = speed - v in closed form, with time in 1/omega0.
    """
    # The two roots coincide at critical damping; a nudge keeps them apart.
    fast = -friction / 2 - (np.emath.sqrt(friction**2 / 4 - 1) or 1e-6)
    roots = np.array([fast, 1 / fast])[:, None]
    excess_v, acceleration = v_0 - speed, lag_0 - friction * v_0
    amplitudes = (acceleration - roots[::-1] * excess_v) / (roots - roots[::-1])
    v = speed + (amplitudes * np.exp(roots * t)).sum(axis=0).real
    lag = lag_0 - (amplitudes * np.expm1(roots * t) / roots).sum(axis=0).real
    travelled = speed * t - (lag - lag_0)
    return lag, v, speed * (v - v_0 + friction * travelled)
