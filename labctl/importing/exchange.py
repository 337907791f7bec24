"""Records in other software's formats: analysing theirs, and exporting ours."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import protocols
from labctl.analysis.settings import AnalysisSettings
from labctl.analysis.shot import ShotAnalyser
from labctl.analysis.signals import Signals, decimate, to_signals, to_volts
from labctl.analysis.timeline import TAIL_PERIODS, RecordLayout
from labctl.analysis.totals import Totals
from labctl.errors import InputError, translated_errors
from labctl.importing import RecordedShot, export_tdms, open_records
from labctl.importing.screening import Screening
from labctl.paths import PathLike, user_path
from labctl.recipes import load_recipe, split_settings
from labctl.storage import StoredRun
from labctl.storage.calibrations import load_calibration, parse_calibration
from labctl.storage.layout import ENTRY
from labctl.storage.replay import OnShot
from labctl.storage.schema import Header
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Drift
from labctl.values.results import Results

_PROPERTIES = ("zero_rad", "sigma0_nm", "Q", "rig_time_s", "time_s", "bias_v", "initial_bit")


@dataclass(frozen=True)
class ImportOptions:
    """What other software's files do not say of themselves."""

    protocol: PathLike | None = None
    calibration: Calibration | PathLike | None = None
    channels: str | None = None
    rate_hz: float | None = None
    volts_per_count: float | None = None
    start_ms: float | None = None
    zero_nm: float = 0.0


def export_run(directory: PathLike, path: PathLike, on_shot: OnShot = lambda *_: None) -> int:
    """Write a run's records as TDMS, with all that is needed to analyse them again."""
    if Path(path).suffix.lower() != ".tdms":
        raise InputError(f"records are exported as TDMS, so the name must end in .tdms: {path}")
    run = StoredRun(directory)
    header, total = Header.read(run), run.shots
    if header.keep == "results":
        raise InputError(f"{run.directory} kept no records to export")
    layout = header.layout
    rate_hz = layout.rate_hz if header.keep == "raw" else 1 / layout.step_s

    def shots() -> Iterator[RecordedShot]:
        for done, row in enumerate(run.rows([header.keep, *_PROPERTIES]), 1):
            properties = {name: float(row[name]) for name in _PROPERTIES}
            yield RecordedShot(row[header.keep], header.scaling, rate_hz, properties)
            on_shot(done, max(done, total))

    about = run.manifest | {"protocol": header.protocol.to_dict()}
    return export_tdms(path, shots(), json.dumps(about))


def analyse_files(
    paths: Sequence[PathLike], given: ImportOptions, settings: Mapping[str, Any], on_shot: OnShot
) -> Results:
    if not (math.isfinite(given.zero_nm) and 0 <= (given.start_ms or 0) < math.inf):
        raise InputError("zero_nm and start_ms must be finite numbers, and start_ms not negative")
    if len(paths) == 1 and Path(paths[0]).is_dir():
        _refuse_folder_without_records(Path(paths[0]))
    records = open_records(
        paths, channels=given.channels, rate_hz=given.rate_hz, volts_per_count=given.volts_per_count
    )
    exported = json.loads(records.text) if records.text else {}
    parameters, dotted = split_settings(settings)
    analysis = _analysis_settings(dotted, exported)
    calibration = _calibration(given, exported)
    protocol = _protocol(given, parameters, exported, calibration)
    if exported:
        _refuse_other_scales(given, exported)
    shots = iter(records)
    first = next(shots)
    layout, factor = _layout(first, given, exported, analysis, protocol, calibration)

    analyser = ShotAnalyser(protocol, calibration, layout, analysis.mode_filter)
    totals, screening = Totals(analyser), Screening(analyser, layout)
    has_drift = bool(exported) and calibration == _calibration(ImportOptions(), exported)
    for done, shot in enumerate(itertools.chain([first], shots), 1):
        steps = _steps(shot, layout, factor, protocol)
        if exported or screening.admits(shot, steps):  # labctl's own passed the interlocks
            drift = calibration.drift
            if has_drift:
                drift = Drift(**{name: shot.properties[name] for name in asdict(drift)})
            signals = _signals(steps, calibration, drift, given.zero_nm)
            figures, trajectory = analyser.analyse(signals, drift)
            totals.add(figures, shot.properties.get("rig_time_s", shot.duration_s))
            totals.curves.add(trajectory)
            screening.count(signals, trajectory.x)
        on_shot(done, len(records))
    screening.report(records.left_out, given.zero_nm)
    return totals.results(
        shots_requested=exported.get("shots_requested", totals.shots),
        simulated=calibration.simulated or exported.get("simulated", False),
        seed=exported.get("seed"),
    )


def _refuse_folder_without_records(folder: Path) -> None:
    if any(path.is_file() for path in folder.iterdir()):
        return
    if runs := sorted(folder.glob(f"*/{ENTRY}")):
        raise InputError(f"{folder} is a folder of runs: name one, such as {runs[-1].parent}")
    raise InputError(f"{folder} holds no run and no records")


def _refuse_other_scales(given: ImportOptions, exported: Mapping[str, Any]) -> None:
    layout = RecordLayout(**exported["record"])
    rate_hz = layout.rate_hz if exported["keep"] == "raw" else 1 / layout.step_s
    if not math.isclose(given.rate_hz or rate_hz, rate_hz):
        raise InputError(f"labctl exported these records at {rate_hz:g} Hz; leave out --rate-hz")
    if given.volts_per_count is not None:
        raise InputError("labctl's exports have their own scaling; leave out --volts-per-count")


def _analysis_settings(dotted: Mapping[str, Any], exported: Mapping[str, Any]) -> AnalysisSettings:
    values = {key.casefold().removeprefix("analysis."): value for key, value in dotted.items()}
    if exported and "step_us" in values:
        raise InputError("analysis.step_us cannot change for a run that labctl exported")
    with translated_errors():
        values = {"mode_filter": exported.get("mode_filter", True)} | values
        return protocols.validate(AnalysisSettings, values, "analysis.")


def _calibration(given: ImportOptions, exported: Mapping[str, Any]) -> Calibration:
    if isinstance(given.calibration, Calibration):
        return given.calibration
    if given.calibration is not None:
        return load_calibration(user_path(given.calibration, "the calibration"))
    if not exported:
        raise InputError("records from other software need --calibration and --protocol")
    return parse_calibration(exported["calibration"], "the export")


def _protocol(
    given: ImportOptions,
    parameters: Mapping[str, Any],
    exported: Mapping[str, Any],
    lever: Calibration,
) -> protocols.Protocol:
    if given.protocol is None and (parameters or not exported):
        raise InputError("say with --protocol what was played during these records")
    with translated_errors():
        if given.protocol is None:
            return protocols.Protocol.from_dict(exported["protocol"])
        return load_recipe(given.protocol).build(parameters, f0_hz=lever.f0_hz, Q=lever.Q)


def _layout(
    first: RecordedShot,
    given: ImportOptions,
    exported: Mapping[str, Any],
    analysis: AnalysisSettings,
    protocol: protocols.Protocol,
    calibration: Calibration,
) -> tuple[RecordLayout, int]:
    """The time axis, and how many of the files' samples make a step."""
    if exported:
        layout = RecordLayout(**exported["record"])
        if given.start_ms is not None:
            layout = replace(layout, prelude_s=given.start_ms * 1e-3)
        factor = layout.samples_per_step if exported["keep"] == "raw" else 1
        _check_length(first, factor, layout.prelude_s + protocol.duration_s)
        return layout, factor
    start_s, factor = (given.start_ms or 0) * 1e-3, analysis.samples_per_step(first.rate_hz)
    _check_length(first, factor, start_s + protocol.duration_s)  # before any array is that long
    wanted_s = start_s + protocol.duration_s + TAIL_PERIODS / calibration.f0_hz
    samples = math.ceil(wanted_s * first.rate_hz / factor) * factor
    return RecordLayout(first.rate_hz, samples, start_s, factor), factor


def _check_length(shot: RecordedShot, factor: int, needed_s: float) -> None:
    steps = shot.data.shape[1] // factor
    if steps < 2 or (steps + 2) * factor / shot.rate_hz < needed_s:
        raise InputError(
            f"{shot.label} lasts {shot.duration_s * 1e3:.6g} ms, but the protocol ends at "
            f"{needed_s * 1e3:.6g} ms. Check its parameters, --start-ms and the sample rate"
        )


def _steps(
    shot: RecordedShot, layout: RecordLayout, factor: int, protocol: protocols.Protocol
) -> Floats:
    """Step means in volts or nm, cut or continued to the length of the layout."""
    _check_length(shot, factor, layout.prelude_s + protocol.duration_s)
    steps = min(shot.data.shape[1] // factor, layout.steps)
    data = np.ascontiguousarray(shot.data[:, : steps * factor])
    if data.dtype == np.int16:
        means = to_volts(decimate(data, factor), shot.scaling)
    else:
        means = to_volts(data, shot.scaling).reshape(len(data), steps, factor).mean(axis=2)
    return np.pad(means, ((0, 0), (0, layout.steps - steps)), mode="reflect", reflect_type="odd")


def _signals(steps: Floats, calibration: Calibration, drift: Drift, zero_nm: float) -> Signals:
    if len(steps) == 1:
        return Signals((steps[0] - zero_nm) / calibration.sigma0_nm, None)
    shift_rad = zero_nm / calibration.sigma0_nm * calibration.rad_per_sigma0
    return to_signals(steps, calibration, drift.zero_rad + shift_rad)
