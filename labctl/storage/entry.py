"""run.h5, the file that people open, and the results that are copied into it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labctl.errors import InputError
from labctl.storage import events, hdf, layout, parts
from labctl.storage.columns import Column, Dataset

# Rebuilt each time run.h5 is; all else in it is written once, when the run begins.
_DERIVED = ("shots", "results", "events")
RESERVED = (*_DERIVED, "manifest")
RESERVED_IN_RESULTS = ("summary",)


@dataclass(frozen=True)
class EntryHeader:
    """What is fixed when a run begins."""

    manifest: dict[str, Any]
    columns: tuple[Column, ...]
    dataset_names: tuple[str, ...]


def create(
    directory: Path, manifest_json: str, datasets: Mapping[str, Dataset], columns: Sequence[Column]
) -> None:
    """Write the first run.h5. From this moment the directory holds a run."""
    contents = {
        "columns": [asdict(column) | {"dtype": column.dtype.str} for column in columns],
        "datasets": list(datasets),
    }
    with hdf.replacing(directory, layout.ENTRY) as file:
        manifest = file.create_group("manifest")
        hdf.write_json(manifest, "json", manifest_json, "The manifest, exactly")
        hdf.write_json(manifest, "contents", json.dumps(contents), "Columns and datasets, in order")
        hdf.write_tree(manifest, json.loads(manifest_json))
        hdf.write_datasets(file, datasets)
        _describe(file, directory, layout.StoreState(), json.loads(manifest_json), columns)


def rebuild(directory: Path, state: layout.StoreState) -> None:
    """Replace run.h5 by one that shows the first `state.shots` shots, the results and the log."""
    header = read_header(directory)
    with hdf.replacing(directory, layout.ENTRY) as file:
        with hdf.reading(directory / layout.ENTRY) as old:
            file.attrs.update(old.attrs)
            for name in old.keys() - _DERIVED:
                old.copy(name, file)
        _describe(file, directory, state, header.manifest, header.columns)
        # Results can be computed again, so damaged ones must not keep the shots out of run.h5.
        with suppress(*hdf.DAMAGE), hdf.reading(directory / layout.RESULTS) as saved:
            saved.copy("results", file)
        lines = [json.dumps(event, ensure_ascii=False) for event in events.read(directory)]
        text = np.array([hdf.printable(line) for line in lines], dtype=h5py.string_dtype())
        hdf.label(file.create_dataset("events", data=text), "", "The event log, as JSON objects")


def _describe(
    file: h5py.File,
    directory: Path,
    state: layout.StoreState,
    manifest: Mapping[str, Any],
    columns: Sequence[Column],
) -> None:
    file.attrs.update(status=state.status, reason=hdf.printable(state.reason), shots=state.shots)
    if "simulated" in manifest:
        file.attrs["simulated"] = bool(manifest["simulated"])
    spans = parts.spans(directory, state.shots)
    group = file.create_group("shots")
    for column in columns:
        hdf.label(_join(group, column, spans), column.unit, column.description)


def _join(group: h5py.Group, column: Column, spans: Sequence[range]) -> h5py.Dataset:
    """One virtual dataset over all the parts, by relative paths so that the run can be moved."""
    shape = (sum(map(len, spans)), *column.shape)
    if 0 in shape:
        return group.create_dataset(column.name, shape, column.dtype)
    whole = h5py.VirtualLayout(shape, column.dtype)
    for span in spans:
        path, rows = layout.part_name(span.start), (len(span), *column.shape)
        source = h5py.VirtualSource(path, f"shots/{column.name}", rows)
        whole[span.start : span.stop] = source[: len(span)]
    # HDF5 silently gives the fill value for a part that is missing.
    fill = np.nan if column.dtype.kind == "f" else None
    return group.create_virtual_dataset(column.name, whole, fillvalue=fill)


def read_header(directory: Path) -> EntryHeader:
    path = directory / layout.ENTRY
    if not path.is_file():
        cause = f"it has no {layout.ENTRY}" if directory.is_dir() else "there is no such directory"
        if directory.is_file():
            cause = "a run is a directory, and this is a file"
        raise InputError(f"{directory} holds no run: {cause}.")
    try:
        with hdf.reading(path) as file:
            manifest = hdf.read_json(file["manifest/json"])
            contents = hdf.read_json(file["manifest/contents"])
    except hdf.DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a labctl run ({error}).") from error
    columns = tuple(Column(**fields) for fields in contents["columns"])
    return EntryHeader(manifest, columns, tuple(contents["datasets"]))


def write_results(directory: Path, datasets: Mapping[str, Dataset], summary_json: str) -> None:
    with hdf.replacing(directory, layout.RESULTS) as file:
        results = file.create_group("results")
        hdf.write_json(file, "datasets", json.dumps(list(datasets)), "Names of the results")
        hdf.write_datasets(results, datasets)
        summary = results.create_group("summary")
        hdf.write_json(summary, "json", summary_json, "The summary, exactly")
        hdf.write_tree(summary, json.loads(summary_json))


def read_results(directory: Path) -> tuple[dict[str, Dataset], dict[str, Any]]:
    with hdf.reading(directory / layout.RESULTS) as file:
        names = hdf.read_json(file["datasets"])
        datasets = {name: hdf.read_dataset(file["results"][name]) for name in names}
        return datasets, hdf.read_json(file["results/summary/json"])
