"""The values of a scan, as people type them."""

import re
from collections.abc import Iterable
from decimal import Decimal, DecimalException
from typing import Any

import numpy as np

from labctl.errors import InputError

MAX_POINTS = 10_000

_RANGES = "a range is START:STOP:STEP, such as 1:6:0.5, or START:STOP:Nlog, such as 5:100:8log"


def scan_values(key: str, given: str | Iterable[Any]) -> list[Any]:
    """A list as it is, or text such as "off,1:6:0.5,10:100:5log". Ranges include both ends."""
    if isinstance(given, str):
        values = [value for item in given.split(",") for value in _expand(key, item.strip())]
    elif isinstance(given, Iterable):
        first = zip(range(MAX_POINTS + 1), given, strict=False)
        values = [value.item() if isinstance(value, np.generic) else value for _, value in first]
    else:
        raise InputError(f"the scan of {key} needs a list of values, not {given!r}")
    if not values:
        raise InputError(f"the scan of {key} has no values")
    return values


def _expand(key: str, item: str) -> list[str]:
    if not item:
        raise InputError(f"the scan of {key} has an empty value")
    if ":" not in item:
        return [item]
    try:
        start, stop, spacing = item.split(":")
        ends = Decimal(start), Decimal(stop)
        if all(end.is_finite() for end in ends):
            if count := re.fullmatch(r"\s*(\d{1,9})\s*log", spacing, re.IGNORECASE):
                return _geometric(float(start), float(stop), int(count[1]))
            return _even(*ends, Decimal(spacing))
    except InputError as error:
        raise InputError(f"{key} = {item}: {error}") from None
    except (ValueError, DecimalException):
        pass
    raise InputError(f"{key} = {item}: {_RANGES}")


def _even(start: Decimal, stop: Decimal, step: Decimal) -> list[str]:
    # Decimals, so that 0.1:0.3:0.1 ends on 0.3. Insisting on that catches START:STEP:STOP too.
    steps = (stop - start) / step
    if not step.is_finite() or steps < 0 or steps != steps.to_integral_value():
        raise InputError(f"whole steps of {step} do not lead from {start} to {stop}; {_RANGES}")
    _check_count(steps + 1)
    return [f"{start + index * step:f}" for index in range(int(steps) + 1)]


def _geometric(start: float, stop: float, count: int) -> list[str]:
    if not (start > 0 and stop > 0 and count >= 2):
        raise InputError("a logarithmic range needs both ends above 0, and 2 values or more")
    _check_count(count)
    return [f"{value:.6g}" for value in np.geomspace(start, stop, count)]


def _check_count(count: Decimal | int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"a sweep holds at most {MAX_POINTS:,} points")
