"""A sweep's folder. A file appears whole or not at all, so a sweep may be killed at any moment."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from labctl.errors import InputError, refuse_newer
from labctl.storage.layout import publish

FORMAT = "labctl-sweep"
FORMAT_VERSION = 2

DEFINITION = "sweep.json"
RESULTS_CSV = "results.csv"
RESULTS_JSON = "results.json"
_POINTS = "points"
_LOCK = "sweep.lock"
_DRAFT = "sweep.tmp"


class Store:
    """Made by `open_store`, which holds the lock."""

    def __init__(self, directory: Path, seed: int) -> None:
        self.directory, self.seed = directory, seed

    def load(self, index: int, seed: int) -> dict[str, Any] | None:
        """A finished point. One that is damaged, or is another's, counts as not done."""
        try:
            point = json.loads((self.directory / _point_name(index)).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return point if isinstance(point, dict) and point.get("seed") == seed else None

    def save(self, index: int, point: dict[str, Any]) -> None:
        (self.directory / _POINTS).mkdir(exist_ok=True)
        self.write_json(_point_name(index), point)

    def write_json(self, name: str, data: Any) -> None:
        self.write(name, json.dumps(data, indent=1, allow_nan=False).encode("ascii"))

    def write(self, name: str, content: bytes) -> None:
        (self.directory / _DRAFT).write_bytes(content)
        publish(self.directory / _DRAFT, self.directory / name)


@contextmanager
def open_store(directory: Path, definition: dict[str, Any], seed: int | None) -> Iterator[Store]:
    """Begin the sweep, or take it up again. With no seed, it keeps the one it has or draws one."""
    try:
        _refuse_foreign(directory)
        directory.mkdir(parents=True, exist_ok=True)
        lock = FileLock(directory / _LOCK, thread_local=False)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{directory} is in use by another labctl") from None
    except OSError as error:
        raise InputError(f"cannot keep a sweep in {directory}: {error.strerror}") from None
    try:
        if (directory / DEFINITION).exists():
            stored = _read_definition(directory / DEFINITION)
            _refuse_changes(
                directory, stored, definition | ({} if seed is None else {"seed": seed})
            )
            store = Store(directory, stored["seed"])
        else:
            store = Store(directory, secrets.randbits(31) if seed is None else seed)
            head = {"format": FORMAT, "format_version": FORMAT_VERSION, "seed": store.seed}
            store.write_json(DEFINITION, head | definition)
        yield store
    finally:
        lock.release()


def _point_name(index: int) -> str:
    return f"{_POINTS}/{index:05d}.json"


def _refuse_foreign(directory: Path) -> None:
    if (directory / DEFINITION).exists():
        _read_definition(directory / DEFINITION)
    elif directory.exists() and any(p.name not in (_LOCK, _DRAFT) for p in directory.iterdir()):
        raise InputError(f"{directory} holds other files than a sweep's: choose a new folder")


def _read_definition(path: Path) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        ours = stored["format"] == FORMAT and isinstance(stored["format_version"], int)
    except (ValueError, KeyError, TypeError):
        ours = False
    if ours:
        refuse_newer(path, "sweep", stored["format_version"], FORMAT_VERSION)
    if not (ours and isinstance(stored.get("seed"), int)):
        raise InputError(f"{path} is damaged, or is not a labctl sweep: choose a new folder")
    return stored


def _refuse_changes(directory: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    # The fingerprint follows from the rest, so it is to blame only if nothing else is.
    for key in sorted(wanted, key=lambda key: key == "fingerprint"):
        # Points are stored by number, so the order of the scanned keys counts.
        was, now = (json.dumps(each.get(key), sort_keys=key != "scan") for each in (stored, wanted))
        if was != now:
            change = f"its {key} was {was[:200]} and is now {now[:200]}"
            raise InputError(
                f"{directory} holds a different sweep: "
                f"{'the protocol has changed' if key == 'fingerprint' else change}. "
                "Repeat the same command to continue it, or choose a new folder"
            )
