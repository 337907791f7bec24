"""Finds the scan among some runs, and reads its points."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from labctl.catalogue.labels import Identity, differences
from labctl.catalogue.listing import listed_run
from labctl.gui.engine.stored import model_of
from labctl.storage import StoredRun
from labctl.storage.schema import Header
from labctl.values.results import Results
from protocols.success import success_interval


@dataclass(frozen=True)
class ScanPoint:
    """NaN stands for what is not known, as in a run that still waits."""

    value: object
    work_kT: float = math.nan
    work_kT_se: float = math.nan
    success: float = math.nan
    success_interval: tuple[float, float] = (math.nan, math.nan)
    model_work_kT: float = math.nan
    model_success: float = math.nan
    folder: str = ""
    simulated: bool | None = None


@dataclass(frozen=True)
class FoundScan:
    setting: str
    points: list[ScanPoint]
    shared: str
    """The protocol and the settings that its runs have in common."""


def read_scan(
    runs: Sequence[Path | Identity], anchor: int, live: Results | None = None
) -> FoundScan | None:
    """The most runs that differ from `runs[anchor]` in one and the same setting.

    A run that has begun is given by its folder. `live` has newer figures than those on disk.
    """
    listed = {run: listed_run(run) for run in runs if isinstance(run, Path)}
    identities = [listed[run].identity if isinstance(run, Path) else run for run in runs]
    setting, members = _largest_family(identities, identities[anchor])
    if not setting:
        return None
    points = []
    for index in members:
        point, run = ScanPoint(identities[index].settings[setting]), runs[index]
        if isinstance(run, Path):
            stored = listed[run]
            rate, shots = stored.success_rate, stored.counted_shots
            work, error = stored.work_sat_kT, stored.work_sat_kT_se
            if live and live.directory == run and live.shots > shots:
                rate, shots = float(live.success_rate[-1]), live.shots
                work, error = live.work_sat_kT, live.work_sat_kT_se
            low, high = map(float, success_interval(rate, shots))
            model = _model(run, stored.created)
            point = ScanPoint(
                point.value, work, error, rate, (low, high), *model, str(run), stored.simulated
            )
        points.append(point)
    return FoundScan(setting, points, differences([identities[index] for index in members])[0])


def _largest_family(runs: Sequence[Identity], anchor: Identity) -> tuple[str, list[int]]:
    families: dict[str, list[int]] = defaultdict(list)
    for index, run in enumerate(runs):
        if run.protocol == anchor.protocol and run.settings.keys() >= anchor.parameters.keys():
            unlike = [
                key
                for key, value in run.settings.items()
                if anchor.settings.get(key, value) != value and not key.startswith("faults.")
            ]
            if len(unlike) <= 1:
                families["".join(unlike)].append(index)
    alike = families.pop("", [])
    setting = max(families, key=lambda key: len(families[key]), default="")
    members = sorted(alike + families[setting])
    return setting, [index for index in members if setting in runs[index].settings]


@lru_cache(maxsize=1024)
def _model(directory: Path, created: str) -> tuple[float, float]:
    header, identity = Header.read(StoredRun(directory)), listed_run(directory).identity
    model, _ = model_of(header.protocol, header.calibration, identity)
    return (model.work_sat_kT, float(model.success_rate[-1])) if model else (math.nan, math.nan)
