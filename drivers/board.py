"""A feedback board, of whatever kind. All run the logic of firmware/SPEC.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import SupportsIndex

from drivers.base import DeviceKind, KindDriver, on_failure
from drivers.clock import Clock
from drivers.errors import DeviceError
from firmware import registers
from firmware.burst import BurstTable
from firmware.errors import TableError
from firmware.loop import projection_registers
from firmware.program import BoardProgram, one_well_threshold
from firmware.scales import Converters
from firmware.table import Table

_SAFE_ATTEMPTS = 3
_BEATS_PER_WATCHDOG = 8
# The logic acts on a command at its next sample, and shows the effect one sample later.
_SETTLING_SAMPLES = 4


class BoardKind(DeviceKind, ABC):
    """The [board] section of a rig file, and what follows from it before the board is opened."""

    @property
    @abstractmethod
    def converters(self) -> Converters:
        """Their rate and ranges."""


@dataclass(frozen=True)
class BoardStatus:
    """`triggers` counts shots started, `shots` those played to the end. The faults are latched."""

    enabled: bool
    playing: bool
    triggers: int
    shots: int
    tripped: bool
    watchdog: bool


class Board(KindDriver, ABC):
    """`Board(settings, clock)` opens the kind that the settings name, with the drive at 0.

    The methods above `read` are in physical terms, and are all that labctl uses. A kind supplies
    the abstract ones, which reach the registers of firmware/registers.py.
    """

    def __init__(self, settings: BoardKind, clock: Clock) -> None:
        self.settings, self.converters, self._clock = settings, settings.converters, clock
        self._rest_x0, self._beat_at_s = 0, -math.inf
        self._written: dict[str, int] = {}
        self._burst: BurstTable | None = None

    def load(self, program: BoardProgram, on_wait: Callable[[], object] = lambda: None) -> None:
        """Take a program, once the board is safe. `on_wait` may raise to abandon that."""
        self.write_all(program.registers | {"table_length": 0})
        self._rest_x0 = program.registers["rest_x0"]
        self._burst = program.burst
        self.upload(program.burst.whole if program.burst else program.table, on_wait)
        self.set_burst(1)

    def set_burst(self, shots: int) -> None:
        """Play this many shots at each `fire`: one or, if the program has bursts, an even number.

        The board's counters take a burst for one shot.
        """
        if self._burst:
            self.write_all(self._burst.registers(shots))
        elif shots != 1:
            raise ValueError("the board's program has no bursts")

    def centre(self, i_per_v: float, q_per_v: float, offset: float) -> None:
        """Take i_per_v I + q_per_v Q + offset as the position: the sine of the phase from x = 0."""
        self.write_all(projection_registers(self.converters, i_per_v, q_per_v, offset))

    def hold(self, bit: int | None) -> None:
        """Between shots, leave only the well of `bit`. None brings back the resting potential."""
        self.write("rest_x0", self._rest_x0 if bit is None else one_well_threshold(bit))

    def hold_in_prelude(self, bit: int) -> None:
        """From the trigger to the table's start, leave only the well of `bit`."""
        if self._written.get("prelude_x0") != one_well_threshold(bit):
            self.write("prelude_x0", one_well_threshold(bit))

    def inputs_v(self) -> list[float]:
        """I and Q as the board sees them now."""
        return [raw / self.converters.input_raw_per_v for raw in self._get(["live_i", "live_q"])]

    def enable(self) -> None:
        """Clear the latched faults and close the loop. From now on it needs heartbeats."""
        self._beat_at_s = self._clock.now()
        self._command("clear")
        self._settle()
        self.write("enable", 1)
        self._settle()

    def heartbeat(self) -> None:
        """Tell the watchdog that the host is alive."""
        self._beat_at_s = self._clock.now()
        self._command("heartbeat")

    def keep_alive(self) -> None:
        """A heartbeat if one is due. Call it as often as you like."""
        allowed_s = self._written.get("watchdog_samples", 0) / self.converters.sample_rate_hz
        if self._clock.now() - self._beat_at_s >= allowed_s / _BEATS_PER_WATCHDOG:
            self.heartbeat()

    def fire(self, before: BoardStatus | None = None) -> None:
        """Raise the trigger and play one shot. A status that was just read saves asking again."""
        before = before or self.status()
        for refused, reason in [
            (before.tripped, "the excursion limit has tripped"),
            (before.watchdog, "its watchdog has fired"),
            (not before.enabled, "it is not enabled"),
            (before.playing, "a shot is still playing"),
        ]:
            if refused:
                raise DeviceError(f"the board cannot fire: {reason}")
        self._command("fire")
        self._settle()
        if self.read("trigger_count") != (before.triggers + 1) % 2**32:
            raise DeviceError("the board ignored the command to fire")

    def status(self) -> BoardStatus:
        # In this order, so that "not playing" comes with that shot's count and faults.
        names = ["busy", "trigger_count", "shot_count", "faults", "enable"]
        playing, triggers, shots, faults, enabled = self._get(names)
        return BoardStatus(
            enabled=bool(enabled),
            playing=bool(playing),
            triggers=triggers,
            shots=shots,
            tripped=bool(faults & registers.FAULT_EXCURSION),
            watchdog=bool(faults & registers.FAULT_WATCHDOG),
        )

    def make_safe(self) -> None:
        """Zero the drive, abandoning any shot. Settings and table stay, ready for `enable`.

        A board that cannot be reached is not reset: that would stop its watchdog too.
        """
        for remaining in reversed(range(_SAFE_ATTEMPTS)):
            try:
                self._disable()
                return
            except DeviceError as error:
                if not remaining:
                    raise DeviceError(
                        f"the drive could not be zeroed and is left to the watchdog ({error})"
                    ) from error

    def close(self) -> None:
        """Make safe, then release the board even if that failed."""
        if self._connected:
            # Once more if interrupted, because releasing a board leaves the logic driving.
            with on_failure(self._release), on_failure(self._disable):
                self.make_safe()
            self._release()

    def read(self, name: str) -> int:
        """A register's raw value."""
        return self._get(_known([name]))[0]

    def write(self, name: str, raw: SupportsIndex) -> None:
        """Set one control and read it back."""
        self.write_all({name: raw})

    def write_all(self, values: Mapping[str, SupportsIndex]) -> None:
        """Set controls in order, reading each back. If one is out of range, none is written."""
        checked = {name: registers.control(name).check(values[name]) for name in _known([*values])}
        for name in checked:
            self._written.pop(name, None)  # unknown, should the write fail
        for (name, raw), found in zip(checked.items(), self._put(checked), strict=True):
            if found != raw:
                raise DeviceError(f"the board reads back {name} = {found}, not {raw}")
            self._written[name] = raw

    def upload(self, table: Table, on_wait: Callable[[], object] = lambda: None) -> None:
        """Store a compiled table and verify it. A failed upload leaves no table to play."""
        words = [registers.control("table_data").check(word) for word in table.words]
        if len(words) > registers.TABLE_WORDS:
            raise TableError(f"the board holds {registers.TABLE_WORDS} words, not {len(words)}")
        if self.read("busy"):
            raise DeviceError("the board cannot take a table while a shot is playing")
        self.write("table_length", 0)

        def keep_alive() -> None:
            on_wait()
            self.heartbeat()

        if words:
            self.write_all({"table_address": 0, "table_data": words[0]})
            with on_failure(lambda: self.write("table_write", 0)):
                self.write("table_write", 1)
                self._store(words, keep_alive)
            self.write("table_write", 0)
            for address, found in enumerate(self._stored(len(words), keep_alive)):
                if found != words[address]:
                    raise DeviceError(
                        f"word {address} of the board's table reads back as {found:#010x}, "
                        f"not {words[address]:#010x}"
                    )
        self.write_all(table.registers)

    @abstractmethod
    def _get(self, names: Sequence[str]) -> list[int]:
        """Read registers, in order."""

    @abstractmethod
    def _put(self, values: Mapping[str, int]) -> Iterable[int]:
        """Write controls in order, and give what each then reads."""

    @abstractmethod
    def _store(self, words: list[int], keep_alive: Callable[[], object]) -> None:
        """Write each address and its word. A slow link calls `keep_alive` every few words."""

    @abstractmethod
    def _stored(self, count: int, keep_alive: Callable[[], object]) -> Iterable[int]:
        """Read the table's first words back."""

    @property
    @abstractmethod
    def _connected(self) -> bool: ...

    @abstractmethod
    def _release(self) -> None:
        """Let go of the board as it is."""

    def _disable(self) -> None:
        self.write("enable", 0)
        self._settle()
        if drive := self.read("live_drive"):
            raise DeviceError(f"the board still drives {drive} counts")

    def _command(self, name: str) -> None:
        """LabVIEW controls have no write strobe, so a command is a change of value."""
        last = self._written[name] if name in self._written else self.read(name)
        self.write(name, registers.control(name).wrap(last + 1))

    def _settle(self) -> None:
        self._clock.sleep(_SETTLING_SAMPLES / self.converters.sample_rate_hz)


def _known(names: list[str]) -> list[str]:
    if unknown := set(names) - registers.REGISTERS.keys():
        raise ValueError(f"the board has no register {', '.join(sorted(unknown))}")
    return names
