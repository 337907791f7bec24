"""Analyses each good shot and commits it."""

import time
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from labctl.analysis.shot import Trajectory
from labctl.analysis.totals import Totals
from labctl.errors import RunError
from labctl.rig.program import Program
from labctl.sequencer.shots import Shot
from labctl.storage import CorruptShotError, Dataset, RunWriter, StoredRun, schema
from labctl.storage.replay import facts_of, restore_totals
from labctl.storage.shots import StoredShots
from labctl.values.calibration import Drift
from labctl.values.results import Results

CHECKPOINT_S = 120.0


class Ledger:
    """Holds the run's sums. A shot enters them only once it is on disk."""

    def __init__(self, writer: RunWriter, header: schema.Header) -> None:
        self.writer, self.header = writer, header
        self._analyser = header.analyser()
        self._totals = Totals(self._analyser)
        self._facts: dict[str, Any] = {}
        self._saved_at_s = time.monotonic()

    def begin(self, program: Program, provenance: Mapping[str, Any]) -> None:
        """Start a new run's files."""
        header = self.header
        table = Dataset(
            program.board.table.words, "1", "The segment table, as uploaded to the board"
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

    def commit(self, shot: Shot, rig_time_s: float) -> Trajectory:
        figures, trajectory = self._analyser.analyse(shot.signals, shot.drift)
        records = {"raw": {"raw": shot.record}, "decimated": {"decimated": shot.steps}}
        row = {
            **records.get(self.header.keep, {}),
            **schema.figures_row(figures),
            **asdict(shot.drift),
            "time_s": time.time(),
            "rig_time_s": rig_time_s,
            "pressure_mbar": shot.readings.pressure_mbar,
            "bias_v": shot.readings.bias_v,
            "light": shot.readings.light,
            "initial_bit": shot.bit,
            "session": self.writer.session,
        }
        # A resumed run keeps the columns that it began with, which may be fewer.
        self.writer.append({column.name: row[column.name] for column in self.writer.columns})
        self._totals.add(figures, rig_time_s)
        self._totals.curves.add(trajectory)
        if time.monotonic() - self._saved_at_s > CHECKPOINT_S:
            self.save()
        return trajectory

    def results(self) -> Results:
        reader = StoredShots(self.writer.directory, self.header, self.shots)
        return self._totals.results(**self._facts, reader=reader)

    def save(self) -> None:
        results = self.results()
        datasets = schema.result_datasets(results, self._totals.curves)
        summary = results.summary()
        del summary["directory"]  # a run can be moved
        self.writer.save_results(datasets, summary)
        self._saved_at_s = time.monotonic()
