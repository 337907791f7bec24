"""A queue of runs, and the file that holds one."""

import itertools
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

import protocols
from labctl.errors import InputError, refuse_newer, translated_errors
from labctl.paths import RUNS_FOLDER, PathLike, user_path
from labctl.recipes import protocol_file
from labctl.rig.config import preset_names
from labctl.sequencer.plan import DEFAULT_SHOTS, Job, Plan, make_plan
from labctl.storage import check_target
from labctl.storage.schema import Keep
from labctl.values.calibration import Calibration
from protocols.text import read_toml

FORMAT_VERSION = 2
MAX_RUNS = 1000


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")

    protocol: str
    shots: int = DEFAULT_SHOTS
    seed: int | None = None
    out: str | None = None
    keep: Annotated[Keep | None, BeforeValidator(_lower)] = None
    calibration: str | None = None
    name: str = ""
    note: str = ""
    set: dict[str, Any] = {}


class _Queue(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: int = Field(FORMAT_VERSION, ge=1)
    rig: str | None = None
    run: list[_Entry] = Field(min_length=1)


def read_queue(path: PathLike) -> list[Job]:
    """A list under `set` stands for one run per value. Paths count from the file's folder."""
    path = user_path(path, "the queue")
    with translated_errors():
        data = read_toml(path)
    with translated_errors(f"{path.name}: "):
        data = protocols.fold_keys(data, _Queue)
        refuse_newer(path.name, "queue", data.get("format_version"), FORMAT_VERSION)
        queue = protocols.validate(_Queue, data)
    every = (job for entry in queue.run for job in _jobs(entry, queue.rig, path.parent))
    jobs = list(itertools.islice(every, MAX_RUNS + 1))
    if len(jobs) > MAX_RUNS:
        raise InputError(f"{path.name}: a queue holds at most {MAX_RUNS} runs")
    return jobs


def write_queue(jobs: Sequence[Job], path: PathLike) -> None:
    """Save jobs for one rig, with absolute paths, so that `read_queue` gives them back."""
    lines = [f"format_version = {FORMAT_VERSION}"]
    if jobs and jobs[0].rig is not None:
        lines.append(f"rig = {_toml(_located(jobs[0].rig, Path.cwd(), preset_names()))}")
    for job in jobs:
        calibration = None if isinstance(job.calibration, Calibration) else job.calibration
        entry = {
            "protocol": _located_protocol(job.protocol, Path.cwd()),
            "name": job.name or None,
            "note": job.note or None,
            "shots": job.shots,
            "seed": job.seed,
            "out": _located(job.out, Path.cwd()),
            "keep": job.keep,
            "calibration": _located(calibration, Path.cwd(), ["nominal"]),
        }
        lines += ["", "[[run]]"]
        lines += [f"{key} = {_toml(value)}" for key, value in entry.items() if value is not None]
        lines += [f"set.{_toml(key)} = {_toml(value)}" for key, value in job.settings.items()]
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")


def check_queue(
    jobs: Sequence[Job], runs_folder: Path = RUNS_FOLDER, begun: Collection[int] = ()
) -> list[Plan]:
    """Refuse now what would otherwise end the queue in the middle of the night.

    The runs whose numbers, from 1, are in `begun` need no plan.
    """
    plans = []
    for number, job in enumerate(jobs, 1):
        try:
            plans += [] if number in begun else [make_plan(job, runs_folder=runs_folder)]
        except InputError as error:
            raise InputError(f"run {number} of the queue: {error}") from None
    folders = [Path(job.out).resolve() for job in jobs if job.out is not None]
    if twice := [folder for folder in folders if folders.count(folder) > 1]:
        raise InputError(f"two runs of the queue would both be stored in {twice[0]}")
    if plans:
        check_target(plans[0].directory, sum(plan.disk_bytes for plan in plans))
    return plans


def _jobs(entry: _Entry, rig: str | None, folder: Path) -> Iterator[Job]:
    settings = dict(_flattened(entry.set))
    scanned = {key: values for key, values in settings.items() if isinstance(values, list)}
    if empty := [key for key, values in scanned.items() if not values]:
        raise InputError(f"the list of values for {empty[0]} is empty")
    out = _located(entry.out, folder)
    job = Job(
        protocol=_located_protocol(entry.protocol, folder) or "",
        shots=entry.shots,
        rig=_located(rig, folder, preset_names()),
        seed=entry.seed,
        name=entry.name,
        note=entry.note,
        keep=entry.keep,
        calibration=_located(entry.calibration, folder, ["nominal"]),
    )
    for values in itertools.product(*scanned.values()):
        point = dict(zip(scanned, values, strict=True))
        name = ",".join(f"{key}={value}" for key, value in point.items())
        yield replace(job, settings=settings | point, out=out and str(Path(out, name)))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `sim.Q = 10` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _located_protocol(protocol: PathLike, folder: Path) -> str | None:
    return _located(protocol, folder) if protocol_file(protocol) else os.fspath(protocol).lower()


def _located(path: PathLike | None, folder: Path, names: Sequence[str] = ()) -> str | None:
    """An absolute path, or one of `names`: in another letter case, only if no file has it."""
    if path is None:
        return None
    name = os.fspath(path)
    located = folder / user_path(path, "a file or folder in the queue")
    if name in names or (name.lower() in names and not located.exists()):
        return name.lower()
    return str(located.absolute())


def _toml(value: Any) -> str:
    """JSON's strings, numbers and booleans are TOML's too."""
    text = json.dumps("off" if value is None else value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")  # the one character that only JSON allows as it is
