"""How well recorded shots obey the equation of motion under the protocol said to have been played.

If all is right, the equation leaves over only the thermal force. A wrong zero adds a constant to
that. A wrong sigma0 adds a share of the protocol's force, and a wrong start adds a share of that
force's slope. One least-squares fit tells the three apart, with no recorded drive.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from labctl.fitting.motion import Lever, window
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration
from protocols import Protocol

SIGMAS = 5.0
"""How many standard errors make a finding."""

_WITHIN_STEP = np.array([[-3], [-1], [1], [3]]) / 8
_PRIORS = np.array([0.02, 1e-3])  # of the gain, and of the lag in s, where the shots say nothing
_LEAST_ZERO = 0.002
_MOST_VAIN_SEARCHES = 10


@dataclass(frozen=True)
class Findings:
    """Lengths are in sigma0."""

    gain: float
    """The share by which the wells lie further out than the protocol says."""
    gain_error: float
    lag_s: float
    """How long after the protocol the lever follows it."""
    lag_error_s: float
    zeros: Floats | None
    """Where x = 0 lay in each shot, smoothed. None if it cannot be told from 0."""
    zero_error: float
    strays: NDArray[np.bool_]
    """Which shots do not follow the protocol, wherever their zero is put."""


class Conformity:
    """Takes shots one at a time, on the even grid `t_s`, and keeps a few numbers of each."""

    def __init__(self, protocol: Protocol, t_s: Floats, calibration: Calibration) -> None:
        lever, step_s = Lever(calibration.f0_hz, calibration.Q), float(t_s[1] - t_s[0])
        self._played = slice(*np.searchsorted(t_s, [0, protocol.duration_s]))
        self._x0, self._x1, damping = protocol.at(t_s[self._played] + step_s * _WITHIN_STEP)
        self._drag = damping.mean(axis=0) / (lever.omega0 * step_s)
        steps, size = self._drag.size, 2 * round(0.5 / (lever.f0_hz * step_s))
        # With hysteresis, x alone does not say which well acts.
        self._applies = steps >= 3 * size and not protocol.hysteresis
        self._slope = np.gradient(self._x1.mean(axis=0), step_s) if self._applies else self._drag
        # Everything is smoothed over a period, and the derivatives of x go on to that window.
        rows = window(size, step_s, size // 2).rows
        self._smooth, slope, curvature = rows / rows[0].sum()
        self._own = self._smooth - slope / (lever.Q * lever.omega0) + curvature / lever.omega0**2
        self._variance = lever.force_density(1.0) / (2 * step_s)  # of one step's thermal force
        self._zero_error = math.sqrt(self._variance / max(steps - size, 1))
        self._most_rms = 0.5 + 3 * math.sqrt(self._variance * np.sum(self._smooth**2))
        self._zero, self._vain_searches = 0.0, 0
        self._total = np.zeros((2, 3))
        self._rows: list[Floats] = []
        self._offsets: list[float] = []

    def add(self, x: Floats) -> None:
        x = x[self._played]
        if not self._applies:
            off_centre = x - np.sign(x - self._x0[0]) * self._x1[0]
            self._offsets.append(float(off_centre.mean()) if x.size else 0.0)
            return
        terms = self._terms(x - self._zero)
        if _rms(terms[0]) > self._most_rms and self._vain_searches < _MOST_VAIN_SEARCHES:
            self._search(x)
            terms = self._terms(x - self._zero)
        means = terms.mean(axis=1)
        products = (terms - means[:, None]) @ (terms - means[:, None]).T
        rms = _rms(terms[0])
        means[0] += self._zero
        if self._rows and abs((change := means - self._rows[-1][:3])[0]) < self._most_rms:
            # The zero drifts slowly, so the change from the last shot tells of the others too.
            products += np.outer(change, change) * terms.shape[1] / 4
        self._rows.append(np.r_[means, products[1:].ravel(), rms])
        if rms < self._most_rms:  # the nearer the zero, the better x tells which well acts
            self._total += products[1:]
            fit = self._inverse(self._total) @ self._total[:, 0]
            self._zero += (means[0] - means[1:] @ fit - self._zero) / min(len(self._rows), 4)

    def rough_zero(self) -> float:
        """Where there are no findings: over time, a lever sits at its well's centre."""
        return float(np.mean(self._offsets))

    def findings(self) -> Findings | None:
        """None if the shots are too short to tell anything, or the protocol has hysteresis."""
        if not self._rows:
            return None
        rows = np.array(self._rows)
        means, products = rows[:, :3], rows[:, 3:9].reshape(-1, 2, 3)
        strays = rows[:, 9] > self._most_rms
        used = ~strays if strays.mean() < 0.5 else np.ones(strays.size, bool)
        total = products[used].sum(axis=0)
        inverse = self._inverse(total)
        fit = inverse @ total[:, 0]
        # The shots' own scatter counts too, since detection noise and the loop add to it.
        scores = (products[used, :, 0] - products[used, :, 1:] @ fit) @ inverse
        covariance = self._variance * inverse + scores.T @ scores
        zeros = means[:, 0] - means[:, 1:] @ fit
        lever_arm = means[used, 1:].mean(axis=0)
        common_error = math.sqrt(lever_arm @ covariance @ lever_arm)
        places = np.arange(zeros.size)
        path, error = _smoothed(np.interp(places, places[used], zeros[used]), self._zero_error)
        error = math.hypot(error, common_error)
        is_seen = _rms(path) > max(0.8 * SIGMAS * error, _LEAST_ZERO)
        gain_error, lag_error_s = np.sqrt(np.diag(covariance)).tolist()
        return Findings(
            float(fit[0]),
            gain_error,
            float(fit[1]),
            lag_error_s,
            path if is_seen else None,
            error,
            strays,
        )

    def _inverse(self, total: Floats) -> Floats:
        return np.linalg.inv(total[:, 1:] + np.diag(self._variance / _PRIORS**2)).astype(float)

    def _terms(self, x: Floats) -> Floats:
        """What the equation leaves over, the force, and what a lag of 1 s would leave over."""
        velocity = np.gradient(x)
        sides = np.sign(x + velocity * _WITHIN_STEP - self._x0)
        force, lagging, drag = (
            np.correlate(row, self._smooth)
            for row in (
                np.mean(sides * self._x1, axis=0),
                -sides.mean(axis=0) * self._slope,
                self._drag * velocity,
            )
        )
        return np.array([np.correlate(x, self._own) + drag - force, force, lagging])

    def _search(self, x: Floats) -> None:
        """A zero that is far off puts x in the wrong well, so all likely ones are tried."""
        reach = float(np.abs(self._x1).max()) + 1
        trials = x.mean() + np.linspace(-reach, reach, 41)
        for zero in sorted(trials, key=lambda trial: abs(trial - self._zero)):
            if _rms(left := self._terms(x - zero)[0]) < self._most_rms:
                self._zero = float(zero + left.mean())
                self._zero += float(self._terms(x - self._zero)[0].mean())
                return
        self._vain_searches += 1


def _smoothed(values: Floats, least_error: float) -> tuple[Floats, float]:
    """A constant, a line, or a line and a moving mean: whichever Mallows's Cp prefers."""
    count, error = values.size, least_error
    if count > 8:
        scatter = 1.05 * float(np.median(np.abs(np.diff(values))))
        error = float(np.clip(scatter, least_error, 2 * least_error))
    trials = [(np.full(count, values.mean()), 1.0)]
    if count > 8:
        places = np.linspace(-1, 1, count)
        line = np.polyval(np.polyfit(places, values, 1), places)
        widths = {2 * (count >> halvings) + 1 for halvings in range(2, 24)}
        trials += [(line, 2.0)]
        trials += [(line + uniform_filter1d(values - line, w), 2 + count / w) for w in widths]
    path, freedom = min(
        trials, key=lambda trial: np.sum((values - trial[0]) ** 2) + 4 * trial[1] * error**2
    )
    # Of a path with many degrees of freedom, less than its error shows that it is real.
    return path, error * math.sqrt(max(1, freedom / 8) / count)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
