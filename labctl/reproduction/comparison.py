"""Each number that the paper states, beside ours. A rule decides whether they agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labctl import theory
from labctl.errors import InputError
from labctl.reporting.tables import Table
from labctl.reproduction.measurements import (
    BARRIER_KT,
    CONVERGING_MS,
    Q_AT_TAU_MS,
    Measurements,
    model_of,
)
from labctl.reproduction.well import invert_histogram
from labctl.values.results import Results
from labctl.wording import format_estimate

RIG, ENSEMBLE, RE_MODEL, SIMPLE_MODEL = "simulated rig", "ensemble", "RE model", "simple model"

DIFFERS = "DIFFERS"
TOLERANCE = 0.1
RULE = (
    f"Ours agrees if it is within {TOLERANCE:.0%} of a value that the paper measured, within a "
    "bound or range that it states, or equal to the printed digits of a value that it computed."
)
SLIPS = (
    "The paper calls one fast run 2 ms in some places and 3 ms in others, so both are taken.",
    "Its Methods add the heat in the SE model's energy balance; it must be subtracted.",
    "Its K_D lacks a square, its temperature formula with K_D has a stray m, and the force in its "
    "first deterministic equation has the wrong sign. The models here have these mended.",
    "Its success formula multiplies the escape rate by 2 ms, though the test lasts 1.5 ms. "
    "Here it is 1.5 ms.",
)


@dataclass(frozen=True)
class Published:
    text: str
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Row:
    figure: str
    quantity: str
    published: Published | None
    source: str
    value: float
    error: float = math.nan

    @property
    def agrees(self) -> bool | None:
        if self.published is None:
            return None
        return bool(self.published.low <= self.value <= self.published.high)

    def summary(self) -> dict[str, Any]:
        return {
            "figure": self.figure,
            "quantity": self.quantity,
            "published": self.published and self.published.text,
            "ours": float(self.value) if math.isfinite(self.value) else None,
            "ours_se": float(self.error) if math.isfinite(self.error) else None,
            "source": self.source,
            "agrees": self.agrees,
        }


def _measured(value: float) -> Published:
    return Published(f"{value:g}", value * (1 - TOLERANCE), value * (1 + TOLERANCE))


def _between(low: float, high: float) -> Published:
    return Published(f"{low:g} to {high:g}", low, high)


_SURVIVES, _COLLAPSES = Published("above 0.7", low=0.7), Published("below 0.02", high=0.02)
_WORK_SAT_KT = {6: 1.5, 4: 1.9}
_KINETIC_PEAK_KT = {6: 1.3, 4: 1.8}
_KINETIC_AT_START_KT = {6: 1.1, 4: 1.4}


def compare(data: Measurements) -> list[Row]:
    parts = (_single, _success, _divergence, _work, _saturation, _predicted_success, _best_Q)
    return [row for part in parts for row in part(data)]


def readable(rows: list[Row]) -> Table:
    verdicts = {True: "agrees", False: DIFFERS, None: ""}
    return Table(
        ["Fig.", "Quantity", "Published", "Ours", "From", "Verdict"],
        [
            [
                row.figure,
                row.quantity,
                row.published.text if row.published else "not given",
                format_estimate(row.value, row.error) if row.error > 0 else _rounded(row.value),
                row.source,
                verdicts[row.agrees],
            ]
            for row in rows
        ],
    )


def fitted_model(results: Results) -> theory.Prediction | None:
    """The RE model with Q tuned to <K>(t), as the paper has it."""
    curves = results.curves
    try:
        return theory.fit_Q(model_of(results).erasure, curves.t_ms, curves.kinetic_surviving_kT)
    except InputError:
        return None


def _rounded(value: float) -> str:
    if not math.isfinite(value):
        return "none"
    return f"{value:.3f}" if abs(value) < 1 else f"{value:#.3g}".rstrip(".")


def _at(tau_ms: int) -> str:
    return f"{tau_ms} ms, Q {Q_AT_TAU_MS[tau_ms]:g}"


def _with_error(results: Any, name: str) -> tuple[float, float]:
    """The last operation's, if there is one for each."""
    figures = results if isinstance(results, dict) else vars(results)
    value, error = (np.array(figures[key], float).ravel()[-1] for key in (name, f"{name}_se"))
    return float(value), float(error)


def _single(data: Measurements) -> Iterator[Row]:
    barrier = invert_histogram(data.well.curves).barrier_kT
    yield Row("1b", "Barrier from the histogram (kT)", _measured(BARRIER_KT), RIG, barrier)
    peak = Row("2b", "Peak <K> of one erasure (kT)", _measured(0.92), RIG, math.nan)
    for source, results in ((RIG, data.single), (ENSEMBLE, data.single_ensemble)):
        value, error = _with_error(results, "kinetic_peak_kT")
        yield replace(peak, source=source, value=value, error=error)
    yield replace(peak, source="SE model", value=model_of(data.single).kinetic_peak_kT)


def _success(data: Measurements) -> Iterator[Row]:
    for tau_ms, results in data.repeated.items():
        bound = _SURVIVES if tau_ms in CONVERGING_MS else _COLLAPSES
        rate = _with_error(results, "success_rate")
        yield Row("4a", f"Success after 45, {_at(tau_ms)}", bound, RIG, *rate)
        if tau_ms == 4:
            rate = _with_error(data.warmer_4ms, "success_rate")
            yield Row("4a", "Success after 45, 4 ms, Q 90", bound, ENSEMBLE, *rate)


def _divergence(data: Measurements) -> Iterator[Row]:
    barrier_kT = theory.Erasure().barrier_kT
    over = Published(f"above {barrier_kT:g}", low=barrier_kT)
    for tau_ms, results in data.repeated.items():
        if tau_ms not in CONVERGING_MS:
            curves = results.curves
            at = int(np.nanargmax(curves.kinetic_kT))
            highest = curves.kinetic_kT[at], curves.kinetic_kT_se[at]
            yield Row("5", f"Highest <K> of all shots, {_at(tau_ms)} (kT)", over, RIG, *highest)
    for tau_ms in data.repeated:
        converges = tau_ms in CONVERGING_MS
        side = Published("below 1", high=1) if converges else Published("above 1", low=1)
        A = theory.simple_model(theory.Erasure(tau_ms=tau_ms)).A
        yield Row("5", f"A, {tau_ms} ms, Q 90", side, SIMPLE_MODEL, A)
    frontier = theory.frontier_tau_ms(theory.Erasure()) or math.nan
    printed = Published("3.34", 3.335, 3.345)
    yield Row("5", "tau at which A = 1, Q 90 (ms)", printed, SIMPLE_MODEL, frontier)


def _work(data: Measurements) -> Iterator[Row]:
    for tau_ms in CONVERGING_MS:
        results, published = data.repeated[tau_ms], _measured(_WORK_SAT_KT[tau_ms])
        title = f"Work, {_at(tau_ms)} (kT)"
        yield Row("6", title, published, RIG, *_with_error(results, "work_sat_kT"))
        yield Row("6", title, published, RE_MODEL, model_of(results).work_sat_kT)
        for word, name in (("Feedback energy", "feedback_sat_kT"), ("Heat", "heat_sat_kT")):
            yield Row("6", f"{word}, {_at(tau_ms)} (kT)", None, RIG, *_with_error(results, name))
    work = _with_error(data.warmer_4ms, "work_sat_kT")
    yield Row("6", "Work, 4 ms, Q 90 (kT)", _measured(_WORK_SAT_KT[4]), ENSEMBLE, *work)


def _saturation(data: Measurements) -> Iterator[Row]:
    for tau_ms in CONVERGING_MS:
        results, published = data.repeated[tau_ms], _measured(_KINETIC_PEAK_KT[tau_ms])
        title = f"Peak <K>, {_at(tau_ms)} (kT)"
        yield Row("8", title, published, RIG, *_with_error(results, "kinetic_peak_kT"))
        yield Row("8", title, published, RE_MODEL, model_of(results).kinetic_peak_kT)
        start = results.kinetic_folded_kT[0], results.kinetic_folded_kT_se[0]
        published = _measured(_KINETIC_AT_START_KT[tau_ms])
        yield Row("8", f"<K> as a merge begins, {_at(tau_ms)} (kT)", published, RIG, *start)
        fitted = fitted_model(results)
        Q = fitted.erasure.Q if fitted else math.nan
        yield Row("8", f"Q fitted to <K>(t), {_at(tau_ms)}", _between(80, 100), RE_MODEL, Q)


def _predicted_success(data: Measurements) -> Iterator[Row]:
    zero = replace(_COLLAPSES, text="zero (below 0.02)")
    for tau_ms in data.repeated:
        rate = theory.repeated_erasure(theory.Erasure(tau_ms=tau_ms)).success_rate[-1]
        published = None if tau_ms in CONVERGING_MS else zero
        yield Row("9", f"Predicted success after 45, {tau_ms} ms, Q 90", published, RE_MODEL, rate)


def _best_Q(data: Measurements) -> Iterator[Row]:
    # The paper says "for all speeds", so the map's two ends count as well.
    slowest, *_, fastest = data.effort.map_tau_ms
    for tau_ms in dict.fromkeys([slowest, 6, 2, 1, fastest]):
        for source, found in ((RE_MODEL, data.model_map), (ENSEMBLE, data.simulated_map)):
            # tau falls along a map.
            Q = float(np.interp(-math.log(tau_ms), -np.log(found.tau_ms), found.best_Q))
            yield Row("10", f"Q of least work, {tau_ms} ms", _between(10, 20), source, Q)
