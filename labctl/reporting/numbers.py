"""The numbers behind each figure. A column's name ends in its unit."""

from typing import Any

import numpy as np

from labctl.reporting.panels import MOST_DENSITY_COLUMNS, samples, thinned
from labctl.reporting.tables import Table
from labctl.theory import Prediction
from labctl.values.curves import Curves
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from protocols.quantities import QUANTITIES


def trajectory_table(shot: SingleShot) -> Table:
    titles = "t_ms", "x_sigma0", "x0_sigma0", "x1_sigma0"
    return Table.of(dict(zip(titles, samples(shot, 0, shot.t_ms.size), strict=True)))


def density_table(curves: Curves) -> Table:
    """As drawn: averaged over blocks of time. A column for each bin of x."""
    t_ms, density = (thinned(each, MOST_DENSITY_COLUMNS) for each in (curves.t_ms, curves.density))
    titles = (f"P_per_sigma0_at_x={x:.5g}" for x in curves.x)
    return Table.of({"t_ms": t_ms, **dict(zip(titles, density.T.round(6), strict=True))})


def operations_table(results: Results, model: Prediction | None) -> Table:
    columns = {
        "operation": np.arange(1, results.success_rate.size + 1),
        **_with_errors(results, "success_rate", *(q.key for q in QUANTITIES if q.by_operation)),
        "success_rate_low": results.success_rate_low,
        "success_rate_high": results.success_rate_high,
    }
    if model:
        columns |= {"model_success_rate": model.success_rate, "model_work_kT": model.work_kT}
    return Table.of(columns)


def kinetic_table(curves: Curves, model: Prediction | None) -> Table:
    names = "kinetic_kT", "kinetic_surviving_kT", "temperature_T0", "temperature_surviving_T0"
    columns = {"t_ms": curves.t_ms, **_with_errors(curves, *names)}
    if model:
        columns["model_kinetic_kT"] = np.interp(curves.t_ms, model.t_ms, model.kinetic_kT).round(6)
    return Table.of(columns)


def folded_table(results: Results, model: Prediction | None) -> Table:
    columns = {"t_ms": results.fold_t_ms, **_with_errors(results, "kinetic_folded_kT")}
    if model:
        profile = np.interp(results.fold_t_ms, model.fold_t_ms, model.kinetic_folded_kT)
        columns["model_kinetic_folded_kT"] = profile.round(6)
    return Table.of(columns)


def _with_errors(record: object, *names: str) -> dict[str, Any]:
    """Rounded to far below any error, which halves the files."""
    return {key: getattr(record, key).round(6) for name in names for key in (name, f"{name}_se")}
