"""The ellipse that I and Q trace, fitted to points from a sweep."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.values.arrays import Floats
from labctl.values.calibration import Ellipse
from labctl.values.plots import Plot, Series

_SECTORS = 36
_PLOTTED = 1500


@dataclass(frozen=True)
class EllipseFit:
    ellipse: Ellipse
    errors: dict[str, float]
    scatter: float
    """Rms distance of the points from the ellipse, as a share of its size."""
    covered_rad: float
    """The arc that the points span: a turn less their widest gap."""


def fit_ellipse(points_v: Floats) -> EllipseFit | None:
    """Fit rows I and Q. None if they lie on no ellipse.

    A linear fit of the conic (Heydemann, Appl. Opt. 20, 3382, 1981) gives the start for a
    least-squares fit of the radius, which noise does not bias.
    """
    values = _conic(points_v)
    if values is None:
        return None
    for _ in range(4):
        misfit = _misfit(values, points_v)
        slopes = np.column_stack(
            [(_misfit(values + nudge, points_v) - misfit) / 1e-7 for nudge in 1e-7 * np.eye(5)]
        )
        inverse = np.linalg.pinv(slopes.T @ slopes)
        values = values - inverse @ (slopes.T @ misfit)
        if not (min(values[2:4]) > 1e-6 and abs(values[4]) < 1.49):
            return None
    ellipse = _ellipse(values)
    scatter = float(np.sqrt(np.mean(_misfit(values, points_v) ** 2)))
    errors = scatter * np.sqrt(np.diag(inverse))
    angles = np.sort(np.angle(ellipse.phasor(*points_v)))
    gap_rad = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    return EllipseFit(
        ellipse,
        dict(zip(Ellipse.model_fields, errors.tolist(), strict=True)),
        scatter,
        float(2 * np.pi - gap_rad),
    )


def trace(ellipse: Ellipse) -> Floats:
    """Rows I and Q over one fringe."""
    phase = np.linspace(0, 2 * np.pi, 10 * _SECTORS + 1)
    return np.array(
        [
            ellipse.i0_v + ellipse.a_v * np.cos(phase),
            ellipse.q0_v + ellipse.b_v * np.sin(phase + ellipse.skew_rad),
        ]
    )


def ellipse_plot(ellipse: Ellipse, points_v: Floats, label: str) -> Plot:
    i_v, q_v = points_v[:, :: -(-points_v.shape[1] // _PLOTTED)]
    fit_i, fit_q = trace(ellipse)
    series = Series(label, i_v, q_v), Series("fit", fit_i, fit_q, "line")
    return Plot("ellipse", "Interferometer", "I (V)", "Q (V)", series, equal_axes=True)


def _conic(points_v: Floats) -> Floats | None:
    """With u and v about the centre: u^2 + B v^2 + C u v = (a cos skew)^2."""
    middle = points_v.mean(axis=1)
    i, q = points_v - middle[:, None]
    terms = np.column_stack([q * q, i * q, i, q, np.ones(i.size)])
    b, c, d, e, f = np.linalg.lstsq(terms, -i * i)[0]
    if not (b > 0 and c * c < 3.96 * b):
        return None
    i0, q0 = np.linalg.solve([[2, c], [c, 2 * b]], [-d, -e])
    size = -(f + (d * i0 + e * q0) / 2)
    if not size > 0:
        return None
    skew_rad = math.asin(-c / (2 * math.sqrt(b)))
    a_v = math.sqrt(size) / math.cos(skew_rad)
    values = np.array([middle[0] + i0, middle[1] + q0, a_v, a_v / math.sqrt(b), skew_rad])
    return values if min(values[2:4]) > 1e-6 else None


def _ellipse(values: Floats) -> Ellipse:
    return Ellipse(**dict(zip(Ellipse.model_fields, values.tolist(), strict=True)))


def _misfit(values: Floats, points_v: Floats) -> Floats:
    return np.abs(_ellipse(values).phasor(*points_v)) - 1
