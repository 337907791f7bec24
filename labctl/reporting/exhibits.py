"""The figures of one run, each with its caption and its numbers: for its report, and `plot()`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from labctl.reporting import figures, numbers
from labctl.reporting.contents import RunContents
from labctl.reporting.distributions import (
    count_distributions,
    distributions_figure,
    distributions_table,
)
from labctl.reporting.tables import Table, is_judged
from labctl.values.arrays import Floats

SATURATED = "the surviving operations from the sixth on (with fewer than six, the last)"
BALANCE = (
    "Work + feedback energy = heat + change of K + U. The feedback energy is what the loop's "
    "delay, hysteresis and damping give the lever; where it is negative the loop cools."
)


@dataclass(frozen=True)
class Exhibit:
    name: str
    title: str
    caption: str
    figure: Figure
    numbers: Table


def exhibits(run: RunContents) -> Iterator[Exhibit]:
    """Those that this run has the data for."""
    results, model, shot = run.results, run.model, run.shot
    if not results.shots:
        return
    if shot:
        yield Exhibit(
            "trajectory",
            "Trajectory",
            f"Shot {shot.number}, with the threshold and the centre of the well that it is in.",
            figures.trajectory(shot, run.erasure),
            numbers.trajectory_table(shot),
        )
    if results.curves.shots:
        yield Exhibit(
            "density",
            "Probability density P(x,t)",
            "Over all shots, on a square-root scale of colour.",
            figures.density(results),
            numbers.density_table(results.curves),
        )
    if is_judged(results.protocol):
        yield Exhibit(
            "success",
            "Success rate",
            "The share of shots in which this operation and all before it succeeded. The bars "
            "are 95% intervals.",
            figures.success(results, model),
            numbers.operations_table(results, model),
        )
    if results.curves.shots:
        yield Exhibit(
            "kinetic",
            "Kinetic energy",
            "A shot counts as surviving until the operation that fails.",
            figures.kinetic(run),
            numbers.kinetic_table(results.curves, model),
        )
    if len(results.protocol.operations) > 1:
        yield Exhibit(
            "saturation",
            "Saturation profile",
            f"<K> folded over {SATURATED}.",
            figures.saturation(run),
            numbers.folded_table(results, model),
        )
    yield Exhibit(
        "energies",
        "Work, heat and feedback energy",
        f"Over the shots that survived each operation. {BALANCE}",
        figures.energies(results, model),
        numbers.operations_table(results, model),
    )
    if results.reader:
        found = count_distributions(results.reader, results.protocol)
        yield Exhibit(
            "distributions",
            "Distributions of work and heat, P(W) and P(Q)",
            "Of single operations that survived. One may cost less than ln 2, or even give work "
            "back: the second law bounds only the mean.",
            distributions_figure(found),
            distributions_table(found),
        )
    if run.facts:
        facts = _drift_facts(run)
        yield Exhibit(
            "drift",
            "Drift corrections",
            "The zero on which each shot's threshold was centred, counted from the calibration's; "
            "the σ₀ and Q with which it was analysed; and the pressure after it.",
            figures.drift(facts),
            Table.of(facts),
        )


def _drift_facts(run: RunContents) -> dict[str, Floats]:
    facts, calibration = run.facts, run.results.calibration
    shift_rad = np.angle(np.exp(1j * (facts["zero_rad"] - calibration.zero_rad)))
    return {
        "elapsed_rig_time_s": np.cumsum(facts["rig_time_s"]),
        "zero_shift_nm": np.unwrap(shift_rad) * calibration.wavelength_nm / (4 * np.pi),
        **{name: values for name, values in facts.items() if name != "rig_time_s"},
    }
