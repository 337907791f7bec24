"""The figures that a rig and the ensemble engine both give, and how they follow from sums.

Every mean is a ratio: an amount summed over shots, over a weight summed over shots (1 for a shot
that survives, say, or its number of surviving operations). Shots are independent, but the
operations of one shot are not, so the error is that of a ratio estimator with shots as clusters.
"""

import math
from dataclasses import dataclass, field, fields, make_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from protocols.model import Floats
from protocols.quantities import QUANTITIES
from protocols.success import success_interval

MOMENTS = 6
"""With amounts a and weights n: the sums of a, n, a^2, a n, n^2, and the shots with n > 0."""

NOT_IN_SUMMARY = {"json": False}

Estimate = tuple[Floats, Floats]
"""Means and their standard errors."""

_KEYS = [
    *((each.key, Floats) for each in QUANTITIES if each.by_operation),
    *((each.saturated_key, float) for each in QUANTITIES),
]
_QuantityFields: Any = make_dataclass(
    "_QuantityFields",
    [(key + end, kind) for key, kind in _KEYS for end in ("", "_se")],
    frozen=True,
    eq=False,
    kw_only=True,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Averages(_QuantityFields):
    """Means over shots, under the names that `--json` uses. Each `_se` is a standard error.

    Each quantity, such as work, has four fields. `work_kT` has one value per operation, over the
    shots in which it and all before it succeeded (NaN if there are none). `work_sat_kT` averages
    those operations from the sixth on; with fewer than six, the last. Each has its `_se`.

    Work and heat are defined as in arXiv:2306.15573, section "Underdamped stochastic
    thermodynamics". The work here also counts changes of the threshold.
    """

    shots: int
    success_rate: Floats
    """For each operation, the share of shots in which it and all before it succeeded."""
    success_rate_se: Floats
    success_rate_low: Floats
    """With `success_rate_high`, the exact 95% interval (Clopper and Pearson, 1934)."""
    success_rate_high: Floats
    jarzynski: float | None
    """The mean of exp(-W) in the first operation, with a failed shot as 0; None if it says nothing.

    For an erasure from equilibrium it is exactly 1/2 (Jarzynski, Phys. Rev. Lett. 78, 2690, 1997).
    """
    jarzynski_se: float | None
    jarzynski_verdict: str
    """One of "holds", "violated", "miscalibrated", "too few shots", "broken by feedback" and
    "does not apply".
    """
    jarzynski_note: str
    """The reason for the verdict."""
    kinetic_peak_kT: float
    """The maximum of `kinetic_folded_kT`."""
    kinetic_peak_kT_se: float
    fold_t_ms: Floats = field(metadata=NOT_IN_SUMMARY)
    """Bin centres, from the start of an operation."""
    kinetic_folded_kT: Floats = field(metadata=NOT_IN_SUMMARY)
    """The mean kinetic energy in those bins, over the operations of the `_sat` figures."""
    kinetic_folded_kT_se: Floats = field(metadata=NOT_IN_SUMMARY)

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints: all but the curves. NaN becomes None."""
        shown = (item.name for item in fields(self) if item.metadata != NOT_IN_SUMMARY)
        return {name: _plain(getattr(self, name)) for name in shown}


def mean_and_error(moments: Floats) -> Estimate:
    """The last axis holds MOMENTS. The mean is NaN with no shot, and the error with one."""
    a, n, aa, an, nn, shots = np.moveaxis(moments, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = a / n
        scatter = np.maximum(aa - 2 * mean * an + mean**2 * nn, 0)
        return mean, np.where(shots > 1, np.sqrt(scatter * shots / (shots - 1)) / n, np.nan)


def average_fields(
    shots: int, survivors: Floats, each: Estimate, saturated: Estimate, folded: Estimate
) -> dict[str, Any]:
    """The means among the fields of `Averages`. `each` and `saturated` have a row per quantity."""
    rate = survivors / (shots or np.nan)
    peak = np.argmax(np.nan_to_num(folded[0], nan=-np.inf))
    estimates: dict[str, Any] = {
        "success_rate": (rate, np.sqrt(rate * (1 - rate) / (shots or np.nan))),
        "kinetic_folded_kT": folded,
        "kinetic_peak_kT": [float(part[peak]) for part in folded],
    }
    for row, quantity in enumerate(QUANTITIES):
        estimates[quantity.saturated_key] = [float(part[row]) for part in saturated]
        if quantity.by_operation:
            estimates[quantity.key] = [part[row] for part in each]
    low, high = success_interval(rate, shots)
    return {"shots": shots, "success_rate_low": low, "success_rate_high": high} | {
        key + end: part
        for key, estimate in estimates.items()
        for end, part in zip(("", "_se"), estimate, strict=True)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value.tolist()]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value
