"""Count the shots of a record, and read them one at a time."""

import itertools
import math
import os
import struct
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from labctl.errors import InputError
from labctl.importing.channels import ChannelChoice, UnknownChannelsError
from labctl.importing.files import TEXT_SUFFIXES, PathName, batches_of, find_files, groups_of
from labctl.importing.hints import find_hint
from labctl.importing.reading import Reading, read_shot
from labctl.importing.shot import DamagedError, Group, PassedOver, RecordedShot, Samples
from labctl.importing.timing import UnknownRateError
from protocols import ProtocolError

# What the format libraries raise on a damaged file.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, struct.error)


class Records:
    """The shots in files or folders, in natural order, read as they are iterated.

    `channels` names the traces ("I=ai0,Q=ai1") or gives each one's role in order ("t_s,I,Q,-").
    `rate_hz` overrules the files' own. `volts_per_count` scales counts that have no scaling.
    """

    def __init__(
        self,
        paths: PathName | Iterable[PathName],
        *,
        channels: str | Mapping[str, str] | None = None,
        rate_hz: float | None = None,
        volts_per_count: float | None = None,
        skip_corrupt: bool = False,
        needs_start: bool = True,
    ) -> None:
        for key, value in (("rate_hz", rate_hz), ("volts_per_count", volts_per_count)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{key} = {value}: must be a finite number greater than 0")
        self.choice, self._skip_corrupt = ChannelChoice.parse(channels), skip_corrupt
        self.files, unread = find_files([paths] if isinstance(paths, str | os.PathLike) else paths)
        self.left_out = {path.name: "it is of another format than the others" for path in unread}
        """The reason for each shot that is not read, by its name. Reading may add to it."""
        self.doubts: dict[str, None] = {}
        """Warnings, each once."""
        self.text = ""
        """What `export_tdms` stored, if anything."""
        self._how = Reading(
            self.choice, rate_hz, volts_per_count, needs_start, self.doubts.setdefault
        )
        with _blaming(str(self.files[0])):
            self._batches = batches_of(self.files, self.choice)
        self._first: RecordedShot | None = None
        self._passed: dict[str, PassedOver] = {}
        self._shots = 0

    @property
    def first(self) -> RecordedShot:
        """Only its first block is kept."""
        return self._first or next(iter(self))

    def __len__(self) -> int:
        """A text file counts as one shot, to save reading it twice."""
        if self.files[0].suffix.lower() in TEXT_SUFFIXES:
            return len(self._batches)
        self._shots = self._shots or sum(1 for _ in self.groups())
        return self._shots

    def __iter__(self) -> Iterator[RecordedShot]:
        return (shot for _, shot in self.numbered())

    def numbered(self, start: int = 0) -> Iterator[tuple[int, RecordedShot]]:
        """Each shot with its place in the files, which shots that are left out have too."""
        found = False
        for number, group in itertools.islice(enumerate(self.groups()), start, None):
            shot = None
            with self.sparing(group.label):
                shot = self._read(group)
            if shot:
                found = True
                yield number, shot
        if not found:
            name, reason = next(iter(self.left_out.items()), (self.files[0], "it holds no samples"))
            raise InputError(f"no shot can be read. {name}: {reason}")
        # Anything under half a shot is taken for settings.
        passed = (p for p in self._passed.values() if p.samples > self.first.samples / 2)
        self.left_out.update((each.label, each.reason) for each in passed)

    def groups(self) -> Generator[Group, None, None]:
        """The shots as the files describe them."""
        for batch in self._batches:
            name = str(next(path for path in batch.values() if path.exists()))
            with self.sparing(name):
                found = False
                for group in groups_of(batch, self.choice, self._skip_corrupt):
                    found = True
                    if isinstance(group, Group):
                        yield group
                    else:
                        self._passed[group.label] = group
                if not found:
                    raise DamagedError("the file holds no samples")

    @contextmanager
    def sparing(self, name: str) -> Iterator[None]:
        """Name what is to blame for an error. With `skip_corrupt`, leave it out and go on."""
        try:
            with _blaming(name):
                yield
        except DamagedError as error:
            if self._skip_corrupt:
                self.left_out[name] = str(error).removeprefix(name).lstrip(":, ")
            elif self._first or "cut short" in str(error):
                raise InputError(f"{error}. To use what is whole, give --skip-corrupt") from error
            else:
                raise

    def _read(self, group: Group) -> RecordedShot:
        try:
            shot = read_shot(group, self._how)
        except (UnknownChannelsError, UnknownRateError) as error:
            if self._first:
                raise DamagedError(str(error)) from None
            raise type(error)(f"{error}. {self._advice(group, error)}") from None
        if not self._first:
            # Without its way to further blocks, which would keep the whole file in memory.
            self._first, self.text = replace(shot, further=lambda: iter(())), group.text
        first = self._first
        if group.text != self.text:
            raise InputError("these files were not exported from the same run; give one at a time")
        # Times printed with few digits give the rate to about a sample in the record.
        is_same_rate = abs(shot.rate_hz / first.rate_hz - 1) < min(1e-3, 0.5 / shot.samples)
        if (shot.channels, shot.x_unit) != (first.channels, first.x_unit) or not is_same_rate:
            raise DamagedError(f"it has {_kind(shot)}, but the first shot has {_kind(first)}")

        def further() -> Iterator[Samples]:
            with _blaming(group.label):
                yield from shot.further()

        return replace(shot, further=further)

    def _advice(self, group: Group, error: InputError) -> str:
        hint = find_hint(group, self.choice)
        if isinstance(error, UnknownRateError):
            return "Give --rate-hz" + (f". Or: {hint}" if hint and "t_" in hint.channels else "")
        return str(hint or "Name them with --channels, such as I=NAME,Q=NAME or x_nm=NAME")


def open_records(paths: PathName | Iterable[PathName], **options: object) -> Records:
    """`Records` whose first shot has been read, so that most mistakes show at once."""
    records = Records(paths, **options)  # type: ignore[arg-type]
    _ = records.first
    return records


def _kind(shot: RecordedShot) -> str:
    unit = f" in {shot.x_unit}" if shot.x_unit else ""
    return f"{', '.join(shot.channels)}{unit} at {shot.rate_hz:.9g} Hz"


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except ProtocolError as error:  # it names its file and line already
        raise DamagedError(str(error)) from None
    except InputError as error:
        if where in str(error):
            raise
        raise type(error)(f"{where}: {error}") from None
    except _DAMAGE as error:
        raise DamagedError(f"{where} cannot be read, and may be damaged: {error}") from error
