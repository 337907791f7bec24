"""Single shots of other software's files, read again when `Results` is asked for them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from labctl.analysis.shot import ShotAnalyser
from labctl.errors import InputError
from labctl.importing.reader import Records
from labctl.importing.shot import RecordedShot
from labctl.importing.steps import ExportedSteps, ForeignSteps
from labctl.values.shots import SingleShot
from protocols import suggest
from protocols.quantities import QUANTITIES

_COLUMNS = ("success", *(quantity.key for quantity in QUANTITIES))


@dataclass(eq=False)
class ImportedShots:
    """The `ShotReader` of files. Asking for shots in their order reads the files only once."""

    open_records: Callable[[], Records]
    steps: ExportedSteps | ForeignSteps
    simulated: bool
    numbers: frozenset[int]
    """Of the shots that count."""
    _cursor: tuple[int, Iterator[tuple[int, RecordedShot]]] | None = field(default=None, repr=False)

    @cached_property
    def count(self) -> int:
        return max(self.numbers) + 1

    def rows(self, names: Sequence[str]) -> Iterator[tuple[int, Mapping[str, Any]]]:
        if unknown := sorted(set(names) - set(_COLUMNS)):
            raise InputError(f"these shots have no {unknown[0]!r}: {suggest(unknown[0], _COLUMNS)}")
        for number, recorded in self.open_records().numbered():
            if number in self.numbers:
                shot = self._analysed(number, recorded)
                yield number, {name: getattr(shot, name) for name in names}

    def shot(self, number: int) -> SingleShot:
        if number not in self.numbers:
            raise InputError(f"shot {number} was left out: see `left_out`")
        last, shots = self._cursor or (number, iter(()))
        if not last < number <= last + 100:
            shots = self.open_records().numbered(start=number)
        self._cursor = number, shots
        for found, recorded in shots:
            if found == number:
                return self._analysed(number, recorded)
        raise InputError(f"the files no longer hold shot {number}")

    def _analysed(self, number: int, recorded: RecordedShot) -> SingleShot:
        signals, drift = self.steps.signals(number, recorded, self.steps.means(recorded))
        figures, trajectory = self._analyser.analyse(signals, drift)
        return self._analyser.single_shot(number, figures, trajectory, self.simulated)

    @cached_property
    def _analyser(self) -> ShotAnalyser:
        steps = self.steps
        return ShotAnalyser(
            steps.protocol, steps.calibration, steps.layout, steps.mode_filter, every_step=True
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cursor": None}
