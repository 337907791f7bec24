"""The run browser's work on disk: listing a folder, and repeating or reporting its runs."""

import math
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

from labctl.catalogue.labels import Identity, differences
from labctl.catalogue.listing import ListedRun, listed_run, run_directories
from labctl.errors import InputError, RunError
from labctl.recipes import load_recipe
from labctl.rig.config import RigConfig, settable_keys
from labctl.sequencer.plan import Job
from labctl.storage import StoredRun, layout
from labctl.storage.schema import Header
from labctl.wording import format_estimate

COLUMNS = ("Begun", "Name", "Settings", "Rig", "Shots", "Success", "Work (kT)", "Notes")
_GIVE_WAY_S = 0.001
_SETTINGS = COLUMNS.index("Settings")


@dataclass(eq=False)
class Shelved:
    """A run as the browser's table shows, sorts and searches it. Text is made when it is needed."""

    run: ListedRun
    stamp: object
    settings: str = ""
    """Those that tell it from the others."""

    def cell(self, column: int) -> str:
        return (column == _SETTINGS and self.settings) or self._cells[column]

    @cached_property
    def _cells(self) -> tuple[str, ...]:
        run = self.run
        if run.status == "damaged":
            return ("", run.directory.name, run.reason, "", "damaged", "", "", "")
        shots = f"{run.shots} of {run.shots_requested}, {run.status}"
        work = format_estimate(run.work_sat_kT, run.work_sat_kT_se)
        return (
            local_time(run.created),
            run.name,
            run.identity.protocol,
            "simulated" if run.simulated else "real",
            str(run.shots) if run.status == "complete" else shots,
            *("" if text == "none" else text for text in (run.success, work)),
            " ".join(" · ".join(note.text for note in run.notes).split()),
        )

    @cached_property
    def words(self) -> str:
        """Each setting ends in a comma, so that "tau_ms=4," finds 4 and not 40."""
        run, (begun, _, _, rig, *_, notes) = self.run, self._cells
        label = "" if run.status == "damaged" else run.label.replace(")", ",")
        return f"{begun} {rig} {notes} {run.status} {run.directory.name} {label}".casefold()

    def sort_key(self, column: int) -> tuple[bool, float | str]:
        run = self.run
        figures = {"Shots": run.shots, "Success": run.success_rate, "Work (kT)": run.work_sat_kT}
        if (figure := figures.get(COLUMNS[column])) is not None:
            return (False, 0) if math.isnan(figure) else (True, figure)
        return True, self.cell(column).casefold() if column else run.created


@dataclass(frozen=True, eq=False)
class Listing:
    rows: Sequence[Shelved] = ()
    shared: str = ""
    """The settings that all the runs have in common, which their rows leave out."""


class Shelf:
    """Lists a folder again and again, reading only the runs that have changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._rows: dict[Path, Shelved] = {}
        self._listing = Listing()

    def read(self) -> Listing:
        """The same object as before, if nothing has changed."""
        earlier, rows = self._rows, {}
        for directory in run_directories(self.folder):
            stamp, row = _stamp(directory), earlier.get(directory)
            if row is None or row.stamp != stamp or row.run.status == "running":
                row = Shelved(listed_run(directory), stamp, row.settings if row else "")
            elif "words" not in vars(row):
                _ = row.words  # made here, so that the first search does not stall the window
                time.sleep(_GIVE_WAY_S)
            rows[directory] = row
        if rows != earlier:
            shared, sound = self._listing.shared, _sound(rows)
            if sound.keys() != _sound(earlier).keys():  # comparing many runs is slow
                shared, rests = differences([row.run.identity for row in sound.values()])
                for row, rest in zip(sound.values(), rests, strict=True):
                    row.settings = rest
            self._rows, self._listing = rows, Listing([*rows.values()], shared)
        return self._listing


def local_time(text: object, form: str = "%Y-%m-%d %H:%M") -> str:
    try:
        return datetime.fromisoformat(str(text)).astimezone().strftime(form)
    except ValueError:
        return str(text)


def repeat_job(directory: Path, config: RigConfig) -> Job:
    """A run like a stored one, for the rig of `config`: with each setting that now differs."""
    run, identity = StoredRun(directory), listed_run(directory).identity
    header, source = Header.read(run), run.manifest["protocol_file"] or identity.protocol
    lever, parameters = header.calibration, identity.parameters
    now = load_recipe(source).build(parameters, f0_hz=lever.f0_hz, Q=lever.Q)
    if now.fingerprint() != header.protocol.fingerprint():
        raise InputError(f"{source} has changed since that run, so it cannot be repeated")
    was, present = identity.settings, Identity("", "", {}, config.stored()).settings
    settings = {key: value for key, value in parameters.items() if value is not None} | {
        key: was[key]
        for key in settable_keys()
        if key in was and present.get(key, was[key]) != was[key] and not key.startswith("faults.")
    }
    return Job(source, header.shots_requested, settings, keep=header.keep, name=identity.name)


def make_report(directories: Sequence[Path]) -> Path:
    """In a process of its own: drawing it here would take the interpreter from a run."""
    command = [sys.executable, "-P", "-X", "utf8", "-m", "labctl", "report", *map(str, directories)]
    done = subprocess.run(
        command,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    if done.returncode:
        raise RunError(f"no report was made: {done.stderr.rpartition('labctl: ')[2].strip()}")
    return Path(done.stdout.strip().splitlines()[-1])


def _stamp(directory: Path) -> object:
    def of(name: str) -> tuple[int, int] | None:
        try:
            found = (directory / name).stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_size

    return of(layout.STATE), of(layout.NOTES)


def _sound(rows: dict[Path, Shelved]) -> dict[Path, Shelved]:
    return {folder: row for folder, row in rows.items() if row.run.status != "damaged"}
