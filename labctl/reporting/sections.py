"""What a report says about one run, and about several."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from labctl.catalogue.labels import Identity, differences
from labctl.reporting import figures
from labctl.reporting.contents import RunContents
from labctl.reporting.exhibits import BALANCE, SATURATED, exhibits
from labctl.reporting.page import Block, PageSection, data_file, figure_files
from labctl.reporting.tables import (
    COMPARED,
    HEADLINES,
    Table,
    describe_figure,
    figure_of,
    headline_rows,
)
from labctl.wording import describe_jarzynski, format_duration

MOST_EVENTS_SHOWN = 200


def run_section(run: RunContents, number: int | None) -> PageSection:
    """`number` tells the run's files from those of the others on the page."""
    results, prefix = run.results, "" if number is None else f"run{number}-"
    blocks = [_summary(run, prefix)]
    if results.notes:
        rows = [[note.time[:16].replace("T", " "), note.text] for note in results.notes]
        blocks.append(Block("Notes", table=Table(["Time (UTC)", "Note"], rows)))
    if results.shots:
        blocks += _figures(run, prefix)
    blocks += [_events(run, prefix), _provenance(run, prefix)]
    title = results.label
    if number is not None:
        title = f"Run {number}: {run.name}"
    return PageSection(title, blocks, run.notices)


def comparison_section(runs: Sequence[RunContents]) -> PageSection:
    shared, rests = differences([Identity.of(run.results) for run in runs])
    rows = [
        [
            "\n".join(filter(None, [f"{number}: {run.name}", run.results.name, rest, run.marks])),
            run.results.shots,
            *(describe_figure(vars(run.results), name) for name in COMPARED),
        ]
        for number, (run, rest) in enumerate(zip(runs, rests, strict=True), 1)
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
            f"In all of them: {shared}. "
            * bool(shared)
            + "The success rate is that after the last operation, with its 95% interval. The rest "
            f"are over {SATURATED}.",
            Table(["Run", "Shots", *(HEADLINES[name] for name in COMPARED)], rows),
            data_file("comparison", _summary_table(runs)),
        ),
        Block(
            "Success rate and energies",
            BALANCE + dashes,
            files=figure_files("compared-operations", figures.compared_operations(runs), origin),
        ),
        Block(
            "Kinetic energy",
            f"The saturation profile is <K> folded over {SATURATED}.{dashes}",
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
        row + [f"{predicted[name]:.3f}" if name in predicted else ""] * bool(model)
        for name, row in headline_rows(results, results.protocol).items()
    ]
    text = (
        f"{results.shots} shots of {results.label} in "
        f"{format_duration(results.rig_time_s)} of rig time. "
    )
    if len(results.protocol.operations) > 1:
        text += f"Energies are means over {SATURATED}. "
    return Block(
        "Results",
        f"{text}{run.model_note} {describe_jarzynski(results)}",
        Table(["", "This run", *["RE model"] * bool(model)], rows) if results.shots else None,
        data_file(f"{prefix}summary", _summary_table([run])),
    )


def _figures(run: RunContents, prefix: str) -> Iterator[Block]:
    if not run.shot:
        yield Block("Trajectory", "This run kept no record to show. To keep one: --keep decimated.")
    flags = {"simulated": run.results.simulated, "complete": run.results.complete}
    for each in exhibits(run):
        files = figure_files(prefix + each.name, each.figure, run.marks)
        files |= data_file(prefix + each.name, each.numbers.with_constants(**flags))
        yield Block(each.title, each.caption, files=files)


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
        row: dict[str, Any] = {"run": run.name, "protocol": results.label}
        for name in ("simulated", "complete", "shots", "shots_requested", "rig_time_s"):
            row[name] = getattr(results, name)
        for name in HEADLINES:
            row[name], row[f"{name}_se"] = figure_of(vars(results), name)
        row["model_Q"] = model and model.erasure.Q
        row["model_success_rate"] = model and model.success_rate[-1]
        row["model_work_sat_kT"] = model and model.work_sat_kT
        row["model_kinetic_peak_kT"] = model and model.kinetic_peak_kT
        row["success_rate_low"] = results.success_rate_low[-1]
        row["success_rate_high"] = results.success_rate_high[-1]
        for name in ("jarzynski", "jarzynski_se", "jarzynski_verdict"):
            row[name] = getattr(results, name)
        rows.append(row)
    return Table(list(rows[0]), [list(row.values()) for row in rows])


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
