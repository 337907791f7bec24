"""The rig file. Every setting is declared once, here or beside the code that uses it."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drivers import KINDS, BiasSettings, BoardKind, DaqKind, DaqSettings, GaugeSettings
from drivers.base import DeviceKind
from labctl.analysis.settings import AnalysisSettings
from labctl.errors import InputError, refuse_newer, translated_errors
from labctl.paths import user_path
from labctl.rig.alerts import AlertSettings
from protocols import fold_keys, suggest, validate
from protocols.text import read_toml
from simulator import Faults, SimSettings

FORMAT_VERSION = 2
PRESETS = Path(__file__).with_name("presets")

RUN_SECTIONS = ("loop", "analysis", "run")
"""These may change from run to run while the rig stays open."""
SETTABLE_SECTIONS = (*RUN_SECTIONS, "setup", "sim", "faults")
"""Limits, interlocks, alerts and device addresses come from the rig file alone."""
# What a lab reads off its equipment's labels, by the key that says the same of the simulated world.
_LABELS = {
    "board_clock_hz": ("board", "clock_hz"),
    "board_rate_hz": ("board", "sample_rate_hz"),
    "wavelength_nm": ("setup", "wavelength_nm"),
}


def _setting(default: Any, unit: str, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _off_is_none(cls, value: Any, info: ValidationInfo) -> Any:
        off = isinstance(value, str) and value.casefold() in ("off", "none", "null")
        return None if off and cls.model_fields[str(info.field_name)].default is None else value


class Setup(Section):
    """The working point, and rough values of the lever for planning before it is calibrated."""

    bias_v: float = _setting(100.0, "V", "The bias V0 to work at", ge=-210, le=210)
    settle_s: float = _setting(1.0, "s", "Wait after the bias has moved", ge=0, le=3600)
    wavelength_nm: float = _setting(633.0, "nm", "The interferometer's light", ge=100, le=20_000)
    f0_hz: float = _setting(1350.0, "Hz", "Rough resonance frequency", ge=10, le=100_000)
    Q: float = _setting(90.0, "", "Rough quality factor", ge=1, le=100_000)
    sigma0_nm: float = _setting(1.0, "nm", "Rough thermal amplitude", ge=0.001, le=20)
    x1_per_volt: float = _setting(2.0, "σ0/V", "Rough shift of the well per DAC volt", gt=0)
    delay_us: float = _setting(1.0, "µs", "Rough delay of the loop", ge=0, le=1000)


class Limits(Section):
    bias_v: float = _setting(120.0, "V", "The bias never goes beyond ± this", gt=0, le=210)
    drive_v: float = _setting(10.0, "V", "The board's output saturates at ± this", gt=0, le=10)
    excursion_nm: float = _setting(65.0, "nm", "The board trips when |x| passes this", gt=0)
    watchdog_s: float = _setting(
        2.0, "s", "The board zeroes the drive when the host is silent this long", ge=0.3, le=600
    )


class Interlocks(Section):
    pressure_factor: float = _setting(
        1.5, "", "Pause when the pressure is this many times above or below calibration's", gt=1
    )
    pressure_max_mbar: float | None = _setting(None, "mbar", "Pause above this pressure", gt=0)
    light_change: float = _setting(
        0.2, "", "Pause when the fringe contrast is off calibration's by this share", gt=0, lt=1
    )
    settle_s: float = _setting(5.0, "s", "All must be well for this long before going on", ge=0)
    give_up_s: float = _setting(3600.0, "s", "Stop safely after a pause this long", gt=0)


class Loop(Section):
    compensate_delay: bool = _setting(False, "", "Cancel the measured delay with the lead term")
    lowpass_hz: float | None = _setting(None, "Hz", "Corner of the board's filter on x", gt=0)
    hysteresis: float = _setting(0.0, "σ0", "Added to the protocol's own; positive switches late")
    holdoff_us: float = _setting(0.0, "µs", "Least time between two switches", ge=0)
    velocity_filter_us: float = _setting(4.0, "µs", "Time constant of the board's velocity", gt=0)


class Run(Section):
    wait_ms: float | None = _setting(
        None, "ms", "Thermalisation before each shot; by default it follows from Q", ge=0
    )
    burst_ms: float = _setting(
        200.0, "ms", "Short shots share a record of up to this long; 0 is off", ge=0, le=2000
    )
    track_drift: bool = _setting(True, "", "Follow the zero, sigma0 and Q between shots")
    max_retakes: int = _setting(10, "", "Give up when one shot is spoiled this often", ge=0)


@dataclass(frozen=True)
class Origin:
    """Where a configuration came from: the user's own file, if any, and the keys set on top."""

    file: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


class RigConfig(Section):
    format_version: int = FORMAT_VERSION
    name: str = "rig"
    simulated: bool = False
    daq: SerializeAsAny[DaqKind] = DaqSettings()
    board: SerializeAsAny[BoardKind]
    bias: BiasSettings | None = None
    gauge: GaugeSettings | None = None
    setup: Setup = Setup()
    limits: Limits = Limits()
    interlocks: Interlocks = Interlocks()
    alerts: AlertSettings = Field(AlertSettings(), exclude=True)
    """Its addresses can hold passwords, so it is in no dump and no stored run."""
    loop: Loop = Loop()
    analysis: AnalysisSettings = AnalysisSettings()
    run: Run = Run()
    sim: SimSettings = SimSettings()
    faults: Faults = Faults()
    _origin: Origin = Origin()

    @property
    def origin(self) -> Origin:
        return self._origin

    @property
    def bias_limit_v(self) -> float:
        """A limit given in [bias] as well can only lower the one in [limits]."""
        own = self.bias.model_dump(exclude_unset=True) if self.bias else {}
        return float(min(self.limits.bias_v, own.get("limit_v", self.limits.bias_v)))

    @property
    def drive_limit_v(self) -> float:
        return min(self.limits.drive_v, self.board.converters.output_range_v)

    def stored(self) -> dict[str, Any]:
        """Every setting in force, defaults included, as a run keeps them."""
        data = self.model_dump(mode="json", exclude=set() if self.simulated else {"sim", "faults"})
        if self.bias:
            data["bias"]["limit_v"] = self.bias_limit_v
        return data | {"format_version": FORMAT_VERSION}

    @model_validator(mode="before")
    @classmethod
    def _daq_follows_board(cls, data: Any) -> Any:
        board, daq = data.get("board"), data.get("daq", {})
        if isinstance(board, Mapping) and isinstance(daq, Mapping) and _kind(board, "board"):
            return {**data, "daq": {"kind": board.get("kind", "ni"), **daq}}
        return data

    @field_validator(*KINDS, mode="before")
    @classmethod
    def _of_its_kind(cls, section: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        if not isinstance(section, Mapping):
            return section
        if kind := _kind(section, name):
            return validate(kind, section, f"{name}.")
        known = ", ".join(KINDS[name])
        raise ValueError(f"kind = {section['kind']!r} is unknown: choose from {known}")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.daq.kind != self.board.kind:
            raise ValueError(f"a board of kind {self.board.kind!r} needs a DAQ of the same kind")
        if not 0 < abs(self.setup.bias_v) <= self.bias_limit_v:
            raise ValueError(
                f"setup.bias_v = {self.setup.bias_v:g} V must not be 0, nor beyond the rig's "
                f"limit of ±{self.bias_limit_v:g} V"
            )
        if self.limits.excursion_nm >= self.setup.wavelength_nm / 8:
            raise ValueError(
                f"limits.excursion_nm must be below an eighth of the wavelength, "
                f"{self.setup.wavelength_nm / 8:.1f} nm: the board cannot see further"
            )
        if not self.simulated and (self.sim != SimSettings() or self.faults != Faults()):
            raise ValueError("sim and faults keys need a simulated rig, and this one is real")
        self.alerts.check()
        return self


def _kind(section: Mapping[str, Any], name: str) -> type[DeviceKind] | None:
    return KINDS[name].get(str(section.get("kind", "ni")))


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_rig(
    source: str | os.PathLike[str] | None = None, settings: Mapping[str, Any] | None = None
) -> RigConfig:
    """Read a rig file or preset (None is the simulated rig), with dotted keys set on top."""
    path = _rig_path(source)
    with _addresses_hidden(), translated_errors():
        text = read_toml(path)
    with _addresses_hidden(), translated_errors(f"{path.name}: "):
        data = {"name": path.stem, **fold_keys(text, RigConfig)}
        refuse_newer(path.name, "rig file", data.get("format_version"), FORMAT_VERSION)
        board = data.get("board")
        if board is None and data.get("simulated") is not True:
            raise InputError(
                f"{path.name} has no [board] section, which a real rig needs. The file of a "
                "simulated rig starts with the line: simulated = true"
            )
        if isinstance(board, dict):
            for key, value in board.items():
                if key.casefold().endswith("file") and isinstance(value, str):
                    board[key] = str((path.parent / user_path(value, f"board.{key}")).absolute())
        _validated(data)  # so that the file is blamed for its own faults only
    with translated_errors():
        config = _validated(_overlaid(data, settings or {}, SETTABLE_SECTIONS))
    config._origin = Origin(None if path.parent == PRESETS else str(path), dict(settings or {}))
    return config


def with_run_settings(config: RigConfig, settings: Mapping[str, Any]) -> RigConfig:
    """Change only what needs no reopening of the rig."""
    with translated_errors():
        data = _overlaid(config.model_dump(include=set(RUN_SECTIONS)), settings, RUN_SECTIONS)
        changed = {
            name: validate(type(getattr(config, name)), values, f"{name}.")
            for name, values in data.items()
        }
    config = config.model_copy(update=changed)
    config._origin = Origin(config.origin.file, {**config.origin.settings, **settings})
    return config


def with_bias(config: RigConfig, bias_v: float) -> RigConfig:
    """The same rig at another working point."""
    config = config.model_copy(update={"setup": config.setup.model_copy(update={"bias_v": bias_v})})
    others = {k: v for k, v in config.origin.settings.items() if k.casefold() != "setup.bias_v"}
    config._origin = Origin(config.origin.file, others | {"setup.bias_v": bias_v})
    return config


@contextmanager
def _addresses_hidden() -> Iterator[None]:
    """A complaint about the file may quote a line of it, and end up in a log."""
    try:
        yield
    except InputError as error:
        if (hidden := re.sub(r"://[^\s'\"]+", "://…", str(error))) == str(error):
            raise
        raise InputError(hidden) from None


def _rig_path(source: str | os.PathLike[str] | None) -> Path:
    source = "simulated" if source is None else source
    path, name = user_path(source, "the rig file"), os.fspath(source)
    if name in preset_names():
        return PRESETS / f"{name}.toml"
    if not path.is_file():
        raise InputError(f"no rig file {name}; the presets are {', '.join(preset_names())}")
    return path.absolute()


def settable_keys() -> list[str]:
    return [
        f"{section}.{key}"
        for section in SETTABLE_SECTIONS
        for key in type(RigConfig.model_fields[section].default).model_fields
    ]


def _overlaid(
    data: Mapping[str, Any], settings: Mapping[str, Any], allowed: tuple[str, ...]
) -> dict[str, Any]:
    merged = dict(data)
    known = {key.casefold(): key for key in settable_keys()}
    for given, value in settings.items():
        section = given.casefold().partition(".")[0]
        if section in RigConfig.model_fields and section not in allowed:
            where = "when the rig is opened" if section in SETTABLE_SECTIONS else "in the rig file"
            raise InputError(f"{given} can only be set {where}")
        if given.casefold() not in known:
            raise InputError(f"unknown key {given!r}: {_nearest(given, list(known.values()))}")
        key = known[given.casefold()].partition(".")[2]
        merged[section] = {**merged.get(section, {}), key: value}
    return merged


def _nearest(key: str, known: list[str]) -> str:
    hint = suggest(key, known)
    return hint if hint.startswith("did") else "`labctl list` shows every key"


def _validated(data: Mapping[str, Any]) -> RigConfig:
    config = validate(RigConfig, _with_simulated_devices(data))
    if not config.simulated:
        return config
    if config.sim.board_kind != config.board.kind and "board_kind" in config.sim.model_fields_set:
        raise InputError("sim.board_kind follows from board.kind: choose another rig")
    # The simulated world and its labels must agree. Either may be given, and the world's key wins.
    filled = _with_simulated_devices(data)
    filled["sim"] = _as_simulated(config.board) | filled.get("sim", {})
    for sim_key, (section, key) in _LABELS.items():
        labelled = getattr(config, section)
        if key not in type(labelled).model_fields:  # this kind of board leaves no choice
            continue
        from_label = key in labelled.model_fields_set and sim_key not in config.sim.model_fields_set
        value = getattr(labelled, key) if from_label else getattr(config.sim, sim_key)
        filled["sim"] = filled.get("sim", {}) | {sim_key: value}
        filled[section] = filled.get(section, {}) | {key: value}
    return validate(RigConfig, filled)


def _as_simulated(board: BoardKind) -> dict[str, Any]:
    converters = board.converters
    return {
        "board_kind": board.kind,
        "board_rate_hz": converters.sample_rate_hz,
        "board_input_range_v": converters.input_range_v,
        "board_output_range_v": converters.output_range_v,
    }


def _with_simulated_devices(data: Mapping[str, Any]) -> dict[str, Any]:
    """A simulated rig has all four devices, and gives them their addresses when it opens."""
    filled = dict(data)
    if data.get("simulated") is True:
        for name, model in (("board", None), ("bias", BiasSettings), ("gauge", GaugeSettings)):
            section = data.get(name, {})
            if isinstance(section, dict) and (kind := model or _kind(section, name)):
                needed = [key for key, field in kind.model_fields.items() if field.is_required()]
                filled[name] = section | dict.fromkeys(needed, "simulated")
    return filled
