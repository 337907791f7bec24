"""The results of a stored run: as it left them, or worked out again from its records."""

import os
from collections.abc import Callable
from dataclasses import replace

from labctl.analysis.results import Results
from labctl.analysis.shot import ShotAnalyser, ShotFigures
from labctl.analysis.signals import to_signals, to_volts
from labctl.analysis.totals import Totals
from labctl.errors import InputError
from labctl.runs.schema import Header, Row, row_drift, row_figures
from labctl.storage import CorruptShotError, StoredRun

OnShot = Callable[[int, int], object]
"""Called with the shots done and their total. It may raise to give up."""


def reanalyse(
    directory: str | os.PathLike[str],
    *,
    mode_filter: bool | None = None,
    on_corrupt: Callable[[CorruptShotError], object] | None = None,
    on_shot: OnShot = lambda done, total: None,
) -> Results:
    """Analyse every committed shot again, from its record where that was kept."""
    run = StoredRun(directory)
    header = Header.read(run)
    if header.keep == "results":
        if mode_filter not in (None, header.mode_filter):
            raise InputError(f"{run.directory} kept no records, so its analysis cannot change")
        return results_of(run, header, restore_totals(run, header, header.analyser(), on_corrupt))
    if mode_filter is not None:
        header = replace(header, mode_filter=mode_filter)
    analyser, shots = header.analyser(), run.shots
    totals = Totals(analyser)
    for row in run.rows(on_corrupt=on_corrupt):
        totals.add(_analyse_into(totals, header, analyser, row), float(row["rig_time_s"]))
        on_shot(totals.shots, shots)
    return results_of(run, header, totals)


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


def results_of(run: StoredRun, header: Header, totals: Totals) -> Results:
    return totals.results(
        shots_requested=header.shots_requested,
        simulated=header.simulated,
        seed=header.seed,
        directory=run.directory,
    )


def _analyse_into(totals: Totals, header: Header, analyser: ShotAnalyser, row: Row) -> ShotFigures:
    drift = row_drift(row)
    volts = to_volts(header.steps(row), header.scaling)
    figures, trajectory = analyser.analyse(
        to_signals(volts, header.calibration, drift.zero_rad), drift
    )
    totals.curves.add(trajectory)
    return figures
