"""One shot of a record: first as a file describes it, then as samples."""

import re
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from labctl.errors import InputError
from protocols.cells import UNITS, name_and_unit, plain_unit

Samples = NDArray[Any]

FEWEST_SAMPLES = 16
"""A shorter array is a setting, such as a list of coefficients."""

_UNIT_NAMES = ("unit_string", "units", "unit")


class SampleRow(typing.Protocol):
    """One channel's samples. Only the slices that are asked for are read."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> Samples: ...


@dataclass(frozen=True, eq=False)
class RecordedShot:
    """Samples of shape (channels, n): int16 counts where the file has them, else float64.

    `channels` is I, Q and optionally drive, or else x alone. `scaling` has one polynomial for each,
    constant term first, that turns `data` into volts, or into `x_unit` for x.
    """

    data: Samples
    scaling: NDArray[np.float64]
    rate_hz: float
    properties: Mapping[str, float] = field(default_factory=dict)
    channels: tuple[str, ...] = ("I", "Q", "drive")
    label: str = ""
    start_s: float = 0.0
    """The time of the first sample, which is negative before a trigger."""
    x_unit: str = ""
    """nm, V or sigma0; empty if the file does not say."""
    further_samples: int = 0
    further: Callable[[], Iterator[Samples]] = lambda: iter(())
    """The rest of a long shot, in blocks like `data`, until the next shot is asked for."""

    @property
    def samples(self) -> int:
        return int(self.data.shape[1]) + self.further_samples

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    def scaled(self, block: Samples | None = None) -> NDArray[np.float64]:
        """`data`, or a further block, in volts or in `x_unit`."""
        rows = zip(self.data if block is None else block, self.scaling, strict=True)
        return np.array([polyval(row.astype(float), terms) for row, terms in rows])


@dataclass(frozen=True)
class Trace:
    """A channel as the file describes it. One with no name is known only by its place."""

    name: str = ""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    scaling: Sequence[float] | None = None

    @property
    def unit(self) -> str:
        """The unit in its name or own attributes, else that of its group or file."""
        in_name = name_and_unit(self.name)[1]
        return in_name if in_name in UNITS else _stated_unit(self.attributes) or in_name

    def check_unit(self) -> None:
        own = _stated_unit(getattr(self.attributes, "maps", [self.attributes])[0])
        if own not in ("", self.unit):
            raise InputError(
                f"the channel {self.name!r} is also said to be in {own}; give it one unit"
            )


@dataclass(frozen=True)
class Group:
    """One shot's traces, still unread. `read` takes places in `traces`, while the file is open."""

    label: str
    traces: Sequence[Trace]
    read: Callable[[Sequence[int]], Sequence[SampleRow]]
    properties: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""


@dataclass(frozen=True)
class PassedOver:
    """Samples that are not read as a shot. If `samples` is few, they are taken for settings."""

    label: str
    reason: str
    samples: float = np.inf


class DamagedError(InputError):
    """A shot or a file is spoiled, and the others may be sound."""


def natural_key(name: object) -> list[str | int]:
    """Sorts shot2 before shot10."""
    parts = re.split(r"([0-9]+)", str(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def is_a_clock(values: Samples) -> bool:
    """No signal of a lever only rises."""
    return bool(len(values) > 1 and values[-1] > values[0] and (values[1:] >= values[:-1]).all())


def attribute(attributes: Mapping[str, Any], *names: str) -> Any:
    """The first of these attributes, in any letter case, or None. Give the names in lower case."""
    for level in getattr(attributes, "maps", [attributes]):  # a ChainMap: own, then inherited
        keys = {str(key).strip().casefold(): key for key in level}
        for name in names:
            if name in keys and (value := plain(level[keys[name]])) != "":
                return value
    return None


def plain(value: Any) -> Any:
    """HDF5 gives one value as a scalar or as an array, and text as str or as bytes."""
    array = np.asarray(value)
    value = array.item() if array.size == 1 else array.tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _stated_unit(attributes: Mapping[str, Any]) -> str:
    unit = attribute(attributes, *_UNIT_NAMES)
    return "" if unit is None or isinstance(unit, int | float) else plain_unit(str(unit))
