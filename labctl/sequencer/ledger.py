"""Analyses each good shot and commits it."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from labctl.analysis.shot import ShotFigures
from labctl.analysis.totals import Totals
from labctl.errors import RunError
from labctl.rig.program import Program
from labctl.sequencer.control import Progress
from labctl.sequencer.inspection import Shot
from labctl.storage import CorruptShotError, Dataset, RunWriter, StoredRun, schema
from labctl.storage.replay import facts_of, restore_totals
from labctl.storage.shots import StoredShots
from labctl.values.calibration import Drift
from labctl.values.results import Results

CHECKPOINT_S = 120.0


class Ledger:
    """Holds the run's sums. A shot enters them only once it is on disk.

    One thread at a time may commit or save, while any other asks for `results`.
    """

    def __init__(self, writer: RunWriter, header: schema.Header) -> None:
        self.writer, self.header = writer, header
        self._analyser = header.analyser()
        self._totals = Totals(self._analyser)
        self._facts: dict[str, Any] = {}
        self._sums_turn = threading.Lock()
        self._saved_at_s = time.monotonic()

    def begin(self, program: Program, provenance: Mapping[str, Any]) -> None:
        """Start a new run's files."""
        header = self.header
        table = Dataset(
            program.board.table.words, "1", "One shot's segment table, in the board's words"
        )
        registers = {"registers": program.board.registers}
        manifest = header.manifest() | registers | dict(provenance)
        self._facts = facts_of(header, manifest, self.writer.directory)
        self.writer.begin(
            manifest,
            header.datasets() | {"table/words": table},
            schema.columns(self._analyser, header.layout, header.keep),
        )

    def restore(self, run: StoredRun) -> Drift:
        """Take up an earlier run's sums. Returns where the drifting constants last stood."""
        self._facts = facts_of(self.header, run.manifest, self.writer.directory)
        try:
            self._totals = restore_totals(run, self.header, self._analyser)
        except CorruptShotError as error:
            raise RunError(
                f"{error} A damaged run cannot be resumed: restore it from a backup, or read its "
                "other shots with `labctl analyze --skip-corrupt` and take the rest as a new run."
            ) from error
        last = next(run.rows(["zero_rad", "sigma0_nm", "Q"], max(self.shots - 1, 0)), None)
        return schema.row_drift(last) if last else self.header.calibration.drift

    @property
    def shots(self) -> int:
        return self._totals.shots

    @property
    def complete(self) -> bool:
        return self.shots >= self.header.shots_requested

    def commit(self, shots: Sequence[Shot]) -> list[Progress]:
        """Analyse shots and store them together."""
        analysed = [self._analyser.analyse(shot.signals, shot.drift) for shot in shots]
        self.writer.append(*map(self._row, shots, (figures for figures, _ in analysed)))
        news = []
        with self._sums_turn:
            for shot, (figures, trajectory) in zip(shots, analysed, strict=True):
                self._totals.add(figures, shot.rig_time_s)
                self._totals.curves.add(trajectory)
                news.append(
                    Progress(
                        self.shots,
                        self.header.shots_requested,
                        trajectory,
                        shot.readings,
                        shot.drift,
                        shot.ended_s,
                        self.results,
                        latest=shot is shots[-1],
                    )
                )
        if time.monotonic() - self._saved_at_s > CHECKPOINT_S:
            self.save()
        return news

    def results(self) -> Results:
        with self._sums_turn:
            reader = StoredShots(self.writer.directory, self.header, self.shots)
            said = dict.fromkeys([*self._facts["warnings"], *self.writer.warnings])
            facts: dict[str, Any] = self._facts | {"warnings": tuple(said)}
            return self._totals.results(**facts, reader=reader)

    def save(self) -> None:
        results = self.results()
        datasets = schema.result_datasets(results, self._totals.curves)
        summary = results.summary()
        del summary["directory"]  # a run can be moved
        self.writer.save_results(datasets, summary)
        self._saved_at_s = time.monotonic()

    def _row(self, shot: Shot, figures: ShotFigures) -> schema.Row:
        records = {"raw": {"raw": shot.record}, "decimated": {"decimated": shot.steps}}
        row = {
            **records.get(self.header.keep, {}),
            **schema.figures_row(figures),
            **asdict(shot.drift),
            "time_s": time.time() - (time.monotonic() - shot.ended_s),
            "rig_time_s": shot.rig_time_s,
            "pressure_mbar": shot.readings.pressure_mbar,
            "bias_v": shot.readings.bias_v,
            "light": shot.readings.light,
            "initial_bit": shot.bit,
            "session": self.writer.session,
        }
        # A resumed run keeps the columns that it began with, which may be fewer.
        return {column.name: row[column.name] for column in self.writer.columns}
