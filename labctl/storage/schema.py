"""What a run's directory holds. A change here is a change of `storage.FORMAT_VERSION`."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal

import numpy as np

from labctl.analysis.curves import CurveSums
from labctl.analysis.shot import ShotAnalyser, ShotFigures, Trajectory
from labctl.analysis.signals import decimate, to_signals, to_volts
from labctl.analysis.timeline import RecordLayout
from labctl.storage import Column, Dataset, StoredRun
from labctl.storage.calibrations import parse_calibration
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Drift
from labctl.values.results import Results
from protocols import Protocol
from protocols.quantities import QUANTITIES, unit_of

Keep = Literal["raw", "decimated", "results"]
Row = Mapping[str, Any]

_CHANNELS = "Rows I, Q and drive monitor, from the trigger on; /daq/scaling gives volts"
_SHOT_FACTS = {
    "time_s": ("s", "When the record ended, since 1970-01-01 UTC"),
    "rig_time_s": ("s", "Rig time since the shot before, with any retakes and pauses"),
    "pressure_mbar": ("mbar", "After the shot; NaN with no gauge"),
    "bias_v": ("V", "After the shot"),
    "light": ("1", "The fringe contrast furthest from the calibration's, as a share of it"),
    "zero_rad": ("rad", "Interferometer phase at x = 0, on which the threshold was centred"),
    "sigma0_nm": ("nm", "As tracked"),
    "Q": ("1", "As tracked"),
}
_PROTOCOL_UNITS = {"t_s": "s", "x0": "sigma0", "x1": "sigma0", "damping": "1"}
_LIBRARIES = ("labctl", "numpy", "numba", "scipy", "h5py", "nidaqmx", "nifpga", "pyvisa")


@dataclass(frozen=True)
class Header:
    """The fixed part of a run that analysis needs."""

    protocol: Protocol
    calibration: Calibration
    layout: RecordLayout
    scaling: Floats
    mode_filter: bool
    keep: Keep
    shots_requested: int
    simulated: bool
    seed: int | None

    def analyser(self, every_step: bool = False) -> ShotAnalyser:
        return ShotAnalyser(
            self.protocol, self.calibration, self.layout, self.mode_filter, every_step
        )

    def manifest(self) -> dict[str, Any]:
        return {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "simulated": self.simulated,
            "shots_requested": self.shots_requested,
            "seed": self.seed,
            "keep": self.keep,
            "mode_filter": self.mode_filter,
            "protocol": self.protocol.header(),
            "calibration": self.calibration.model_dump(mode="json"),
            "record": asdict(self.layout),
            "software": {"python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
        }

    def datasets(self) -> dict[str, Dataset]:
        arrays = self.protocol.arrays()
        return {
            **{f"protocol/{k}": Dataset(arrays[k], unit) for k, unit in _PROTOCOL_UNITS.items()},
            "daq/scaling": Dataset(
                self.scaling, "V", "Each channel's polynomial in counts, constant term first"
            ),
        }

    @classmethod
    def read(cls, run: StoredRun) -> "Header":
        manifest = run.manifest
        arrays = {name: run.dataset(f"protocol/{name}").data for name in _PROTOCOL_UNITS}
        return cls(
            protocol=Protocol.from_dict(manifest["protocol"] | arrays),
            calibration=parse_calibration(manifest["calibration"], str(run.directory)),
            layout=RecordLayout(**manifest["record"]),
            scaling=run.dataset("daq/scaling").data,
            mode_filter=manifest["mode_filter"],
            keep=manifest["keep"],
            shots_requested=manifest["shots_requested"],
            simulated=manifest["simulated"],
            seed=manifest["seed"],
        )

    def analyse(self, analyser: ShotAnalyser, row: Row) -> tuple[ShotFigures, Trajectory]:
        """A stored shot, from its record, exactly as it was analysed when it was taken."""
        factor, drift = self.layout.samples_per_step, row_drift(row)
        steps = decimate(row["raw"], factor) if self.keep == "raw" else row["decimated"]
        signals = to_signals(to_volts(steps, self.scaling), self.calibration, drift.zero_rad)
        return analyser.analyse(signals, drift)


def columns(analyser: ShotAnalyser, layout: RecordLayout, keep: Keep) -> list[Column]:
    each, bins = (len(analyser.protocol.operations),), analyser.fold_t_s.shape
    records = {
        "raw": [Column("raw", np.int16, (3, layout.samples), "counts", _CHANNELS)],
        "decimated": [
            Column("decimated", np.int16, (3, layout.steps), "counts", f"Step means. {_CHANNELS}")
        ],
        "results": [],
    }
    return [
        *records[keep],
        *(Column(name, float, (), *about) for name, about in _SHOT_FACTS.items()),
        Column("initial_bit", np.int8, (), "1", "The state that was prepared"),
        Column("session", np.int32, (), "1", "0, and one more after each resume"),
        Column("success", bool, each, "1", "Whether each operation, taken alone, succeeded"),
        *(Column(q.key, float, each, q.unit, q.description) for q in QUANTITIES),
        Column("work_per_zero", float, each, "kT/sigma0", "Change of work with the zero of x"),
        Column("folded_kT", float, bins, "kT", "K summed over surviving operations, by bin"),
        Column("folded_steps", np.uint32, bins, "1", "The number of steps in each such sum"),
    ]


def figures_row(figures: ShotFigures) -> dict[str, Any]:
    row = {item.name: getattr(figures, item.name) for item in fields(figures)}
    quantities = row.pop("quantities")
    return row | {each.key: quantities[each.name] for each in QUANTITIES}


def row_figures(row: Row) -> ShotFigures:
    """A quantity that the run did not store is NaN."""
    plain = {item.name: row[item.name] for item in fields(ShotFigures) if item.name in row}
    unknown = np.full(len(row["success"]), np.nan)
    return ShotFigures(quantities={q.name: row.get(q.key, unknown) for q in QUANTITIES}, **plain)


def row_drift(row: Row) -> Drift:
    return Drift(*(float(row[item.name]) for item in fields(Drift)))


def result_datasets(results: Results, sums: CurveSums) -> dict[str, Dataset]:
    """The results' arrays, and the sums from which a resumed run goes on."""
    datasets = {
        prefix + item.name: Dataset(value, "sigma0" if item.name == "x" else unit_of(item.name))
        for prefix, record in (("", results), ("curves/", results.curves))
        for item in fields(record)
        if isinstance(value := getattr(record, item.name), np.ndarray)
    }
    about = "For surviving, then failed shots: sums of v^0 to v^4, and of the excess variance"
    return datasets | {"curves/sums": Dataset(sums.sums, "sigma0 omega0, to each power", about)}
