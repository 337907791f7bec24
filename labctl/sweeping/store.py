"""The folder of a sweep or a search. A file appears whole or not at all, whenever it is killed."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from labctl.errors import InputError, refuse_newer
from labctl.storage.layout import publish

RESULTS_CSV = "results.csv"
RESULTS_JSON = "results.json"
_POINTS = "points"


class Study(NamedTuple):
    """A kind of folder. Its definition, its lock and its draft are named after it."""

    name: str
    version: int

    @property
    def head(self) -> dict[str, Any]:
        return {"format": f"labctl-{self.name}", "format_version": self.version}


SWEEP = Study("sweep", 2)


class Store:
    """Made by `open_store`, which holds the lock."""

    def __init__(self, study: Study, directory: Path, seed: int) -> None:
        self.directory, self.seed = directory, seed
        self._draft = directory / f"{study.name}.tmp"

    def load(self, index: int, seed: int) -> dict[str, Any] | None:
        """A finished point. One that is damaged, or is another's, counts as not done."""
        point = self.read_json(_point_name(index))
        return point if isinstance(point, dict) and point.get("seed") == seed else None

    def save(self, index: int, point: dict[str, Any]) -> None:
        (self.directory / _POINTS).mkdir(exist_ok=True)
        self.write_json(_point_name(index), point)

    def read_json(self, name: str) -> Any:
        """None if the file is missing or damaged."""
        try:
            return json.loads((self.directory / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def write_json(self, name: str, data: Any) -> None:
        self.write(name, json.dumps(data, indent=1, allow_nan=False).encode("ascii"))

    def write(self, name: str, content: bytes) -> None:
        self._draft.write_bytes(content)
        publish(self._draft, self.directory / name)


@contextmanager
def open_store(
    study: Study, directory: Path, definition: dict[str, Any], seed: int | None
) -> Iterator[Store]:
    """Begin the study, or take it up again. With no seed, it keeps the one it has or draws one."""
    path = directory / f"{study.name}.json"
    try:
        _refuse_foreign(study, path)
        directory.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_suffix(".lock"), thread_local=False)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{directory} is in use by another labctl") from None
    except OSError as error:
        raise InputError(f"cannot keep a {study.name} in {directory}: {error.strerror}") from None
    try:
        if path.exists():
            stored = _read_definition(study, path)
            wanted = definition | ({} if seed is None else {"seed": seed})
            _refuse_changes(study, directory, stored, wanted)
            store = Store(study, directory, stored["seed"])
        else:
            store = Store(study, directory, secrets.randbits(31) if seed is None else seed)
            store.write_json(path.name, study.head | {"seed": store.seed} | definition)
        yield store
    finally:
        lock.release()


def _point_name(index: int) -> str:
    return f"{_POINTS}/{index:05d}.json"


def _refuse_foreign(study: Study, definition: Path) -> None:
    directory, own = definition.parent, (f"{study.name}.lock", f"{study.name}.tmp")
    if definition.exists():
        _read_definition(study, definition)
    elif directory.exists() and any(path.name not in own for path in directory.iterdir()):
        raise InputError(
            f"{directory} holds other files than a {study.name}'s: choose a new folder"
        )


def _read_definition(study: Study, path: Path) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        ours = stored["format"] == study.head["format"] and isinstance(
            stored["format_version"], int
        )
    except (ValueError, KeyError, TypeError):
        ours = False
    if ours:
        refuse_newer(path, study.name, stored["format_version"], study.version)
    if not (ours and isinstance(stored.get("seed"), int)):
        raise InputError(f"{path} is damaged, or is not a labctl {study.name}: choose a new folder")
    return stored


def _refuse_changes(
    study: Study, directory: Path, stored: dict[str, Any], wanted: dict[str, Any]
) -> None:
    # The fingerprint follows from the rest, so it is to blame only if nothing else is.
    for key in sorted(wanted, key=lambda key: key == "fingerprint"):
        # Points are stored by number, so the order of the scanned keys counts.
        was, now = (json.dumps(each.get(key), sort_keys=key != "scan") for each in (stored, wanted))
        if was != now:
            change = f"its {key} was {was[:200]} and is now {now[:200]}"
            raise InputError(
                f"{directory} holds a different {study.name}: "
                f"{'the protocol has changed' if key == 'fingerprint' else change}. "
                "Repeat the same command to continue it, or choose a new folder"
            )
