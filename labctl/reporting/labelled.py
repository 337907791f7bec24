"""Arrays with their axes and units, as xarray keeps them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from protocols.averages import Averages
from protocols.quantities import QUANTITIES, unit_of

Variables = Mapping[str, tuple[Any, Any]]
"""By name: the axes, and the values."""

_UNITS = {
    **dict.fromkeys(("x", "x0", "x1", "sample_x"), "sigma0"),
    **dict.fromkeys(("v", "sample_v"), "sigma0 omega0"),
    "density": "1/sigma0",
}


def dataset(variables: Variables, about: Mapping[str, Any], units: Mapping[str, str] = {}) -> Any:
    """A variable named like its axis is that axis's labels. `about` becomes the attributes."""
    try:
        import xarray
    except ImportError:
        raise InputError('to_xarray needs xarray: pip install "labctl[xarray]"') from None
    known = {**_UNITS, **units}
    labelled = {
        name: (axes, values, {"units": known.get(name, unit_of(name))})
        for name, (axes, values) in variables.items()
    }
    # netCDF files hold no booleans among their attributes.
    attributes = {k: int(v) if isinstance(v, bool) else v for k, v in about.items()}
    return xarray.Dataset(labelled, attrs=attributes)


def of_averages(averages: Averages) -> dict[str, tuple[Any, Any]]:
    variables: dict[str, tuple[Any, Any]] = {
        "operation": ("operation", np.arange(averages.success_rate.size))
    }
    for item in fields(Averages):
        value = getattr(averages, item.name)
        axis = "fold_t_ms" if "fold" in item.name else "operation"
        if not isinstance(value, str):
            axes: Any = axis if np.ndim(value) else ()
            variables[item.name] = axes, np.nan if value is None else value
    return variables


def of_results(results: Results) -> Variables:
    """Each shot's own figures have `shot_` before their names."""
    curves = results.curves
    variables = of_averages(results) | {
        item.name: ("t_ms", getattr(curves, item.name))
        for item in fields(curves)
        if item.name not in ("shots", "x", "counts")
    }
    variables |= {"x": ("x", curves.x), "density": (("t_ms", "x"), curves.density)}
    if results.reader:
        variables["shot"] = "shot", np.arange(results.reader.count)
        for name in ("success", "survived", *(quantity.key for quantity in QUANTITIES)):
            variables[f"shot_{name}"] = ("shot", "operation"), results.per_shot(name)
    return variables


def of_shot(shot: SingleShot) -> Variables:
    each = {"operation": np.arange(shot.success.size), "success": shot.success, **shot.quantities}
    return {name: ("t_ms", getattr(shot, name)) for name in ("t_ms", "x", "v", "x0", "x1")} | {
        name: ("operation", values) for name, values in each.items()
    }
