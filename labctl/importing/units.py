"""Put a trace into volts, or a position into nm, volts or sigma0, or say what is missing."""

import math

import numpy as np

from labctl.errors import InputError
from labctl.importing.shot import Samples, Trace

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
NANOMETRES = {"nm": 1.0, "pm": 1e-3, "å": 0.1, "um": 1e3, "mm": 1e6, "m": 1e9}
POSITIONS = {**NANOMETRES, **VOLTS, "sigma0": 1.0}

_MOST_VOLTS = 100  # far beyond any DAQ's range, so larger values are counts


def find_scaling(
    role: str, trace: Trace, row: Samples, given_unit: str, volts_per_count: float | None
) -> tuple[list[float], str]:
    """The polynomial, and the unit that it gives: V, nm, sigma0, or none for an unlabelled x."""
    if not given_unit:
        trace.check_unit()
    unit = given_unit or trace.unit
    is_whole = row.dtype.kind != "f"
    if trace.scaling is None and unit in ("", "counts", "v"):
        may_be_counts = is_whole or unit == "counts" or (role != "x" and not unit)
        if volts_per_count is not None and may_be_counts:
            return [0.0, volts_per_count], "V"
        if is_whole or unit == "counts" or (role != "x" and np.abs(row).max() > _MOST_VOLTS):
            raise InputError(
                f"{role} holds counts with no scaling to volts; give --volts-per-count"
            )
    factors = POSITIONS if role == "x" else VOLTS
    if unit and unit not in factors:
        raise InputError(f"{role} is in {unit!r}; it must be in one of {', '.join(factors)}")
    terms = [float(term) * factors.get(unit, 1.0) for term in trace.scaling or (0, 1)]
    if not all(map(math.isfinite, terms)):
        raise InputError(f"the scaling of {role} is {terms}")
    return terms, "nm" if unit in NANOMETRES else "V" if unit in VOLTS else unit
