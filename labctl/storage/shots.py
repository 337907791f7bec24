"""A stored run's shots, one at a time. Nothing is read until one is asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from labctl.analysis.shot import ShotAnalyser
from labctl.errors import InputError
from labctl.storage import CorruptShotError, StoredRun
from labctl.storage.schema import Header, figures_row
from labctl.values.calibration import Drift
from labctl.values.shots import SingleShot
from protocols import suggest
from protocols.quantities import QUANTITIES

_DRIFT = [item.name for item in fields(Drift)]
_FIGURES = {"success", *(quantity.key for quantity in QUANTITIES)}


@dataclass(frozen=True, eq=False)
class StoredShots:
    """The `ShotReader` of a run's directory."""

    directory: Path
    header: Header
    count: int
    left_out: frozenset[int] = frozenset()
    """The corrupt shots that the results do without."""
    from_records: bool = False
    """Whether the results were worked out anew, so that the stored figures may not be theirs."""

    def rows(self, names: Sequence[str]) -> Iterator[tuple[int, Mapping[str, Any]]]:
        stored = {column.name for column in self._run.columns} - {self.header.keep}
        if unknown := sorted(set(names) - stored - _FIGURES):
            hint = suggest(unknown[0], sorted(stored | _FIGURES))
            raise InputError(f"the shots of this run have no {unknown[0]!r}: {hint}")
        anew = self.from_records and not _FIGURES.isdisjoint(names)
        wanted = None if anew else sorted(stored & {"success", *names})
        lacking = np.full(len(self.header.protocol.operations), np.nan)
        for number, row in self._numbered(wanted):
            if anew:
                row |= figures_row(self.header.analyse(self._analyser, row)[0])
            yield number, {name: row.get(name, lacking) for name in names}

    def shot(self, number: int) -> SingleShot:
        header = self.header
        if header.keep == "results":
            raise InputError(
                f"{self.directory} was kept as 'results', so it has no trajectories: only each "
                "shot's figures were stored, which `per_shot` gives. To keep trajectories, take a "
                "run with --keep decimated"
            )
        row = next(self._run.rows([header.keep, *_DRIFT], number, stop=number + 1))
        figures, trajectory = header.analyse(self._analyser, row)
        return self._analyser.single_shot(number, figures, trajectory, header.simulated)

    def _numbered(self, names: Sequence[str] | None) -> Iterator[tuple[int, dict[str, Any]]]:
        skipped = 0

        def on_corrupt(error: CorruptShotError) -> None:
            nonlocal skipped
            if error.shot not in self.left_out:
                raise error
            skipped += 1

        for index, row in enumerate(self._run.rows(names, stop=self.count, on_corrupt=on_corrupt)):
            if index + skipped not in self.left_out:
                yield index + skipped, row

    @cached_property
    def _run(self) -> StoredRun:
        return StoredRun(self.directory)

    @cached_property
    def _analyser(self) -> ShotAnalyser:
        return self.header.analyser(every_step=True)
