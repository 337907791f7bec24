"""From a request to a checked problem. All bad input is refused here, before any search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from labctl.errors import InputError
from labctl.optimizing.shapes import Bounds, Range, plain_ramps, shape_recipe
from labctl.paths import PathLike
from labctl.recipes import split_settings
from labctl.rig.config import RigConfig, load_rig
from labctl.rig.feedback import filtered_delay_s
from labctl.rig.nominal import nominal_calibration
from labctl.rig.program import compile_program
from labctl.sequencer.plan import given_calibration
from labctl.storage.calibrations import load_calibration
from labctl.sweeping.engines import IdealLever, plan_ensemble
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration
from protocols import Protocol

Goal = Literal["error", "work"]

TABLE_KEYS = ("duration_ms", "hold_ms", "judge", "X1", "erasures")
DEFAULT_MAX_ERROR = 0.001
DEFAULT_X0, DEFAULT_X1 = (-12.0, 12.0), (-0.6, 10.4)
"""For wells at +-5. They grow and shrink with X1."""
Q_DRIFT = 0.1
"""The rms share by which Q usually moves between a calibration and the end of a run."""
PERIODS = (0.05, 200)
"""The shortest and the longest duration, in periods of the lever. A hold may be as long."""

# The gain is measured again before a run, and may come out lower. Damping needs room of its own.
_X1_SHARE_OF_DRIVE, _X1_SHARE_WITH_DAMPING = 0.98, 0.85
_SCATTER_ERRORS = 2.0
_BLANK = np.array([[0.0, 1], [0, 0], [0, 0], [0, 0]])  # knots, for checking all but the shape


@dataclass(frozen=True)
class Scatter:
    """How far the lever may be from what was measured, as rms values."""

    f0_share: float = 0.0
    Q_share: float = 0.0
    gain_share: float = 0.0
    zero_sigma0: float = 0.0
    delay_us: float = 0.0


@dataclass(frozen=True)
class Problem:
    """All that a search depends on, but for its seed. It travels to every worker."""

    minimize: Goal
    max_error: float | None
    table: dict[str, Any]
    """The values of TABLE_KEYS."""
    bounds: Bounds
    lever: IdealLever
    effort: float
    hysteresis: float = 0.0
    """The rig's own, which it adds to that of every protocol."""
    scatter: Scatter = Scatter()
    x_limit: float | None = None
    drive_limit: float | None = None
    """With `x_limit` in sigma0: where the board's output saturates, and where it trips."""

    def definition(self) -> dict[str, Any]:
        return asdict(self) | {"lever": self.lever.model_dump()}

    def protocol(self, knots: Floats) -> Protocol:
        recipe = shape_recipe(knots)
        return recipe.build(self.table, f0_hz=self.lever.f0_hz, Q=self.lever.Q)

    @property
    def ramps(self) -> Floats:
        return plain_ramps(self.table["duration_ms"], self.table["X1"], self.bounds)


@dataclass(frozen=True)
class MeasuredRig:
    """The rig that is to play the result."""

    config: RigConfig
    calibration: Calibration

    def check(self, protocol: Protocol) -> None:
        """Raises InputError for what a run would refuse."""
        compile_program(protocol, self.calibration, self.config, self.config.daq.rate_hz)

    def refusals(self, protocol: Protocol) -> list[str]:
        try:
            self.check(protocol)
        except InputError as error:
            return [f"The rig will refuse {error}"]
        return []


def make_problem(
    minimize: Goal,
    max_error: float | None,
    ranges: Mapping[str, Sequence[float] | None],
    settings: Mapping[str, Any],
    calibration: Calibration | PathLike | None,
    rig: PathLike | None,
    effort: float,
) -> tuple[Problem, MeasuredRig | None, list[str]]:
    """The problem, the rig if one was named, and what the user should be told."""
    if minimize not in get_args(Goal):
        raise InputError(f"minimize must be error or work, not {minimize!r}")
    if max_error is None and minimize == "work":  # or the best protocol is to do nothing
        max_error = DEFAULT_MAX_ERROR
    if max_error is not None:
        max_error = _number("max_error", max_error, 1e-9, 0.4)
    effort = _number("effort", effort, 0.001, 1000)

    parameters, dotted = split_settings(settings)
    measured = _measured_rig(calibration, rig, dotted)
    if measured:
        # As in a run, keys beside a rig file describe that rig. Without one they say "what if".
        dotted = _lever_keys(measured) | ({} if rig else {k.lower(): v for k, v in dotted.items()})
    table, lever = _table_and_lever(parameters, dotted)

    scale = table["X1"] / 5
    bounds = Bounds(
        _range("x0", ranges["x0"], (DEFAULT_X0[0] * scale, DEFAULT_X0[1] * scale)),
        _range("x1", ranges["x1"], (DEFAULT_X1[0] * scale, DEFAULT_X1[1] * scale)),
        None if ranges["damping"] is None else _range("damping", ranges["damping"], (0, 0), 10),
    )
    problem = Problem(minimize, max_error, table, bounds, lever, effort)
    if measured is None:
        return problem, None, []
    problem = replace(problem, scatter=_scatter(measured.calibration))
    if measured.calibration.method == "recorded":
        note = (
            "A calibration made from records knows neither the drive nor the delay. The search "
            f"took a delay of {lever.delay_us:g} µs (sim.delay_us), and no limits of a rig."
        )
        return problem, None, [note]
    notes: list[str] = []
    return _within_limits(problem, measured, notes), measured, notes


def _number(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not (hasattr(value, "__float__") and least <= value <= most):
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def _range(name: str, given: Sequence[float] | None, default: Range, most: float = 1000) -> Range:
    if given is None:
        return default
    if np.shape(given) != (2,):
        raise InputError(f"{name} must be a pair, its lowest and its highest value, not {given!r}")
    low, high = (_number(f"each bound of {name}", each, -most, most) for each in given)
    if low > high:
        raise InputError(f"the bounds of {name} are the wrong way round: {low:g} is above {high:g}")
    return low, high


def _table_and_lever(
    parameters: Mapping[str, Any], dotted: Mapping[str, Any]
) -> tuple[dict[str, Any], IdealLever]:
    for key in parameters:
        if key.lower() in ("target", "hysteresis"):
            raise InputError(f"a search cannot set {key}; its keys are {', '.join(TABLE_KEYS)}")
    recipe = shape_recipe(_BLANK)
    if not any(key.lower() == "duration_ms" for key in parameters):
        raise InputError("a search needs the protocol's duration: set duration_ms")
    protocol, lever = plan_ensemble(recipe, {**parameters, **dotted})
    table = {key: protocol.parameters[key] for key in TABLE_KEYS}
    shortest_ms, longest_ms = (periods * 1e3 / lever.f0_hz for periods in PERIODS)
    _number("for this lever, duration_ms", table["duration_ms"], shortest_ms, longest_ms)
    _number("for this lever, hold_ms", table["hold_ms"], 0, longest_ms)
    _number("X1", table["X1"], 0.5, 100)
    _number("erasures", table["erasures"], 1, 10_000)
    return table, lever


def _measured_rig(
    calibration: Calibration | PathLike | None, rig: PathLike | None, dotted: Mapping[str, Any]
) -> MeasuredRig | None:
    if calibration is None and rig is None:
        return None
    config = load_rig(rig, dotted if rig else {})
    if rig or calibration == "nominal":
        given = given_calibration(calibration, config)
        return MeasuredRig(config, given or nominal_calibration(config))
    if not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration or "")
    return MeasuredRig(config, calibration)


def _lever_keys(rig: MeasuredRig) -> dict[str, float]:
    measured, delay_s = rig.calibration, filtered_delay_s(rig.config, rig.calibration.delay_us)
    delay_us = 0 if rig.config.loop.compensate_delay else round(1e6 * delay_s, 9)
    keys = {"sim.f0_hz": measured.f0_hz, "sim.q": measured.Q}
    return keys if "delay_us" in measured.unknown else keys | {"sim.delay_us": delay_us}


def _scatter(measured: Calibration) -> Scatter:
    def error(name: str, unit: float = 1.0) -> float:
        return _SCATTER_ERRORS * measured.errors.get(name, 0.0) / abs(unit or 1)

    return Scatter(
        f0_share=error("f0_hz", measured.f0_hz),
        Q_share=math.hypot(error("Q", measured.Q), Q_DRIFT),
        gain_share=error("x1_per_volt", measured.x1_per_volt),
        zero_sigma0=error("zero_rad", measured.rad_per_sigma0),
        delay_us=error("delay_us"),
    )


def _within_limits(problem: Problem, rig: MeasuredRig, notes: list[str]) -> Problem:
    config, measured = rig.config, rig.calibration
    x_limit = config.limits.excursion_nm / measured.sigma0_nm
    drive_limit = min(config.drive_limit_v, config.daq.drive_range_v) * abs(measured.x1_per_volt)
    rig.check(problem.protocol(_BLANK))

    def within(name: str, given: Range, limit: float, cause: str) -> Range:
        low, high = np.clip(given, -limit, limit).tolist()
        if (low, high) != given:
            notes.append(f"{cause} keeps {name} between {low:.3g} and {high:.3g}.")
        return low, high

    share = _X1_SHARE_WITH_DAMPING if problem.bounds.damping else _X1_SHARE_OF_DRIVE
    bounds = replace(
        problem.bounds,
        x0=within("x0", problem.bounds.x0, x_limit, "The excursion limit"),
        x1=within("x1", problem.bounds.x1, share * drive_limit, "The drive's limit"),
    )
    if config.loop.holdoff_us:
        notes.append("The search and its figures leave out loop.holdoff_us.")

    problem = replace(
        problem,
        bounds=bounds,
        hysteresis=config.loop.hysteresis,
        x_limit=x_limit,
        drive_limit=drive_limit if bounds.damping else None,
    )
    # What the rig would refuse of the damping is better known now than after the search.
    rig.check(problem.protocol(np.array([[0, 1], [0, 0], bounds.x1, bounds.damping or (0, 0)])))
    return problem
