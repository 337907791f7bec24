"""The results of a stored run: as it left them, or worked out again from its records."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from labctl.analysis.settings import AnalysisSettings
from labctl.analysis.shot import ShotAnalyser, ShotFigures
from labctl.analysis.totals import Totals
from labctl.errors import InputError, RunError, translated_errors
from labctl.storage import CorruptShotError, StoredRun, events
from labctl.storage.entry import read_header
from labctl.storage.layout import ENTRY, STORE
from labctl.storage.notes import name_and_notes
from labctl.storage.schema import Header, Row, row_figures
from labctl.storage.shots import StoredShots
from labctl.values.results import Results
from protocols import validate

_log = logging.getLogger(__name__)

OnShot = Callable[[int, int], object]
"""Called with the shots done and their total. It may raise to give up."""


def is_run(path: str | os.PathLike[str]) -> bool:
    """Whether this is a run's directory or its entry file, and not other software's records."""
    folder = Path(path).parent if Path(path).name == ENTRY else Path(path)
    return (folder / STORE).is_dir() or _is_entry(folder / ENTRY)


def _is_entry(path: Path) -> bool:
    """Ours even with the rest missing, which its reader then explains; others use that name too."""
    try:
        read_header(path.parent)
    except InputError:
        return False
    return True


def reanalyse(
    directory: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    skip_corrupt: bool = False,
    on_shot: OnShot = lambda done, total: None,
) -> Results:
    """Analyse every committed shot again, from its record where that was kept."""
    run = StoredRun(directory)
    header = _adjusted(Header.read(run), settings or {})
    analyser, shots = header.analyser(), run.shots
    corrupt: dict[int, str] = {}

    def on_corrupt(error: CorruptShotError) -> None:
        if not skip_corrupt:
            raise RunError(f"{error} To analyse the others, give --skip-corrupt.") from error
        _log.warning("%s It is left out.", error)
        corrupt[error.shot] = error.cause

    if header.keep == "results":
        return results_of(run, header, restore_totals(run, header, analyser, on_corrupt), corrupt)
    totals = Totals(analyser)
    for row in run.rows(on_corrupt=on_corrupt):
        totals.add(_analyse_into(totals, header, analyser, row), float(row["rig_time_s"]))
        on_shot(totals.shots, max(shots, totals.shots))
    return results_of(run, header, totals, corrupt, from_records=True)


def _adjusted(header: Header, settings: Mapping[str, Any]) -> Header:
    if not settings:
        return header
    if header.keep == "results":
        raise InputError("this run kept no records, so its analysis cannot change")
    if [key.casefold() for key in settings] != ["analysis.mode_filter"]:
        raise InputError("of a stored run's settings, only analysis.mode_filter can be changed")
    with translated_errors():
        chosen = validate(
            AnalysisSettings, {"mode_filter": next(iter(settings.values()))}, "analysis."
        )
    return replace(header, mode_filter=chosen.mode_filter)


def load_results(directory: str | os.PathLike[str]) -> Results:
    """The same results as `reanalyse`, quickly, from the figures that the run stored."""
    run = StoredRun(directory)
    header = Header.read(run)
    return results_of(run, header, restore_totals(run, header, header.analyser()))


def restore_totals(
    run: StoredRun,
    header: Header,
    analyser: ShotAnalyser,
    on_corrupt: Callable[[CorruptShotError], object] | None = None,
) -> Totals:
    """The sums as they stood at the last committed shot.

    The curves are saved only now and then. Records bring them up to date; a killed run that kept
    none has exact figures, but curves that lack its last shots.
    """
    totals = Totals(analyser)
    if saved := run.results():
        totals.curves.counts[:] = saved[0]["curves/counts"].data
        totals.curves.sums[:] = saved[0]["curves/sums"].data
    small = [column.name for column in run.columns if column.name != header.keep]
    for row in run.rows(small, on_corrupt=on_corrupt):
        totals.add(row_figures(row), float(row["rig_time_s"]))
    if header.keep != "results":
        for row in run.rows(start=totals.curves.shots):
            if totals.curves.shots < totals.shots:  # a live run may have gone on meanwhile
                _analyse_into(totals, header, analyser, row)
    return totals


def results_of(
    run: StoredRun,
    header: Header,
    totals: Totals,
    corrupt: Mapping[int, str] = {},
    from_records: bool = False,
) -> Results:
    """`corrupt` says why each shot that `totals` lacks was left out."""
    count = totals.shots + len(corrupt)
    return totals.results(
        **facts_of(header, run.manifest, run.directory),
        left_out=tuple({"name": f"shot {n}", "reason": why} for n, why in corrupt.items()),
        reader=StoredShots(run.directory, header, count, frozenset(corrupt), from_records),
    )


def facts_of(header: Header, manifest: Mapping[str, Any], directory: Path) -> dict[str, Any]:
    """The fields of a run's `Results` that do not follow from its shots."""
    name, notes = name_and_notes(manifest, directory)
    said = (
        event.get("message") for event in events.read(directory) if event.get("kind") == "warning"
    )
    return {
        "shots_requested": header.shots_requested,
        "simulated": header.simulated,
        "seed": header.seed,
        "directory": directory,
        "name": name,
        "notes": notes,
        "warnings": tuple(dict.fromkeys(map(str, said))),
        "rig_config": manifest.get("rig", {}),
    }


def _analyse_into(totals: Totals, header: Header, analyser: ShotAnalyser, row: Row) -> ShotFigures:
    figures, trajectory = header.analyse(analyser, row)
    totals.curves.add(trajectory)
    return figures
