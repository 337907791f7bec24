"""What a report says about one run, and about several."""

import json
from collections.abc import Iterator, Mapping, Sequence
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from labctl.reporting import figures, numbers
from labctl.reporting.contents import RunContents
from labctl.reporting.page import Block, PageSection, data_file, figure_files
from labctl.reporting.tables import COMPARED, HEADLINES, Table
from labctl.values.arrays import Floats
from labctl.values.results import Results
from labctl.wording import describe_protocol, format_duration, format_estimate

MOST_EVENTS_SHOWN = 200

_SATURATED = "the surviving operations from the sixth on (with fewer than six, the last)"
_BALANCE = (
    "Work + feedback energy = heat + change of K + U. The feedback energy is what the loop's "
    "delay, hysteresis and damping give the lever; where it is negative the loop cools."
)


def run_section(run: RunContents, number: int | None) -> PageSection:
    """`number` tells the run's files from those of the others on the page."""
    results, prefix = run.results, "" if number is None else f"run{number}-"
    blocks = [_summary(run, prefix)]
    if results.shots:
        blocks += _figures(run, prefix)
    blocks += [_events(run, prefix), _provenance(run, prefix)]
    title = describe_protocol(results.protocol)
    if number is not None:
        title = f"Run {number}: {run.name}"
    return PageSection(title, blocks, run.notices)


def comparison_section(runs: Sequence[RunContents]) -> PageSection:
    differences = [shorten(text, 80, placeholder=" …") for text in figures.distinguishing(runs)]
    rows = [
        [
            "\n".join(filter(None, [f"{number}: {run.name}", difference, run.marks])),
            run.results.shots,
            *(format_estimate(*_headline(run.results, name)) for name in COMPARED),
        ]
        for number, (run, difference) in enumerate(zip(runs, differences, strict=True), 1)
    ]
    marks = [
        f"{word}: {_which_runs(flags)}"
        for word, flags in (
            ("SIMULATED", [run.results.simulated for run in runs]),
            ("INCOMPLETE", [not run.results.complete for run in runs]),
        )
        if any(flags)
    ]
    origin = " · ".join(marks)
    dashes = " Dashed lines are the RE model." * any(run.model for run in runs)
    blocks = [
        Block(
            "Results",
            f"The success rate is that after the last operation. The rest are over {_SATURATED}.",
            Table(["Run", "Shots", *(HEADLINES[name] for name in COMPARED)], rows),
            data_file("comparison", _summary_table(runs)),
        ),
        Block(
            "Success rate and energies",
            _BALANCE + dashes,
            files=figure_files("compared-operations", figures.compared_operations(runs), origin),
        ),
        Block(
            "Kinetic energy",
            f"The saturation profile is <K> folded over {_SATURATED}.{dashes}",
            files=figure_files("compared-kinetic", figures.compared_kinetics(runs), origin),
        ),
    ]
    return PageSection("Comparison", blocks)


def _summary(run: RunContents, prefix: str) -> Block:
    results, model = run.results, run.model
    predicted = {}
    if model:
        predicted = {"success_rate": model.success_rate[-1]}
        predicted |= {name: getattr(model, name) for name in ("work_sat_kT", "kinetic_peak_kT")}
    rows = [
        [title, format_estimate(*_headline(results, name))]
        + [f"{predicted[name]:.3f}" if name in predicted else ""] * bool(model)
        for name, title in HEADLINES.items()
        if name != "success_rate" or _is_judged(results)
    ]
    text = (
        f"{results.shots} shots of {describe_protocol(results.protocol)} in "
        f"{format_duration(results.rig_time_s)} of rig time. "
    )
    if len(results.protocol.operations) > 1:
        text += f"Energies are means over {_SATURATED}. "
    return Block(
        "Results",
        text + run.model_note,
        Table(["", "This run", *["RE model"] * bool(model)], rows) if results.shots else None,
        data_file(f"{prefix}summary", _summary_table([run])),
    )


def _figures(run: RunContents, prefix: str) -> Iterator[Block]:
    results, model, shot = run.results, run.model, run.shot

    def block(name: str, title: str, text: str, figure: Figure, table: Table) -> Block:
        flagged = table.with_constants(simulated=results.simulated, complete=results.complete)
        files = figure_files(prefix + name, figure, run.marks)
        return Block(title, text, files=files | data_file(prefix + name, flagged))

    if shot:
        yield block(
            "trajectory",
            "Trajectory",
            f"Shot {shot.number}, with the threshold and the centre of the well that it is in.",
            figures.trajectory(shot, results.protocol, run.erasure),
            numbers.trajectory_table(shot, results.protocol),
        )
    else:
        yield Block("Trajectory", "This run kept no record to show. To keep one: --keep decimated.")
    if results.curves.shots:
        yield block(
            "density",
            "Probability density P(x,t)",
            "Over all shots, on a square-root scale of colour.",
            figures.density(results),
            numbers.density_table(results.curves),
        )
    if _is_judged(results):
        yield block(
            "success",
            "Success rate",
            "The share of shots in which this operation and all before it succeeded.",
            figures.success(results, model),
            numbers.operations_table(results, model),
        )
    if results.curves.shots:
        yield block(
            "kinetic",
            "Kinetic energy",
            "A shot counts as surviving until the operation that fails.",
            figures.kinetic(run),
            numbers.kinetic_table(results.curves, model),
        )
    if len(results.protocol.operations) > 1:
        yield block(
            "saturation",
            "Saturation profile",
            f"<K> folded over {_SATURATED}.",
            figures.saturation(run),
            numbers.folded_table(results, model),
        )
    yield block(
        "energies",
        "Work, heat and feedback energy",
        f"Over the shots that survived each operation. {_BALANCE}",
        figures.energies(results, model),
        numbers.operations_table(results, model),
    )
    facts = _drift_facts(run)
    yield block(
        "drift",
        "Drift corrections",
        "The zero on which each shot's threshold was centred, counted from the calibration's; the "
        "σ₀ and Q with which it was analysed; and the pressure after it.",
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


def _events(run: RunContents, prefix: str) -> Block:
    keys = ["time", "session", "shots", "kind", "message"]
    rows = [[event.get(key, "") for key in keys] for event in run.events]
    shown, text = rows, ""
    if len(rows) > MOST_EVENTS_SHOWN:
        half = MOST_EVENTS_SHOWN // 2
        shown = [*rows[:half], ["…"] * len(keys), *rows[-half:]]
        text = f"The first and the last {half} of {len(rows)}; the CSV file has all."
    return Block(
        "Events",
        text,
        Table(["Time (UTC)", "Session", "Shots", "Kind", "Message"], shown),
        data_file(f"{prefix}events", Table(keys, rows)),
    )


def _provenance(run: RunContents, prefix: str) -> Block:
    facts = [("directory", str(run.results.directory)), *_flattened(run.manifest)]
    shown = [(key, value if isinstance(value, str) else json.dumps(value)) for key, value in facts]
    return Block(
        "Provenance: protocol, calibration, rig, devices and software",
        table=Table(["Key", "Value"], shown),
        files=data_file(f"{prefix}provenance", Table(["key", "value"], facts)),
        folded=True,
    )


def _summary_table(runs: Sequence[RunContents]) -> Table:
    rows = []
    for run in runs:
        results, model = run.results, run.model
        row: dict[str, Any] = {"run": run.name, "protocol": describe_protocol(results.protocol)}
        for name in ("simulated", "complete", "shots", "shots_requested", "rig_time_s"):
            row[name] = getattr(results, name)
        for name in HEADLINES:
            row[name], row[f"{name}_se"] = _headline(results, name)
        row["model_Q"] = model and model.erasure.Q
        row["model_success_rate"] = model and model.success_rate[-1]
        row["model_work_sat_kT"] = model and model.work_sat_kT
        row["model_kinetic_peak_kT"] = model and model.kinetic_peak_kT
        rows.append(row)
    return Table(list(rows[0]), [list(row.values()) for row in rows])


def _headline(results: Results, name: str) -> tuple[float, float]:
    value, error = (float(np.ravel(getattr(results, key))[-1]) for key in (name, f"{name}_se"))
    return value, error


def _is_judged(results: Results) -> bool:
    return any(operation.target is not None for operation in results.protocol.operations)


def _which_runs(flags: list[bool]) -> str:
    chosen = [str(number) for number, flag in enumerate(flags, 1) if flag]
    return "all runs" if all(flags) else f"run{'s' * (len(chosen) > 1)} {', '.join(chosen)}"


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if key == "operations" and isinstance(value, list):  # up to 100,000 of them
            yield prefix + key, len(value)
        elif isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
