"""One shot of a record: first as a file describes it, then as samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

Samples = NDArray[Any]


@dataclass(frozen=True, eq=False)
class RecordedShot:
    """Samples of shape (channels, n): int16 counts where the file has them, else float64.

    `channels` is I, Q and optionally drive, or else x alone. `scaling` has one polynomial for each,
    constant term first, that turns `data` into volts, or into nm for x.
    """

    data: Samples
    scaling: NDArray[np.float64]
    rate_hz: float
    properties: Mapping[str, float] = field(default_factory=dict)
    channels: tuple[str, ...] = ("I", "Q", "drive")
    label: str = ""

    @property
    def duration_s(self) -> float:
        return float(self.data.shape[1] / self.rate_hz)

    def scaled(self) -> NDArray[np.float64]:
        """The samples in volts, or in nm for x."""
        rows = zip(self.data, self.scaling, strict=True)
        return np.array([polyval(row.astype(float), terms) for row, terms in rows])


@dataclass(frozen=True)
class Trace:
    """A channel as the file describes it. One with no name is known only by its place."""

    name: str = ""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    scaling: Sequence[float] | None = None


@dataclass(frozen=True)
class Group:
    """One shot's traces, still unread. `read` takes places in `traces`, while the file is open."""

    label: str
    traces: Sequence[Trace]
    read: Callable[[Sequence[int]], Sequence[Samples]]
    properties: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""


@dataclass(frozen=True)
class PassedOver:
    """Samples in a file that are not read as a shot. They may be settings, or misnamed channels."""

    label: str
    samples: int


def attribute(attributes: Mapping[str, Any], *names: str) -> Any:
    """The first of these attributes, in any letter case, or None. Give the names in lower case."""
    for level in getattr(attributes, "maps", [attributes]):  # a ChainMap: own, then inherited
        keys = {str(key).strip().casefold(): key for key in level}
        for name in names:
            if name in keys and (value := _plain(level[keys[name]])) != "":
                return value
    return None


def _plain(value: Any) -> Any:
    """HDF5 gives one value as a scalar or as an array, and text as str or as bytes."""
    array = np.asarray(value)
    value = array.item() if array.size == 1 else array.tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
