"""A run shot by shot, read from its folder: trends, the histogram of work, and its log.

Each reading takes only the new shots, and what is kept does not grow with their number.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labctl.storage import StoredRun
from labctl.storage.schema import Header, Row
from labctl.values.arrays import Floats

TRENDS = ("pressure_mbar", "light", "zero_nm", "Q", "work_kT")
WORK_BIN_KT = 0.02

_MOST_GROUPS = 1024
_MOST_WORK_KT = 500
_COLUMNS = {"pressure_mbar", "light", "zero_rad", "Q", "work_kT", "success"}
_SHOTS_AT_A_TIME = 1000


@dataclass(frozen=True, eq=False)
class Past:
    """Neighbouring shots are grouped in long runs. NaN is what the run did not store."""

    shots: int
    numbers: Floats
    """The middle of each group, with shots counted from 1."""
    trends: dict[str, Floats]
    """For each of TRENDS, three rows: each group's mean, least and greatest value."""
    work_kT: Floats
    """The centres of the histogram's bins."""
    work_counts: Floats
    """Of the operations that the run's figure for work is the mean of."""
    events: list[dict[str, Any]]

    @property
    def retakes(self) -> list[dict[str, Any]]:
        return [event for event in self.events if event.get("kind") == "retake"]


class History:
    """For one thread at a time."""

    def __init__(self, directory: Path) -> None:
        self._run = StoredRun(directory)
        header, self.manifest = Header.read(self._run), self._run.manifest
        self._calibration, self._first = header.calibration, header.analyser().first_saturated
        self._shots, self._group = 0, 1
        self._sums, self._counts = np.zeros((2, _MOST_GROUPS, len(TRENDS)))
        self._least, self._greatest = np.full((2, _MOST_GROUPS, len(TRENDS)), np.nan)
        self._work = np.zeros(round(2 * _MOST_WORK_KT / WORK_BIN_KT))

    def catch_up(self) -> Past:
        names, rows = [each.name for each in self._run.columns if each.name in _COLUMNS], []

        def skip(error: object) -> None:
            rows.append(self._corrupt)

        for row in self._run.rows(names, self._shots, on_corrupt=skip):
            rows.append(row)
            if len(rows) >= _SHOTS_AT_A_TIME:
                self._add(rows)
        self._add(rows)

        groups = math.ceil(self._shots / self._group)
        firsts = np.arange(groups) * self._group + 1.0
        with np.errstate(invalid="ignore"):
            table = np.array([self._sums / self._counts, self._least, self._greatest])[:, :groups]
        return Past(
            self._shots,
            (firsts + np.minimum(firsts + self._group - 1, self._shots)) / 2,
            {name: table[..., index] for index, name in enumerate(TRENDS)},
            (np.arange(self._work.size) + 0.5) * WORK_BIN_KT - _MOST_WORK_KT,
            self._work.copy(),
            self._run.events(),
        )

    @property
    def _corrupt(self) -> Row:
        (each,) = (column.shape for column in self._run.columns if column.name == "success")
        return {"success": np.zeros(each, bool), "work_kT": np.zeros(each)}

    def _add(self, rows: list[Row]) -> None:
        """Empties `rows`."""
        if not rows:
            return

        def column(name: str) -> Any:
            return np.array([row.get(name, np.nan) for row in rows])

        counted = np.logical_and.accumulate(column("success"), axis=1)[:, self._first :]
        work, lever = column("work_kT")[:, self._first :], self._calibration
        bins = (work[counted & np.isfinite(work)] + _MOST_WORK_KT) / WORK_BIN_KT
        np.add.at(self._work, bins.clip(0, self._work.size - 1).astype(int), 1)
        with np.errstate(invalid="ignore"):
            mean_work = np.where(counted, work, 0).sum(axis=1) / counted.sum(axis=1)
        zero_nm = (column("zero_rad") - lever.zero_rad) * lever.wavelength_nm / (4 * math.pi)
        values = np.stack(
            [column("pressure_mbar"), 100 * column("light"), zero_nm, column("Q"), mean_work], 1
        )

        while self._shots + len(rows) > self._group * _MOST_GROUPS:
            self._pair_groups()
        groups = (self._shots + np.arange(len(rows))) // self._group
        np.add.at(self._sums, groups, np.nan_to_num(values))
        np.add.at(self._counts, groups, np.isfinite(values))
        np.fmin.at(self._least, groups, values)
        np.fmax.at(self._greatest, groups, values)
        self._shots += len(rows)
        rows.clear()

    def _pair_groups(self) -> None:
        self._group *= 2
        for table, combine, empty in (
            (self._sums, np.add, 0),
            (self._counts, np.add, 0),
            (self._least, np.fmin, np.nan),
            (self._greatest, np.fmax, np.nan),
        ):
            table[: _MOST_GROUPS // 2] = combine(table[::2], table[1::2])
            table[_MOST_GROUPS // 2 :] = empty
