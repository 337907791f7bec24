"""`labctl runs`."""

import argparse
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from labctl.catalogue.labels import differences
from labctl.catalogue.listing import ListedRun, runs
from labctl.cli import options
from labctl.paths import RUNS_FOLDER, user_path
from labctl.wording import format_estimate, one_line
from protocols.success import describe_success


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default=RUNS_FOLDER, metavar="FOLDER", help="(default: ./runs)"
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    listed, folder = runs(args.folder), user_path(args.folder).absolute()
    if args.json:
        options.print_json({"runs": [run.summary() for run in listed]})
        return 0
    readable = [run for run in listed if run.status != "damaged"]
    shared, rests = differences([run.identity for run in readable])
    print(f"{len(listed)} run{'s' * (len(listed) != 1)} in {folder}")
    if shared:
        print(one_line(f"In all of them: {shared}"))
    own = {run.directory: rest for run, rest in zip(readable, rests, strict=True)}
    for run in listed:
        print("\n" + "\n    ".join(map(one_line, _lines(run, folder, own.get(run.directory, "")))))
    return 0


def _lines(run: ListedRun, folder: Path, settings: str) -> Iterator[str]:
    place = run.directory.name if run.directory == folder else run.directory.relative_to(folder)
    yield f'{place}  "{run.name}"' if run.name else str(place)
    if run.status == "damaged":
        yield f"DAMAGED: {run.reason}"
        return
    if settings:
        yield settings
    count = f"{run.shots} shot{'s' * (run.shots != 1)}"
    if run.status != "complete":
        count = f"{run.status.upper()} at {run.shots} of {run.shots_requested} shots"
    facts = [f"{datetime.fromisoformat(run.created).astimezone():%Y-%m-%d %H:%M}"]
    facts += [*["SIMULATED"] * run.simulated, count]
    if run.success != "none":
        facts.append(describe_success(run.success_rate, run.counted_shots, "success "))
    if (work := format_estimate(run.work_sat_kT, run.work_sat_kT_se)) != "none":
        facts.append(f"work {work} kT")
    yield ", ".join(facts)
    yield from (f"Note: {note.text}" for note in run.notes)
