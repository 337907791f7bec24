"""A page of figures and tables, and the folder that holds it with its PDF, PNG and CSV files."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from labctl.errors import InputError
from labctl.reporting.style import render, stamp
from labctl.reporting.tables import Table
from labctl.storage.layout import STORE
from labctl.storage.replay import is_run

FORMAT = "labctl-report"
FORMAT_VERSION = 1

PAGE = "report.html"
CONTENTS = "contents.json"
_FOLDERS = ("figures", "data")
_OUR_FILE = re.compile(r"(figures|data)/[\w-]+\.(png|pdf|csv)")


@dataclass(frozen=True)
class Block:
    """A heading with any of: text, a figure, a table. File names are ours, never a user's."""

    title: str
    text: str = ""
    table: Table | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    folded: bool = False
    """Shown only when its title is clicked."""
    stressed: str | None = None
    """Cells of the table that read so stand out."""

    @property
    def png_base64(self) -> str:
        pngs = (content for name, content in self.files.items() if name.endswith(".png"))
        return base64.b64encode(next(pngs, b"")).decode("ascii")


@dataclass(frozen=True)
class PageSection:
    title: str
    blocks: Sequence[Block]
    notices: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    notices: Sequence[str]
    """What no reader may miss. They stay in view."""
    sections: Sequence[PageSection]


def figure_files(name: str, figure: Figure, origin: str) -> dict[str, bytes]:
    if origin:
        stamp(figure, origin)
    return {f"figures/{name}.{suffix}": content for suffix, content in render(figure).items()}


def data_file(name: str, table: Table) -> dict[str, bytes]:
    return {f"data/{name}.csv": table.to_csv()}


def check_folder(directory: Path) -> list[str]:
    """Refuse a place where anything but an earlier page is in the way. Returns its files."""
    try:
        resolved = directory.resolve()
        places = (resolved, *resolved.parents)
        if (is_run(resolved) and (resolved / "run.h5").exists()) or any(
            place.name == STORE and (place.parent / "run.h5").exists() for place in places
        ):
            raise InputError(f"{directory} holds a run: give the report a folder of its own")
        existing = next((place for place in places if place.exists()), None)
        if existing is None or not existing.is_dir():
            raise InputError(f"cannot write to {directory}: {existing or 'it'} is not a folder")
        if directory.suffix.lower() in (".html", ".htm"):
            raise InputError(f"{directory} is to be a folder, for the page and its other files")
        if (earlier := _earlier_files(directory / CONTENTS)) is not None:
            return earlier
        for name in (PAGE, CONTENTS, *_FOLDERS):
            if (directory / name).exists():
                raise InputError(
                    f"{directory / name} is not part of a report: choose another folder"
                )
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    return []


def write_page(page: Page, directory: Path) -> Path:
    """An earlier page in the folder is replaced, with its files."""
    blocks = [block for section in page.sections for block in section.blocks]
    files = {name: content for block in blocks for name, content in block.files.items()}
    html = _to_html(page)
    try:
        earlier = check_folder(directory)
        directory.mkdir(parents=True, exist_ok=True)
        # Listed before they are written, so that an interrupted report is still known as ours.
        _list_files(directory, sorted({*earlier, *files}))
        for name in _FOLDERS:
            (directory / name).mkdir(exist_ok=True)
        for name in earlier:
            (directory / name).unlink(missing_ok=True)
        for name, content in files.items():
            (directory / name).write_bytes(content)
        (directory / PAGE).write_text(html, encoding="utf-8", errors="replace")
        _list_files(directory, sorted(files))
    except PermissionError as error:
        raise InputError(
            f"cannot write {error.filename}: {error.strerror}. If it is open, close it; "
            "or choose another folder"
        ) from None
    return directory / PAGE


def _to_html(page: Page) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    return environment.from_string(source).render(
        page=page, written=written, software=version("labctl")
    )


def _list_files(directory: Path, names: list[str]) -> None:
    contents = {"format": FORMAT, "format_version": FORMAT_VERSION, "files": names}
    (directory / CONTENTS).write_text(json.dumps(contents, indent=1), encoding="utf-8")


def _earlier_files(path: Path) -> list[str] | None:
    try:
        contents = json.loads(path.read_bytes())
        if contents["format"] != FORMAT:
            return None
        newer = contents["format_version"] > FORMAT_VERSION
        names = [] if newer else [name for name in contents["files"] if _OUR_FILE.fullmatch(name)]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(
            f"{path.parent} holds a report of format version {contents['format_version']}, and "
            f"this labctl writes version {FORMAT_VERSION}: choose another folder"
        )
    return names
