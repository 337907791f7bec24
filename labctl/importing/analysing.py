"""Results from files: those of other software, and those that labctl exported."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import protocols
from labctl.analysis.settings import AnalysisSettings
from labctl.analysis.shot import ShotAnalyser
from labctl.analysis.timeline import RecordLayout
from labctl.analysis.totals import Totals
from labctl.errors import InputError, translated_errors
from labctl.importing.following import Following
from labctl.importing.reader import Records, open_records
from labctl.importing.screening import DARK, Screening, some_of
from labctl.importing.single import ImportedShots
from labctl.importing.steps import ExportedSteps, ForeignSteps, check_length
from labctl.paths import PathLike, user_path
from labctl.recipes import load_recipe, split_settings
from labctl.storage.calibrations import load_calibration, parse_calibration
from labctl.storage.layout import ENTRY
from labctl.storage.replay import OnShot
from labctl.values.calibration import Calibration
from labctl.values.results import Note, Results
from labctl.wording import one_line

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportOptions:
    """What other software's files do not say of themselves."""

    protocol: PathLike | None = None
    calibration: Calibration | PathLike | None = None
    channels: str | None = None
    rate_hz: float | None = None
    volts_per_count: float | None = None
    start_ms: float | None = None
    zero_nm: float | None = None


def analyse_files(
    paths: Sequence[PathLike],
    given: ImportOptions,
    settings: Mapping[str, Any],
    skip_corrupt: bool,
    on_shot: OnShot,
) -> Results:
    if not (math.isfinite(given.zero_nm or 0) and 0 <= (given.start_ms or 0) < math.inf):
        raise InputError("zero_nm and start_ms must be finite numbers, and start_ms not negative")
    if len(paths) == 1 and Path(paths[0]).is_dir():
        _refuse_folder_without_records(Path(paths[0]))
    options: dict[str, Any] = {
        "channels": given.channels,
        "rate_hz": given.rate_hz,
        "volts_per_count": given.volts_per_count,
        "skip_corrupt": skip_corrupt,
        "needs_start": given.start_ms is None,
    }
    records = open_records(paths, **options)
    exported = json.loads(records.text) if records.text else {}
    parameters, dotted = split_settings(settings)
    analysis = _analysis_settings(dotted, exported)
    calibration = _calibration(given, exported)
    protocol = _protocol(given, parameters, exported, calibration)
    if given.zero_nm and "sigma0_nm" in calibration.unknown:
        raise InputError("this calibration does not know σ0 in nm, so --zero-nm can only be 0")
    zero = (given.zero_nm or 0) / calibration.sigma0_nm

    steps: ExportedSteps | ForeignSteps
    if exported:  # labctl's own shots passed the interlocks, and their drift was followed
        steps = _exported_steps(
            records, given, exported, protocol, calibration, analysis.mode_filter, zero
        )
        totals, numbers = _add_up(records, steps, None, on_shot)
        notes, doubts = [], []
    else:
        first, start_s = records.first, None if given.start_ms is None else given.start_ms * 1e-3
        factor = analysis.samples_per_step(first.rate_hz)
        steps = ForeignSteps(
            protocol, calibration, analysis.mode_filter, first.rate_hz, factor, start_s, zero
        )
        if not skip_corrupt or protocol.duration_s > 10 * first.duration_s:
            # Before any array is that long.
            check_length(first, factor, steps.start_s(first) + protocol.duration_s)
        # Shots that are in σ0 already may owe nothing to the calibration's.
        is_in_sigma0 = first.x_unit == "sigma0" and steps.readout(first) is not calibration.readout
        moves_sigma0 = calibration.method == "recorded" and not is_in_sigma0
        following = Following(steps, given.zero_nm is None, moves_sigma0)
        while True:
            screening = Screening(steps := following.steps)
            totals, numbers = _add_up(records, steps, screening, on_shot)
            findings = screening.conformity.findings()
            if not (findings and following.adjust(findings, numbers)):
                break
        notes, doubts = list(following.notes()), list(screening.warnings(findings))
    doubts = [*warnings_of(records), *doubts]
    for remark in (*notes, *(f"Warning: {doubt}" for doubt in doubts)):
        _log.warning("%s", one_line(remark))

    simulated = calibration.simulated or exported.get("simulated", False)
    reopen = partial(Records, [Path(path).absolute() for path in paths], **options)
    return totals.results(
        shots_requested=exported.get("shots_requested", totals.shots),
        simulated=simulated,
        seed=exported.get("seed"),
        name=exported.get("name", ""),
        notes=tuple(Note(*each) for each in exported.get("notes", ())),
        rig_config=exported.get("rig", {}),
        warnings=(*notes, *doubts),
        left_out=tuple({"name": name, "reason": why} for name, why in records.left_out.items()),
        reader=ImportedShots(reopen, steps, simulated, frozenset(numbers)),
    )


def warnings_of(records: Records) -> Iterator[str]:
    """Once the records have been read through."""
    yield from records.doubts
    names = defaultdict(list)
    for name, reason in records.left_out.items():
        names[reason].append(name)
    for reason in list(names)[:5]:
        yield f"{some_of(names.pop(reason))}: left out, because {reason}"
    if names:
        yield f"{sum(map(len, names.values()))} more are left out; --json lists them all"


def _add_up(
    records: Records,
    steps: ExportedSteps | ForeignSteps,
    screening: Screening | None,
    on_shot: OnShot,
) -> tuple[Totals, list[int]]:
    """The sums, and the numbers of the shots that are in them."""
    analyser = ShotAnalyser(steps.protocol, steps.calibration, steps.layout, steps.mode_filter)
    totals, numbers, expected = Totals(analyser), [], len(records)
    for number, shot in records.numbered():
        on_shot(number, max(expected, number + 1))
        with records.sparing(shot.label):
            means = steps.means(shot)
            if screening and not screening.admits(shot, means):
                records.left_out[shot.label] = DARK
                continue
            signals, drift = steps.signals(number, shot, means)
            figures, trajectory = analyser.analyse(signals, drift)
            totals.add(figures, shot.properties.get("rig_time_s", shot.duration_s))
            totals.curves.add(trajectory)
            numbers.append(number)
            if screening:
                screening.count(number, shot.label, signals)
    on_shot(*[max(expected, number + 1)] * 2)
    if not numbers:
        if dark := [name for name, reason in records.left_out.items() if reason == DARK]:
            raise InputError(
                f"in every shot I and Q lie off the calibration's ellipse: {some_of(dark)}. Check "
                "the light, the channels, their scaling and the calibration"
            )
        raise InputError(f"no shot is left. {'. '.join(warnings_of(records))}")
    return totals, numbers


def _exported_steps(
    records: Records,
    given: ImportOptions,
    exported: Mapping[str, Any],
    protocol: protocols.Protocol,
    calibration: Calibration,
    mode_filter: bool,
    zero: float,
) -> ExportedSteps:
    layout = RecordLayout(**exported["record"])
    factor = layout.samples_per_step if exported["keep"] == "raw" else 1
    if not math.isclose(records.first.rate_hz, rate_hz := factor / layout.step_s):
        raise InputError(f"labctl exported these records at {rate_hz:g} Hz; leave out --rate-hz")
    if given.volts_per_count is not None:
        raise InputError("labctl's exports have their own scaling; leave out --volts-per-count")
    if calibration.method == "recorded":
        raise InputError("a run that labctl exported needs a calibration measured on its rig")
    if given.start_ms is not None:
        layout = replace(layout, prelude_s=given.start_ms * 1e-3)
    check_length(records.first, factor, layout.prelude_s + protocol.duration_s)
    has_drift = calibration == _calibration(ImportOptions(), exported)
    return ExportedSteps(protocol, calibration, mode_filter, layout, factor, has_drift, zero)


def _refuse_folder_without_records(folder: Path) -> None:
    if any(path.is_file() for path in folder.iterdir()):
        return
    if runs := sorted(folder.glob(f"*/{ENTRY}")):
        raise InputError(f"{folder} is a folder of runs: name one, such as {runs[-1].parent}")
    raise InputError(f"{folder} holds no run and no records")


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
        raise InputError(
            "records from other software need --calibration and --protocol. To get a calibration "
            "from a thermal record, use `labctl calibrate --from FILES`"
        )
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
