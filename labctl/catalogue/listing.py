"""The runs in a folder, from what each stored about itself. No shot is read."""

import math
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from labctl.catalogue.labels import Identity
from labctl.errors import InputError, RunError
from labctl.paths import RUNS_FOLDER, PathLike, user_path
from labctl.storage import layout
from labctl.storage.glance import glance
from labctl.storage.notes import name_and_notes
from labctl.values.results import Note
from protocols.success import describe_success, success_interval

_DEEPEST = 3


@dataclass(frozen=True, kw_only=True)
class ListedRun:
    """One run in a list.

    Its figures are those that it saved last, which lag behind `shots` while it is unfinished.
    They are NaN if it saved none.
    """

    directory: Path
    status: str
    """One of complete, stopped, failed, running, killed and damaged."""
    reason: str = ""
    """Why it stopped or failed, or what is damaged."""
    created: str = ""
    """When it began, in ISO 8601 form."""
    identity: Identity = field(default=Identity("", "", {}, {}), repr=False)
    notes: tuple[Note, ...] = ()
    simulated: bool = False
    shots: int = 0
    shots_requested: int = 0
    counted_shots: int = 0
    """The shots behind its figures."""
    success_rate: float = math.nan
    """After the last operation. NaN also if the protocol has no target."""
    work_sat_kT: float = math.nan
    work_sat_kT_se: float = math.nan

    @property
    def name(self) -> str:
        """What the user called it, or nothing."""
        return self.identity.name

    @property
    def label(self) -> str:
        """Its name, its protocol and every setting that is not the default."""
        return self.identity.label

    @property
    def success(self) -> str:
        """The success rate with its interval, in words."""
        return describe_success(self.success_rate, self.counted_shots)

    def summary(self) -> dict[str, Any]:
        """Its entry in `labctl runs --json`."""
        low, high = map(float, success_interval(self.success_rate, self.counted_shots))
        entry = {
            **vars(self),
            "directory": str(self.directory),
            "name": self.name,
            "label": self.label,
            "protocol": self.identity.protocol,
            "settings": self.identity.changed,
            "notes": [asdict(note) for note in self.notes],
            "success_rate_low": low,
            "success_rate_high": high,
        }
        del entry["identity"]
        return {key: None if value != value else value for key, value in entry.items()}


def runs(folder: PathLike = RUNS_FOLDER) -> list[ListedRun]:
    """List the runs in a folder and up to three levels below it, oldest first.

    A run that is being taken is not disturbed, and one that cannot be read is listed as damaged.
    """
    path = user_path(folder, "the folder").absolute()
    if not path.is_dir():
        raise InputError(f"there is no folder {path}")
    listed = map(listed_run, run_directories(path))
    return sorted(listed, key=lambda run: (run.created, str(run.directory)))


def listed_run(directory: Path) -> ListedRun:
    try:
        found = glance(directory)
        manifest, saved = found.manifest, found.summary
        name, notes = name_and_notes(manifest, directory)
        protocol = manifest["protocol"]
        judged = any(operation["target"] is not None for operation in protocol["operations"])
        return ListedRun(
            directory=directory,
            status=found.status,
            reason=found.reason,
            created=manifest["created"],
            identity=Identity(
                name, protocol["name"], protocol["parameters"], manifest.get("rig", {})
            ),
            notes=notes,
            simulated=manifest["simulated"],
            shots=found.shots,
            shots_requested=manifest["shots_requested"],
            counted_shots=saved.get("shots", 0),
            success_rate=_number(saved["success_rate"][-1] if saved and judged else None),
            work_sat_kT=_number(saved.get("work_sat_kT")),
            work_sat_kT_se=_number(saved.get("work_sat_kT_se")),
        )
    except (InputError, RunError, OSError, LookupError, TypeError, ValueError) as error:
        return ListedRun(directory=directory, status="damaged", reason=str(error))


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored


def run_directories(folder: Path, depth: int = _DEEPEST) -> Iterator[Path]:
    try:
        entries = {entry.name: entry.is_dir() for entry in os.scandir(folder)}
    except OSError:  # another user's folder, say
        return
    if layout.ENTRY in entries:
        yield folder
    elif depth:
        for name, is_folder in entries.items():
            if is_folder and not name.startswith("."):
                yield from run_directories(folder / name, depth - 1)
