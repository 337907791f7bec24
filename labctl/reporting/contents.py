"""All that a report shows of one stored run. Reading takes no lock and writes nothing."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from labctl import theory
from labctl.analysis.shot import ShotAnalyser
from labctl.errors import InputError
from labctl.reporting.panels import ShotTrace
from labctl.storage import CorruptShotError, StoredRun
from labctl.storage.replay import restore_totals, results_of
from labctl.storage.schema import Header
from labctl.theory.planning import objection
from labctl.values.arrays import Floats
from labctl.values.results import Results

SHOT_FACTS = ("time_s", "rig_time_s", "zero_rad", "sigma0_nm", "Q", "pressure_mbar", "bias_v")

_ENDINGS = {
    "unfinished": "The run is still being taken, or was killed",
    "stopped": "The run was stopped",
    "failed": "The run failed",
}


@dataclass(frozen=True, eq=False)
class RunContents:
    name: str
    results: Results
    manifest: dict[str, Any]
    events: list[dict[str, Any]]
    facts: dict[str, Floats]
    """Each of SHOT_FACTS, shot by shot."""
    shot: ShotTrace | None
    """None if the run kept no records, or has no shot."""
    erasure: theory.Erasure | None
    """None unless the protocol plays the built-in erasure."""
    model: theory.Prediction | None
    """None also where the heating diverges."""
    model_note: str
    notices: list[str]

    @property
    def marks(self) -> str:
        """What every figure of this run must say."""
        results = self.results
        count = f"INCOMPLETE: {results.shots} of {results.shots_requested} shots"
        return " · ".join(["SIMULATED"] * results.simulated + [count] * (not results.complete))


def read_contents(directory: str | os.PathLike[str], fit_Q: bool) -> RunContents:
    run = StoredRun(directory)
    header = Header.read(run)
    analyser = header.analyser()
    corrupt: set[int] = set()

    def skip(error: CorruptShotError) -> None:
        corrupt.add(error.shot)

    results = results_of(run, header, restore_totals(run, header, analyser, skip))
    rows = list(run.rows(SHOT_FACTS, on_corrupt=skip))[: results.shots]  # a live run goes on
    facts = {name: np.array([row[name] for row in rows], float) for name in SHOT_FACTS}
    shot = _first_shot(run, header, analyser, corrupt) if results.shots else None
    Q = float(facts["Q"].mean()) if rows else header.calibration.Q
    erasure = theory.erasure_of(header.protocol, f0_hz=header.calibration.f0_hz, Q=Q)
    return RunContents(
        run.directory.resolve().name,
        results,
        run.manifest,
        run.events(),
        facts,
        shot,
        erasure,
        *_model(results, erasure, run.manifest["rig"]["loop"], fit_Q),
        _notices(run, results, corrupt),
    )


def _first_shot(
    run: StoredRun, header: Header, analyser: ShotAnalyser, corrupt: set[int]
) -> ShotTrace | None:
    if header.keep == "results":
        return None
    skipped: list[CorruptShotError] = []
    row = next(run.rows(on_corrupt=skipped.append), None)
    corrupt.update(error.shot for error in skipped)
    if row is None:
        return None
    figures, trajectory = header.analyse(analyser, row)
    failed = None if figures.success.all() else int(figures.success.argmin())
    return ShotTrace(len(skipped), analyser.t_s * 1e3, trajectory.x, failed)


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
    if corrupt:
        numbers = ", ".join(map(str, sorted(corrupt)[:10])) + ", …" * (len(corrupt) > 10)
        notices.append(f"CORRUPT shots were met, and what is damaged is left out: {numbers}.")
    if results.curves.shots < results.shots:
        notices.append(
            f"P(x,t) and <K>(t) cover {results.curves.shots} shots: they were last saved then, and "
            "the run keeps no records."
        )
    return notices
