"""From a request to a checked plan. All bad input is refused here, before any device is touched."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, get_args

import protocols
from labctl import theory
from labctl.analysis.shot import ShotAnalyser
from labctl.catalogue.labels import Identity
from labctl.errors import InputError, translated_errors
from labctl.paths import RUNS_FOLDER, PathLike, new_directory, user_path
from labctl.recipes import load_recipe, protocol_file, split_settings
from labctl.rig.assembly import Rig
from labctl.rig.bench import checked_seed
from labctl.rig.config import RigConfig, load_rig, settable_keys, with_run_settings
from labctl.rig.nominal import nominal_calibration
from labctl.rig.program import Program, compile_program, peak_drive_v
from labctl.sequencer.pacing import predict_rig_time_s, predict_setup_s
from labctl.storage import bytes_needed, check_target
from labctl.storage.calibrations import load_calibration
from labctl.storage.notes import check_name_and_note
from labctl.storage.schema import Keep, columns
from labctl.storage.space import format_bytes
from labctl.values.calibration import Calibration
from labctl.wording import format_duration

DEFAULT_SHOTS = 2000
MAX_SHOTS = 10_000_000
_MAX_STORED_TEXT = 250_000


@dataclass(frozen=True)
class Job:
    """A run as its user asked for it: the arguments of `labctl run`."""

    protocol: PathLike
    shots: int = DEFAULT_SHOTS
    settings: Mapping[str, Any] = field(default_factory=dict)
    rig: PathLike | None = None
    seed: int | None = None
    out: PathLike | None = None
    keep: Keep | None = None
    calibration: Calibration | PathLike | None = None
    realtime: bool = False
    name: str = ""
    note: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `labctl.check` returns.

    Scripts may rely on `protocol`, `shots`, `rig_time_s`, `disk_bytes`, `warnings` and `summary`.
    Until the rig is calibrated, times and sizes rest on the rough values in its file.
    """

    job: Job
    recipe: protocols.Recipe
    config: RigConfig
    calibration: Calibration | None
    """None if the run is to calibrate first."""
    program: Program
    keep: Keep
    directory: Path
    disk_bytes: int
    warnings: tuple[str, ...]

    @property
    def protocol(self) -> protocols.Protocol:
        return self.program.protocol

    @property
    def identity(self) -> Identity:
        protocol = self.protocol
        return Identity(self.job.name, protocol.name, protocol.parameters, self.config.stored())

    @property
    def shots(self) -> int:
        return int(self.job.shots)

    @property
    def rig_time_s(self) -> float:
        """What the shots will take, with all that comes between them, unless some are spoiled."""
        return predict_rig_time_s(self.program, self.config, self.shots)

    @property
    def setup_s(self) -> float:
        """Roughly what comes on top: the bias up and down, and a calibration if none is given."""
        return predict_setup_s(self.config, calibrating=self.calibration is None)

    def summary(self) -> dict[str, Any]:
        """The object that `labctl check --json` prints."""
        table = self.program.board.table
        return {
            "protocol": self.protocol.name,
            "parameters": self.protocol.parameters,
            "simulated": self.config.simulated,
            "shots": self.shots,
            "operations": len(self.protocol.operations),
            "duration_s": self.protocol.duration_s,
            "shot_s": self.program.shot_s,
            "rig_time_s": self.rig_time_s,
            "setup_s": self.setup_s,
            "shots_per_record": self.program.longest_burst,
            "table_segments": table.segments,
            "table_error_sigma0": max(table.x0_error_sigma0, table.x1_error_sigma0),
            "peak_drive_v": peak_drive_v(self.protocol, self.program.calibration),
            "keep": self.keep,
            "disk_bytes": self.disk_bytes,
            "delay_effect": self.program.delay.text,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return (
            f"<Plan of {self.identity.label}: {self.shots} shots, "
            f"{format_duration(self.rig_time_s)}, {format_bytes(self.disk_bytes)}>"
        )


def make_plan(
    job: Job, open_config: RigConfig | None = None, runs_folder: Path = RUNS_FOLDER
) -> Plan:
    """`open_config` is that of a rig which is open already, and which the job is to use."""
    _check_request(job)
    parameters, dotted = split_settings(job.settings)
    if open_config is None:
        config = load_rig(job.rig, dotted)
    elif job.seed is None:
        config = with_run_settings(open_config, dotted)
    else:
        raise InputError("the seed belongs to the rig: give it when the rig is opened")
    if job.realtime and not config.simulated:
        raise InputError("realtime is for the simulated rig; a real one has no other pace")

    recipe = load_recipe(job.protocol)
    _refuse_bare_rig_keys(parameters, recipe)
    given = given_calibration(job.calibration, config)
    calibration = given or nominal_calibration(config)
    program = build_program(recipe, parameters, calibration, config, config.daq.rate_hz)
    analyser = ShotAnalyser(
        program.protocol, calibration, program.layout, config.analysis.mode_filter
    )

    keep = job.keep or ("decimated" if config.simulated else "raw")
    disk_bytes = bytes_needed(columns(analyser, program.layout, keep), job.shots)
    directory = (
        new_directory(job.name or recipe.name, runs_folder)
        if job.out is None
        else user_path(job.out, "the folder")
    )
    check_target(directory, disk_bytes)
    warnings = program_warnings(program)
    return Plan(job, recipe, config, given, program, keep, directory, disk_bytes, warnings)


def build_program(
    recipe: protocols.Recipe,
    parameters: Mapping[str, Any],
    calibration: Calibration,
    config: RigConfig,
    daq_rate_hz: float,
) -> Program:
    """A protocol may depend on the lever, so it is built anew once that has been measured."""
    with translated_errors():
        protocol = recipe.build(parameters, f0_hz=calibration.f0_hz, Q=calibration.Q)
    return compile_program(protocol, calibration, config, daq_rate_hz)


def provenance(plan: Plan, rig: Rig) -> dict[str, Any]:
    """What produced a run, beyond its header. `resume` checks all of it for changes."""
    file, source = protocol_file(plan.job.protocol), plan.recipe.source
    return {
        "name": plan.job.name,
        "note": plan.job.note,
        "rig": plan.config.stored(),
        "rig_file": plan.config.origin.file,
        "rig_settings": plan.config.origin.settings,
        "devices": rig.identities,
        "protocol_file": str(file.absolute()) if file else None,
        # A large table's rows are in /protocol anyway.
        "protocol_text": source if len(source) <= _MAX_STORED_TEXT else None,
    }


def _check_request(job: Job) -> None:
    whole = hasattr(job.shots, "__index__") and not isinstance(job.shots, bool)
    if not (whole and 1 <= job.shots <= MAX_SHOTS):
        raise InputError(f"shots must be a whole number from 1 to {MAX_SHOTS:,}, not {job.shots!r}")
    check_name_and_note(job.name, job.note)
    if job.seed is not None:
        checked_seed(job.seed)
    if job.keep not in (None, *get_args(Keep)):
        raise InputError(f"keep must be one of {', '.join(get_args(Keep))}, not {job.keep!r}")


def _refuse_bare_rig_keys(parameters: Mapping[str, Any], recipe: protocols.Recipe) -> None:
    """`Q=10` for `sim.Q=10` is the commonest slip, and the protocol cannot suggest that."""
    own = {name.casefold() for name in recipe.Parameters.model_fields}
    by_name = {key.partition(".")[2].casefold(): key for key in settable_keys()}
    options = {item.name for item in fields(Job)}
    for key in parameters:
        if key.casefold() in own:
            continue
        if key.casefold() in options:
            raise InputError(f"{key} is not a key to set, but an option of its own")
        if key.casefold() in by_name:
            raise InputError(f"unknown key {key!r}: did you mean {by_name[key.casefold()]!r}?")


def given_calibration(
    source: Calibration | PathLike | None, config: RigConfig
) -> Calibration | None:
    if source is None:
        return None
    if source == "nominal":
        if not config.simulated:
            raise InputError("only a simulated rig has a nominal calibration; measure this one")
        return nominal_calibration(config)
    calibration = (
        source
        if isinstance(source, Calibration)
        else load_calibration(user_path(source, "the calibration"))
    )
    if calibration.method == "recorded":
        raise InputError(
            "this calibration was made from records, so it lacks the drive's gain and the loop's "
            "delay, and cannot run a rig. Measure one on the rig with `labctl calibrate`"
        )
    if calibration.simulated != config.simulated:
        kinds = ("real", "simulated")
        raise InputError(
            f"the calibration is of a {kinds[calibration.simulated]} rig, and this rig is "
            f"{kinds[config.simulated]}"
        )
    if abs(calibration.bias_v - config.setup.bias_v) > 0.01:
        raise InputError(
            f"the calibration holds at a bias of {calibration.bias_v:g} V, and setup.bias_v is "
            f"{config.setup.bias_v:g} V: calibrate again"
        )
    if calibration.wavelength_nm != config.setup.wavelength_nm:
        raise InputError(
            f"the calibration was made with light of {calibration.wavelength_nm:g} nm, and "
            f"setup.wavelength_nm is {config.setup.wavelength_nm:g}: calibrate again"
        )
    return calibration


def program_warnings(program: Program) -> tuple[str, ...]:
    calibration, table = program.calibration, program.board.table
    warnings = [
        theory.divergence_warning(program.protocol, f0_hz=calibration.f0_hz, Q=calibration.Q),
        *program.loop_warnings,
    ]
    if program.board.chatters:
        warnings.append(
            "With negative hysteresis and no hold-off the comparator chatters around the "
            "threshold instead of switching early, and does not heat. Set loop.holdoff_us."
        )
    if max(table.error_steps) >= 1:
        warnings.append(
            f"The table was fitted to the board's segments within {table.x0_error_sigma0:.2g} σ0 "
            f"in x0 and {table.x1_error_sigma0:.2g} σ0 in x1, which is more than a converter step."
        )
    return tuple(filter(None, warnings))
