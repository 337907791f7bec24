"""The run browser's work on disk: listing a folder, and repeating or reporting its runs."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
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


@dataclass(frozen=True, eq=False)
class Shelved:
    """A run as the browser's table shows, sorts and searches it."""

    run: ListedRun
    cells: tuple[str, ...]
    words: str

    def sort_key(self, column: int) -> tuple[bool, float | str]:
        run = self.run
        value = {0: run.created, 4: run.shots, 5: run.success_rate, 6: run.work_sat_kT}.get(
            column, self.cells[column].casefold()
        )
        return (True, value) if value == value else (False, 0)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Listing:
    rows: Sequence[Shelved] = ()
    shared: str = ""
    """The settings that all the runs have in common, which their rows leave out."""


class Shelf:
    """Lists a folder again and again, reading only the runs that have changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known: dict[Path, tuple[object, ListedRun, tuple[str, ...], str]] = {}
        self._listing = Listing()
        self._compared: tuple[str, dict[Path, str]] = ("", {})

    def read(self) -> Listing:
        """The same object as before, if nothing has changed."""
        known, changed = {}, False
        for directory in run_directories(self.folder):
            stamp, entry = _stamp(directory), self._known.get(directory)
            if entry is None or entry[0] != stamp or entry[1].status == "running":
                run, changed = listed_run(directory), True
                entry = (stamp, run, cells := _cells(run), _words(run, cells))
            known[directory] = entry
        if changed or known.keys() != self._known.keys():
            shared, settings = self._compare([run for _, run, _, _ in known.values()])
            rows = [
                Shelved(run, (*cells[:2], settings.get(folder) or cells[2], *cells[3:]), words)
                for folder, (_, run, cells, words) in known.items()
            ]
            self._listing = Listing(rows, shared)
        self._known = known
        return self._listing

    def _compare(self, runs: Sequence[ListedRun]) -> tuple[str, dict[Path, str]]:
        """Slow for many runs, but needed only when one comes or goes."""
        sound = {run.directory: run.identity for run in runs if run.status != "damaged"}
        if sound.keys() != self._compared[1].keys():
            shared, rests = differences([*sound.values()])
            self._compared = shared, dict(zip(sound, rests, strict=True))
        return self._compared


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


def _cells(run: ListedRun) -> tuple[str, ...]:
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


def _words(run: ListedRun, cells: Sequence[str]) -> str:
    """Ends in a comma, so that "tau_ms=4," finds 4 and not 40."""
    label = "" if run.status == "damaged" else run.label.replace(")", ",")
    return f"{cells[0]} {cells[3]} {cells[7]} {run.status} {run.directory.name} {label}".casefold()
