"""Single shots, and what `Results` needs of whoever can read them."""

import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.values import views
from labctl.values.arrays import Floats
from protocols import Protocol


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SingleShot:
    """One shot: its calibrated trajectory, and what each of its operations cost.

    The samples are evenly spaced, 16 µs apart by default. They run from the last one before the
    protocol to the first one after it, so that `x0` and `x1` begin and end at rest.

    Each quantity has one value per operation, also after a failure: `work_kT`, `heat_kT`,
    `feedback_kT`, `energy_change_kT`, `heat_from_kinetic_kT` and `kinetic_kT`.
    """

    number: int
    """Its place in the run, from 0."""
    t_ms: Floats
    """Time since the protocol began, in ms."""
    x: Floats
    """Position, in σ0."""
    v: Floats
    """Velocity, in σ0 ω0, so that the kinetic energy is v²/2 kT."""
    success: NDArray[np.bool_]
    """Whether each operation, taken alone, succeeded."""
    protocol: Protocol
    simulated: bool
    quantities: Mapping[str, Floats] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Floats:
        try:
            return vars(self)["quantities"][name]
        except KeyError:
            raise AttributeError(f"a shot has no {name!r}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.quantities]

    @property
    def x0(self) -> Floats:
        """The threshold at each sample, in σ0."""
        return self.protocol.at(self.t_ms * 1e-3)[0]

    @property
    def x1(self) -> Floats:
        """The wells' distance from the centre at each sample, in σ0."""
        return self.protocol.at(self.t_ms * 1e-3)[1]

    @property
    def first_failure(self) -> int | None:
        """The index of the first operation that failed, or None."""
        return None if self.success.all() else int(self.success.argmin())

    def plot(self) -> Any:
        """The report's Matplotlib figure of a trajectory, for this shot."""
        return views.viewer().figures(self)["trajectory"]

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over time and operation, with units. Needs `labctl[xarray]`."""
        return views.viewer().dataset(self)

    def __repr__(self) -> str:
        failed = self.first_failure
        outcome = "no failure" if failed is None else f"first failure at index {failed}"
        simulated = " (simulated)" * self.simulated
        return f"<Shot {self.number} of {self.protocol.name}{simulated}: {outcome}>"


class ShotReader(typing.Protocol):
    """Whoever makes `Results` gives them one, so that they need no I/O of their own."""

    @property
    def count(self) -> int:
        """Shots are numbered from 0 up to this, with any that were left out as corrupt."""

    def rows(self, names: Sequence[str]) -> Iterator[tuple[int, Mapping[str, Any]]]:
        """The number and the named columns of each shot that counts, in constant memory."""

    def shot(self, number: int) -> SingleShot: ...
