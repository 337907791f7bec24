"""What a run found."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.values import views
from labctl.values.calibration import Calibration
from labctl.values.curves import Curves
from labctl.values.shots import ShotReader, SingleShot
from protocols import Protocol
from protocols.averages import NOT_IN_SUMMARY, Averages
from protocols.success import describe_success


@dataclass(frozen=True)
class Note:
    """A remark on a run. `time` is when it was made, in ISO 8601 form."""

    time: str
    text: str


class _NoSuchShot(InputError, IndexError):
    """Either kind of `except` catches it."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Averages, views.Viewable):
    """The figures of a run on a rig, and the way to its single shots.

    Energies are in kT. Their standard errors include the calibration's.
    """

    shots_requested: int
    complete: bool
    """Whether all the requested shots were taken."""
    simulated: bool
    rig_time_s: float
    """What the committed shots took on the rig, with their waits, retakes and pauses."""
    curves: Curves = field(metadata=NOT_IN_SUMMARY)
    """P(x,t), the kinetic energy and the kinetic temperature against time."""
    protocol: Protocol = field(metadata=NOT_IN_SUMMARY)
    calibration: Calibration = field(metadata=NOT_IN_SUMMARY)
    seed: int | None = None
    directory: Path | None = None
    """Where the run is stored; None for other software's files."""
    name: str = ""
    notes: tuple[Note, ...] = ()
    """As they stood when the run began, or when it was loaded."""
    warnings: tuple[str, ...] = ()
    """What the run and its calibration warned of."""
    left_out: tuple[dict[str, str], ...] = ()
    """The `name` of each shot or file that was not counted, and the `reason`."""
    rig_config: Mapping[str, Any] = field(default_factory=dict, metadata=NOT_IN_SUMMARY)
    """Every setting of the rig, by section."""
    reader: ShotReader | None = field(default=None, metadata=NOT_IN_SUMMARY)

    @property
    def label(self) -> str:
        """The run's name, its protocol, and every setting that is not the default."""
        return views.viewer().label(self)

    def shot(self, number: int) -> SingleShot:
        """One shot, counted from 0, with its trajectory worked out from its record.

        A negative number counts from the end. A run kept as "results" has no trajectories, and
        raises an `InputError` that says so.
        """
        reader = self._reader()
        try:
            number = range(reader.count)[operator.index(number)]
        except (IndexError, TypeError):
            raise _NoSuchShot(
                f"there is no shot {number!r}: the run has {reader.count}, counted from 0"
            ) from None
        return reader.shot(number)

    def iter_shots(
        self, which: Literal["all", "failed", "succeeded"] | Iterable[Any] = "all"
    ) -> Iterator[SingleShot]:
        """Shots one after another, in constant memory.

        `which` is "all", "failed" (in any operation), "succeeded" (in all), some shots' numbers,
        or one boolean for each shot, such as `results.per_shot("work_kT")[:, 0] < 0`.
        """
        if isinstance(which, str):
            kinds = {"all": (True, False), "failed": (False,), "succeeded": (True,)}
            if which not in kinds:
                raise InputError(f"which must be {', '.join(kinds)} or shots, not {which!r}")
            rows = self._reader().rows(["success"])
            return (self.shot(n) for n, row in rows if row["success"].all() in kinds[which])
        picked = np.array(list(which) if isinstance(which, Iterable) else which)
        if picked.ndim != 1 or (picked.dtype == bool and picked.size != self._reader().count):
            raise InputError(f"pick shots by number, or with {self._reader().count} booleans")
        return map(self.shot, (np.flatnonzero(picked) if picked.dtype == bool else picked).tolist())

    def per_shot(self, name: str) -> NDArray[Any]:
        """One figure of every shot, as an array whose row i is shot i. Every run has these.

        "work_kT", "heat_kT" and the other quantities have a column for each operation, also after
        a failure. So have "success", for the operation alone, and "survived", for it and all
        before it. "initial_bit", "Q", "pressure_mbar" and the like have one value a shot. A shot
        that was left out reads NaN or 0.
        """
        if name == "survived":
            return np.logical_and.accumulate(self.per_shot("success"), axis=1)
        reader, values = self._reader(), None
        for number, row in reader.rows([name]):
            if values is None:
                first = np.asarray(row[name])
                blank = np.nan if first.dtype.kind == "f" else 0
                values = np.full((reader.count, *first.shape), blank, first.dtype)
            values[number] = row[name]
        return np.empty((0, self.success_rate.size)) if values is None else values

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints. NaN becomes None."""
        return {
            "protocol": self.protocol.name,
            "parameters": self.protocol.parameters,
            **super().summary(),
            "notes": [asdict(note) for note in self.notes],
            "warnings": list(self.warnings),
            "left_out": list(self.left_out),
        }

    def _reader(self) -> ShotReader:
        if self.reader is None:
            raise InputError("these results are not those of a stored run, so have no single shots")
        return self.reader

    def __repr__(self) -> str:
        return (
            f"<Results of {self.label}{' (simulated)' if self.simulated else ''}: "
            f"{self.shots} of {self.shots_requested} shots, "
            f"{describe_success(self.success_rate[-1], self.shots, 'success ')}, "
            f"work {self.work_sat_kT:.3f} +- {self.work_sat_kT_se:.3f} kT>"
        )
