"""What labctl sees in a record, whether or not it can analyse it yet."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.importing.channels import UnknownChannelsError
from labctl.importing.files import PathName
from labctl.importing.hints import Hint, find_hint, peek
from labctl.importing.reader import Records
from labctl.importing.shot import Group, RecordedShot, Samples
from labctl.importing.timing import UnknownRateError

_MOST_CHANNELS = 16


@dataclass(frozen=True)
class SeenChannel:
    name: str
    role: str | None
    unit: str
    values: Samples | None = field(repr=False)
    """Its first samples as they are stored, or None if it holds no numbers."""


@dataclass
class FileSighting:
    """`first` is the first shot, if that can be read as things stand or by following `hint`."""

    files: int
    label: str = ""
    shots: int = 0
    channels: list[SeenChannel] = field(default_factory=list)
    first: RecordedShot | None = None
    hint: Hint | None = None
    needs_rate: bool = False
    problem: str = ""
    records: Records | None = None


def inspect_files(paths: Sequence[PathName], **options: Any) -> FileSighting:
    """Reads every shot, so that a gap in the last one shows too. `options` are `Records`'s."""
    records = Records(paths, **options)
    seen = FileSighting(len(records.files))
    try:
        try:
            _look(seen, records)
        except (UnknownChannelsError, UnknownRateError):
            with closing(records.groups()) as groups:
                seen.hint = find_hint(next(groups), records.choice)
            if not seen.hint or "UNIT" in seen.hint.channels:
                raise
            options["channels"] = seen.hint.channels
            _look(seen, records := Records(paths, **options))
    except InputError as error:
        seen.problem, seen.needs_rate = str(error), isinstance(error, UnknownRateError)
        if not seen.label:
            raise
        with suppress(InputError):
            seen.shots = len(records)
    return seen


def _look(seen: FileSighting, records: Records) -> None:
    with closing(records.groups()) as groups:
        if group := next(groups, None):
            with records.sparing(group.label):
                seen.label, seen.channels = group.label, _channels(group, records)
    seen.records, seen.first, seen.shots = records, records.first, sum(1 for _ in records)


def _channels(group: Group, records: Records) -> list[SeenChannel]:
    roles = dict(
        enumerate(role if role == "t" else None for role in records.choice.roles(group.traces))
    )
    with suppress(InputError):
        found = records.choice.assign(group.traces)
        roles |= dict.fromkeys(found.axes.values(), "t") if not found.axis_is_a_guess else {}
        roles |= {place: role for role, place in found.signals.items()}
    return [
        SeenChannel(
            trace.name or f"channel {place + 1}",
            roles[place],
            records.choice.units.get(roles[place] or "") or trace.unit,
            peek(group, place),
        )
        for place, trace in enumerate(group.traces[:_MOST_CHANNELS])
    ]


def draw(seen: FileSighting, path: Path) -> None:
    """The first shot, one panel to a channel. No file is replaced."""
    # Matplotlib takes half a second to import, which only a picture need pay.
    from matplotlib.figure import Figure

    first = seen.first
    if first:
        rows = list(zip(first.channels, first.scaled(), strict=True))
        labels = [f"{role} ({(first.x_unit or '?') if role == 'x' else 'V'})" for role, _ in rows]
    else:
        rows = [(each.name, each.values) for each in seen.channels if each.values is not None]
        labels = [name for name, _ in rows]
    figure = Figure(figsize=(8, 1 + 1.7 * max(len(rows), 1)), dpi=120, layout="constrained")
    panels = figure.subplots(max(len(rows), 1), sharex=True, squeeze=False)[:, 0]
    for panel, label, (_, values) in zip(panels, labels, rows, strict=False):
        places = np.arange(values.size)
        panel.plot(
            (first.start_s + places / first.rate_hz) * 1e3 if first else places, values, lw=0.6
        )
        panel.set_ylabel(label, parse_math=False)
        panel.grid(alpha=0.25)
    panels[0].set_title(seen.label, parse_math=False)
    panels[-1].set_xlabel("Time in the file (ms)" if first else "Sample")
    try:
        with path.open("xb") as file:
            figure.savefig(file, format=path.suffix[1:].lower())
    except FileExistsError:
        raise InputError(f"{path} already exists; choose another name") from None
