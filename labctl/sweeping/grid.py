"""From a request to a checked grid of points. All bad input is refused here, before any runs."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import protocols
from labctl.errors import InputError
from labctl.paths import PathLike
from labctl.recipes import load_recipe, protocol_file
from labctl.sequencer.plan import MAX_SHOTS
from labctl.sweeping import engines
from labctl.sweeping.engines import Engine, Point, Settings, SweepSetup
from labctl.sweeping.scan import MAX_POINTS, scan_values


@dataclass(frozen=True, eq=False)
class Grid:
    """Keys and values are as validation spells them, so `TAU_MS=4` and `tau_ms=4.0` are one."""

    setup: SweepSetup
    name: str
    fixed: dict[str, Any]
    scan: dict[str, list[Any]]
    settings: list[Settings]
    """Each point's keys as they were given. The last key of the scan varies fastest."""
    fingerprint: str
    """Of what is played and judged at every point."""

    @property
    def values(self) -> list[dict[str, Any]]:
        return _product(self.scan)

    def definition(self) -> dict[str, Any]:
        """All that the results depend on, but for the seed."""
        return {
            "protocol": self.name,
            "engine": self.setup.engine,
            "shots": self.setup.shots,
            "calibration": self.setup.calibration,
            "settings": self.fixed,
            "scan": self.scan,
            "fingerprint": self.fingerprint,
        }

    def points(self, seed: int) -> list[Point]:
        """A point's noise follows from its own values, not from its place in the grid."""
        texts = (json.dumps([seed, values], sort_keys=True) for values in self.values)
        seeds = (int.from_bytes(hashlib.sha256(text.encode()).digest()[:6]) for text in texts)
        return [Point(*pair) for pair in zip(self.settings, seeds, strict=True)]


def make_grid(
    protocol: PathLike,
    scan: Mapping[str, str | Iterable[Any]],
    fixed: Settings,
    engine: Engine,
    shots: int,
    calibration: Literal["nominal"] | None,
) -> Grid:
    _check_request(scan, fixed, engine, calibration)
    axes = {key: scan_values(key, values) for key, values in scan.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"this scan has {count:,} points; a sweep holds at most {MAX_POINTS:,}")
    recipe = load_recipe(protocol)
    file = protocol_file(protocol)
    setup = SweepSetup(
        engine,
        file.name if file else recipe.name,
        file.read_bytes() if file else None,
        checked_shots(shots),
        calibration,
    )

    digest = hashlib.sha256()
    settings: list[Settings] = []
    validated: dict[str, dict[Any, None]] = {}
    for values in _product(axes):
        settings.append({**fixed, **values})
        try:
            played, known = _check_point(setup, protocol, recipe, settings[-1])
        except InputError as error:
            raise InputError(f"at {describe_values(values)}: {error}") from None
        digest.update(played.fingerprint().encode())
        for key, value in _as_validated(values, known).items():
            validated.setdefault(key, {})[value] = None
    for (key, distinct), given in zip(validated.items(), axes.values(), strict=True):
        if len(distinct) < len(given):
            raise InputError(f"the scan of {key} has a value twice")
    scanned = {key: list(distinct) for key, distinct in validated.items()}
    fixed = _as_validated(fixed, known)
    return Grid(setup, recipe.name, fixed, scanned, settings, digest.hexdigest())


def checked_shots(shots: int) -> int:
    if isinstance(shots, bool) or not hasattr(shots, "__index__") or not 1 <= shots <= MAX_SHOTS:
        raise InputError(f"shots must be a whole number from 1 to {MAX_SHOTS:,}, not {shots!r}")
    return int(shots)


def describe_values(values: Settings) -> str:
    return ", ".join(f"{key}={describe_value(value)}" for key, value in values.items())


def describe_value(value: Any) -> str:
    return "off" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _check_request(scan: Settings, fixed: Settings, engine: str, calibration: str | None) -> None:
    if engine not in get_args(Engine):
        raise InputError(f"engine must be one of {', '.join(get_args(Engine))}, not {engine!r}")
    if calibration not in (None, "nominal"):
        raise InputError("a sweep calibrates at each point, unless calibration is 'nominal'")
    if calibration and engine == "ensemble":
        raise InputError("the ensemble engine has nothing to calibrate")
    if not isinstance(scan, Mapping) or not scan:
        raise InputError('a sweep needs something to scan, such as {"tau_ms": [2, 4, 6]}')
    keys = [key.casefold() for key in (*fixed, *scan)]
    if twice := [key for key in (*fixed, *scan) if keys.count(key.casefold()) > 1]:
        raise InputError(f"{twice[0]} is given twice: set it or scan it, once")


def _check_point(
    setup: SweepSetup, source: PathLike, recipe: protocols.Recipe, settings: Settings
) -> tuple[protocols.Protocol, dict[str, Any]]:
    """The protocol, and the value in force of every key."""
    if setup.engine == "ensemble":
        protocol, lever = engines.plan_ensemble(recipe, settings)
        sections = {"sim": lever.model_dump()}
    else:
        with engines.planned_on_rig(source, setup.shots, settings, 0, setup.calibration) as plan:
            protocol, sections = plan.protocol, plan.config.model_dump()
    dotted = {
        f"{section}.{key}": value
        for section, values in sections.items()
        if isinstance(values, dict)
        for key, value in values.items()
    }
    return protocol, protocol.parameters | dotted


def _as_validated(keys: Iterable[str], known: Mapping[str, Any]) -> dict[str, Any]:
    spelling = {key.casefold(): key for key in known}
    return {name: known[name] for name in (spelling[key.casefold()] for key in keys)}


def _product(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
