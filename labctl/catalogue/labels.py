"""A run's label holds every setting in which it differs from the default or from its neighbours."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from labctl.rig.config import SETTABLE_SECTIONS, RigConfig, load_rig, preset_names
from labctl.values.results import Results
from labctl.wording import one_line

_DEFAULT_RIG = "simulated"


@dataclass(frozen=True)
class Identity:
    """What tells one run from another. `rig` is its `RigConfig.stored()`, if it had a rig."""

    name: str
    protocol: str
    parameters: Mapping[str, Any]
    rig: Mapping[str, Any] = field(repr=False)

    @classmethod
    def of(cls, results: Results) -> "Identity":
        protocol = results.protocol
        return cls(results.name, protocol.name, protocol.parameters, results.rig_config)

    @property
    def rig_name(self) -> str:
        return str(self.rig.get("name", _DEFAULT_RIG))

    @cached_property
    def rig_keys(self) -> dict[str, Any]:
        return _dotted(self.rig)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every parameter of the protocol, the rig's name, and each of its dotted keys."""
        return {**self.parameters, "rig": self.rig_name, **self.rig_keys}

    @cached_property
    def changed(self) -> dict[str, Any]:
        """The parameters that are not off, and the rig's settings that are not the default."""
        usual = dict.fromkeys(self.parameters) | _defaults(self.rig_name)
        return {k: v for k, v in self.settings.items() if usual.get(k, v) != v}

    @property
    def label(self) -> str:
        """The label of this run when it stands alone."""
        return _label(self, self.changed)


def labels(runs: Sequence[Identity]) -> list[str]:
    """The labels of runs that are shown together."""
    return [
        _label(run, run.changed | differing)
        for run, differing in zip(runs, _differing(runs), strict=True)
    ]


def differences(runs: Sequence[Identity]) -> tuple[str, list[str]]:
    """The labels taken apart, to save room: what all the runs share, and the rest of each."""
    if not runs:
        return "", []
    first, one_protocol = runs[0], len({run.protocol for run in runs}) == 1
    shared = {
        key: value
        for key, value in first.changed.items()
        if all(key in run.settings and run.settings[key] == value for run in runs)
    }
    rests = []
    for run, differing in zip(runs, _differing(runs), strict=True):
        keys = (run.changed | differing).keys() - shared.keys()
        own = {key: value for key, value in run.settings.items() if key in keys}
        rests.append(", ".join([run.protocol] * (not one_protocol) + _pairs(own)))
    return ", ".join([first.protocol] * one_protocol + _pairs(shared)), rests


def _differing(runs: Sequence[Identity]) -> list[dict[str, Any]]:
    """Parameters are compared within a protocol, and dotted keys within a rig."""
    known: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    unlike: dict[tuple[str, str], set[str]] = defaultdict(set)
    for run in runs:
        for group, values in _groups(run).items():
            if values != (seen := known[group]):  # most are alike, which is quick to see
                unlike[group] |= {k for k, v in values.items() if seen.setdefault(k, v) != v}
    return [
        {
            key: values[key]
            for group, values in _groups(run).items()
            for key in unlike[group]
            if key in values
        }
        for run in runs
    ]


def _groups(run: Identity) -> dict[tuple[str, str], Mapping[str, Any]]:
    return {
        ("protocol", run.protocol): run.parameters,
        ("all", ""): {"rig": run.rig_name},
        ("rig", run.rig_name): run.rig_keys,
    }


def _label(run: Identity, shown: Mapping[str, Any]) -> str:
    pairs = ", ".join(_pairs({key: shown[key] for key in run.settings if key in shown}))
    played = f"{run.protocol} ({pairs})" if pairs else run.protocol
    return one_line(f"{run.name}: {played}" if run.name else played)


def _pairs(settings: Mapping[str, Any]) -> list[str]:
    return [f"{key}={_text(value)}" for key, value in settings.items()]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "off" if value is None else str(value)


def _dotted(rig: Mapping[str, Any]) -> dict[str, Any]:
    return {
        f"{section}.{key}": value
        for section, values in rig.items()
        if isinstance(values, dict)
        for key, value in values.items()
    }


@cache
def _defaults(rig: str) -> dict[str, Any]:
    """Of the keys that `--set` takes. A preset's name stands for the values in it."""
    if rig in preset_names():
        stored = load_rig(rig).stored()
    else:
        fields = RigConfig.model_fields
        stored = {name: fields[name].default.model_dump(mode="json") for name in SETTABLE_SECTIONS}
    return {"rig": _DEFAULT_RIG} | _dotted({name: stored[name] for name in SETTABLE_SECTIONS})
