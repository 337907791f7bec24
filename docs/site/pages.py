"""MkDocs hooks that make the site's pages from the repository.

Pages keep the paths that they have there, so one link serves both. Whatever they link to comes
along: pictures as they are, and notebooks, source files and folders as pages of their own.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import labctl
from protocols.quantities import QUANTITIES

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_AS_THEY_ARE = (".md", ".png", ".jpg", ".svg", ".pdf")
_RETURNED = (
    "labctl.values.shots.SingleShot",
    "labctl.values.curves.Curves",
    "labctl.catalogue.listing.ListedRun",
    "labctl.sweeping.results.SweepResults",
    "labctl.sweeping.simulation.Simulation",
    "labctl.optimizing.results.SearchResults",
)
_OPTIONS = {"labctl.Calibration": "show_attribute_values: true"}  # which hold the descriptions


def on_config(config: MkDocsConfig) -> None:
    named = {entry for entry in _entries(config.nav) if isinstance(entry, str)}
    if more := [_uri(page) for page in _manual() if _uri(page) not in named]:
        config["nav"] = [*(config.nav or []), {"More": more}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "api.md", content=_reference()))
    waiting, seen = _manual(), set()
    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        if path.suffix == ".md" or path.suffix not in _AS_THEY_ARE:
            content = _with_page_links(_markdown(path), path.parent, waiting)
            files.append(File.generated(config, _uri(path), content=content))
        else:
            files.append(File.generated(config, _uri(path), abs_src_path=str(path)))


def _manual() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def _entries(nav: Any) -> Iterator[Any]:
    for entry in nav.values() if isinstance(nav, dict) else nav:
        yield from _entries(entry) if isinstance(entry, dict | list) else [entry]


def _uri(path: Path) -> str:
    return path.relative_to(ROOT).as_posix() + ".md" * (path.suffix not in _AS_THEY_ARE)


def _with_page_links(text: str, folder: Path, linked: list[Path]) -> str:
    """Adds the files that the text links to to `linked`. MkDocs reports those that are missing."""

    def follow(link: re.Match[str]) -> str:
        if not (path := (folder / link[0]).resolve()).exists():
            return link[0]
        linked.append(path)
        return link[0].rstrip("/") + ".md" * (path.suffix not in _AS_THEY_ARE)

    parts = re.split(r"(^```.*?^```+$)", text, flags=re.DOTALL | re.MULTILINE)
    parts[::2] = [_LINK.sub(follow, prose) for prose in parts[::2]]
    return "".join(parts)


def _markdown(path: Path) -> str:
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if each.is_file())
        return title + "".join(f"- [{name}]({path.name}/{name})\n" for name in names)
    text = path.read_text("utf-8", "replace")
    if path.suffix == ".ipynb":
        cells = (("".join(cell["source"]), cell["cell_type"]) for cell in json.loads(text)["cells"])
        return "\n\n".join(f"```python\n{s}\n```" if kind == "code" else s for s, kind in cells)
    return text if path.suffix == ".md" else f"{title}````{path.suffix[1:]}\n{text}\n````\n"


def _reference() -> str:
    """Every public name, functions first, and then the records that only come back from them."""
    names = sorted(labctl.__all__, key=lambda name: (name == "theory", name[0].isupper(), name))
    entries = [*(f"labctl.{name}" for name in names), *_RETURNED]
    return "\n".join(
        [
            "# Python interface\n",
            "Lengths are in σ0 and energies in kT, unless a name ends in another unit. Results",
            "have these quantities as attributes, each with a standard error ending in `_se`.\n",
            "| For each operation | In the permanent regime | Meaning |\n|---|---|---|",
            *(
                f"| {f'`{q.key}`' * q.by_operation} | `{q.saturated_key}` | {q.description} |"
                for q in QUANTITIES
            ),
            *(f"\n::: {name}\n    options: {{{_OPTIONS.get(name, '')}}}" for name in entries),
        ]
    )
