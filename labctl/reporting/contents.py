"""All that a report shows of one stored run. Reading takes no lock and writes nothing."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labctl import theory
from labctl.errors import InputError
from labctl.reporting.tables import marks
from labctl.storage import CorruptShotError, StoredRun
from labctl.storage.replay import restore_totals, results_of
from labctl.storage.schema import Header
from labctl.theory.planning import objection
from labctl.values.arrays import Floats
from labctl.values.results import Results
from labctl.values.shots import SingleShot
from labctl.wording import describe_jarzynski
from protocols.jarzynski import ALARMING

SHOT_FACTS = ("time_s", "rig_time_s", "zero_rad", "sigma0_nm", "Q", "pressure_mbar", "bias_v")

_ENDINGS = {
    "unfinished": "The run is still being taken, or was killed",
    "stopped": "The run was stopped",
    "failed": "The run failed",
}


@dataclass(frozen=True, eq=False)
class RunContents:
    results: Results
    facts: dict[str, Floats]
    """Each of SHOT_FACTS, shot by shot; empty if the results are not those of a stored run."""
    shot: SingleShot | None
    """The first whole one. None if the run kept no records."""
    corrupt: set[int]
    """The shots that were passed over on the way to it."""
    erasure: theory.Erasure | None
    """None unless the protocol plays the built-in erasure."""
    model: theory.Prediction | None
    """None also where the heating diverges."""
    model_note: str
    manifest: dict[str, Any] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """Its folder's."""
        return self.results.directory.resolve().name if self.results.directory else ""

    @property
    def marks(self) -> str:
        return marks(self.results)


def read_contents(directory: str | os.PathLike[str], fit_Q: bool) -> RunContents:
    run = StoredRun(directory)
    header = Header.read(run)
    corrupt: dict[int, str] = {}

    def skip(error: CorruptShotError) -> None:
        corrupt[error.shot] = error.cause

    totals = restore_totals(run, header, header.analyser(), skip)
    contents = contents_of(results_of(run, header, totals, corrupt), fit_Q)
    notices = _notices(run, contents.results, {*corrupt, *contents.corrupt})
    return replace(contents, manifest=run.manifest, events=run.events(), notices=notices)


def contents_of(results: Results, fit_Q: bool = False) -> RunContents:
    """All that the figures need."""
    facts, Q = {}, results.calibration.Q
    if results.directory and results.reader and results.shots:
        rows = (tuple(row.values()) for _, row in results.reader.rows(SHOT_FACTS))
        columns = np.fromiter(rows, (float, len(SHOT_FACTS))).T
        facts = dict(zip(SHOT_FACTS, columns, strict=True))
        Q = float(facts["Q"].mean())
    erasure = theory.erasure_of(results.protocol, f0_hz=results.calibration.f0_hz, Q=Q)
    model = _model(results, erasure, results.rig_config.get("loop", {}), fit_Q)
    return RunContents(results, facts, *_first_shot(results), erasure, *model)


def _first_shot(results: Results) -> tuple[SingleShot | None, set[int]]:
    corrupt: set[int] = set()
    for number in range(results.reader.count if results.reader else 0):
        try:
            return results.shot(number), corrupt
        except CorruptShotError:
            corrupt.add(number)
        except InputError:
            if results.directory:  # it kept no records. Of files, just this shot was left out
                break
    return None, corrupt


def _model(
    results: Results, erasure: theory.Erasure | None, loop: dict[str, Any], fit_Q: bool
) -> tuple[theory.Prediction | None, str]:
    none = "so none is drawn and Q is not fitted." if fit_Q else "so none is drawn."
    lever = erasure or results.calibration
    if reason := objection(results.protocol, loop, f0_hz=lever.f0_hz, Q=lever.Q):
        return None, f"{reason}, {none}"
    assert erasure
    Q = erasure.Q
    model = theory.repeated_erasure(erasure)
    note = f"The RE model is drawn at the run's own Q, {Q:.1f}."
    if fit_Q:
        curves = results.curves
        try:
            model = theory.fit_Q(erasure, curves.t_ms, curves.kinetic_surviving_kT)
        except InputError as error:
            note += f" Q could not be fitted: {error}."
        else:
            note = (
                f"The RE model is drawn at Q = {model.erasure.Q:.1f}, fitted to the survivors' "
                f"<K>(t); the run's own Q is {Q:.1f}. The fit absorbs what the model lacks, so it "
                "is not a calibration."
            )
    return model, f"{note} The model knows no loop delay and no failed erasure."


def _notices(run: StoredRun, results: Results, corrupt: set[int]) -> list[str]:
    notices = []
    if results.simulated:
        notices.append("SIMULATED: this run was taken on the simulated rig.")
    if not results.complete:
        count = f"INCOMPLETE: {results.shots} of {results.shots_requested} shots"
        sentences = count, _ENDINGS.get(run.status), run.reason.rstrip(".")
        notices.append(". ".join(each[0].upper() + each[1:] for each in sentences if each) + ".")
    if results.jarzynski_verdict in ALARMING:
        notices.append(describe_jarzynski(results))
    if corrupt:
        numbers = ", ".join(map(str, sorted(corrupt)[:10])) + ", …" * (len(corrupt) > 10)
        notices.append(f"CORRUPT shots were met, and what is damaged is left out: {numbers}.")
    if results.curves.shots < results.shots:
        notices.append(
            f"P(x,t) and <K>(t) cover {results.curves.shots} shots: they were last saved then, and "
            "the run keeps no records."
        )
    return notices
