"""The feedback board, through nifpga. firmware/registers.py says what each register means."""

import ctypes.util
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsIndex

from pydantic import Field

from drivers.base import Driver, Settings, on_failure
from drivers.clock import Clock
from drivers.errors import DeviceError
from firmware import registers
from firmware.errors import TableError

if TYPE_CHECKING:
    from firmware.table import Table

_SAFE_ATTEMPTS = 3
# The logic acts on a command at its next sample, and shows the effect one sample later.
_SETTLING_SAMPLES = 4
_WORDS_PER_HEARTBEAT = 64
# A VI's loops start some time after it is told to run.
_START_UP_POLLS, _START_UP_POLL_S = 50, 0.01
# Both come from a bitfile that was built with implicit enable signals removed.
_RESET_NOT_ALLOWED = (-61211, -61212, -61213)
_NO_DRIVER = (
    "the NI-RIO driver is not installed: get NI R Series Multifunction RIO from ni.com/downloads"
)
_NOT_YET_RUN = -61214
_ADVICE = {
    -63192: "no such board: set board.resource to its name in NI MAX",
    -63106: "it holds another bitfile than board.bitfile",
    -61024: "board.bitfile was compiled for another model of board",
    -63199: "another program is running another bitfile on it: close that program",
    -61141: "another program is using it: close that program",
    -61202: "a LabVIEW VI is using it: stop that VI",
    -61203: "its front panel is running in LabVIEW: stop it there",
    -63036: "it has been removed: check its cable and power",
    -61046: "communication failed: check its cable and power",
    -63195: "its session is no longer valid",
}


class BoardSettings(Settings):
    """The [board] section of a rig file."""

    resource: str = Field("RIO0", pattern=r"^[!-~]+$", description="the board's name in NI MAX")
    bitfile: Path = Field(description="the .lvbitx compiled for this board")
    clock_hz: float = Field(40e6, gt=0, description="clock of the logic in that bitfile")
    sample_rate_hz: float = Field(2e6, gt=0, description="rate of its converters")


@dataclass(frozen=True)
class BoardStatus:
    """`triggers` counts shots started, `shots` those played to the end. The faults are latched."""

    enabled: bool
    playing: bool
    triggers: int
    shots: int
    tripped: bool
    watchdog: bool


class Board(Driver):
    """Opens with the logic running, every control at its reset value and the drive at 0."""

    def __init__(self, settings: BoardSettings, clock: Clock) -> None:
        self.settings = settings
        self._clock = clock
        self._session: Any = None
        with on_failure(self._release), self._translated("open"):
            self._connect()
            version = self._version_before_running()
            if version:  # A board that has not run yet may show 0.
                self._check_version(version)
            self._check_registers()
            self._start_safely(run_first=version is None)

    def read(self, name: str) -> int:
        """A register's raw value."""
        with self._translated(f"read {name}"):
            return int(self._register(name).read())

    def write(self, name: str, raw: SupportsIndex) -> None:
        """Set one control and read it back."""
        self.write_all({name: raw})

    def write_all(self, values: Mapping[str, SupportsIndex]) -> None:
        """Set controls in order, reading each back. If one is out of range, none is written."""
        unknown = values.keys() - registers.REGISTERS.keys()
        if unknown:
            raise ValueError(f"the board has no register {', '.join(sorted(unknown))}")
        checked = {name: registers.control(name).check(raw) for name, raw in values.items()}
        for name, raw in checked.items():
            with self._translated(f"write {name}"):
                self._register(name).write(raw)
            if (found := self.read(name)) != raw:
                raise DeviceError(f"the board reads back {name} = {found}, not {raw}")

    def upload(self, table: "Table", on_wait: Callable[[], object] = lambda: None) -> None:
        """Store a compiled table and verify it. A failed upload leaves no table to play.

        A word takes four register accesses, so a full table is slow over USB. `on_wait` is called
        every few words; it may raise to abandon the upload.
        """
        words = [registers.control("table_data").check(word) for word in table.words]
        if len(words) > registers.TABLE_WORDS:
            raise TableError(f"the board holds {registers.TABLE_WORDS} words, not {len(words)}")
        if self.read("busy"):
            raise DeviceError("the board cannot take a table while a shot is playing")
        self.write("table_length", 0)
        if words:
            self._store(words, on_wait)
            self._verify(words, on_wait)
        self.write_all(table.registers)

    def enable(self) -> None:
        """Clear the latched faults and close the loop. From now on it needs heartbeats."""
        self._command("clear")
        self._settle()
        self.write("enable", 1)
        self._settle()

    def heartbeat(self) -> None:
        """Tell the watchdog that the host is alive."""
        self._command("heartbeat")

    def fire(self) -> None:
        """Raise the trigger and play one shot."""
        before = self.status()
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
        playing = bool(self.read("busy"))
        triggers, shots = self.read("trigger_count"), self.read("shot_count")
        faults = self.read("faults")
        return BoardStatus(
            enabled=bool(self.read("enable")),
            playing=playing,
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
        if self._session is not None:
            # Once more if interrupted, because closing a session leaves the logic driving.
            with on_failure(self._release), on_failure(self._disable):
                self.make_safe()
            self._release()

    def _connect(self) -> None:
        import nifpga

        path = self.settings.bitfile
        if not path.is_file():
            # nifpga looks for its driver only once it has a bitfile, and a new PC lacks both.
            also = "" if ctypes.util.find_library("NiFpga") else f". Also, {_NO_DRIVER}"
            raise DeviceError(
                f"there is no bitfile {path}: compile one, and set board.bitfile{also}"
            )
        try:
            bitfile = nifpga.Bitfile(str(path))
        except (OSError, SyntaxError, AttributeError, TypeError, ValueError) as error:
            raise DeviceError(f"{path} is not a readable .lvbitx bitfile") from error
        self._session = nifpga.Session(bitfile, self.settings.resource, no_run=True)
        self.identity = {"firmware": str(registers.VERSION), "signature": bitfile.signature}

    def _version_before_running(self) -> int | None:
        """None if this bitfile allows no access to its registers until it runs."""
        import nifpga

        found = self._session.registers
        try:
            return int(found["version"].read()) if "version" in found else 0
        except nifpga.ErrorStatus as status:
            if status.get_code() != _NOT_YET_RUN:
                raise
            return None

    def _check_registers(self) -> None:
        found = self._session.registers
        for name, register in registers.REGISTERS.items():
            wanted = register.host_type.replace("Boolean", "Bool")
            if name not in found or str(found[name].datatype) != wanted or len(found[name]) != 1:
                raise DeviceError(
                    f"{self.settings.bitfile.name} has no {register.host_type} register {name}: "
                    "compile it from this version's firmware/"
                )

    def _check_version(self, version: int) -> None:
        if version != registers.VERSION:
            raise DeviceError(
                f"the board runs firmware version {version}, and this software needs version "
                f"{registers.VERSION}: compile board.bitfile from this version's firmware/"
            )

    def _start_safely(self, *, run_first: bool) -> None:
        import nifpga

        if run_first:
            self._session.run()  # with every control at its default, so the drive is 0
        # Before the reset, which might freeze the output of logic that was left running.
        self.write("enable", 0)
        self._settle()
        try:
            self._session.reset()
        except nifpga.ErrorStatus as status:
            if status.get_code() not in _RESET_NOT_ALLOWED:
                raise
        self.write_all({control.name: control.reset for control in registers.CONTROLS})
        if self._session.fpga_vi_state != nifpga.FpgaViState.Running:
            self._session.run()
        self._settle()
        for _ in range(_START_UP_POLLS):
            if version := self.read("version"):
                break
            self._clock.sleep(_START_UP_POLL_S)
        self._check_version(version)

    def _store(self, words: list[int], on_wait: Callable[[], object]) -> None:
        self.write_all({"table_address": 0, "table_data": words[0]})
        with on_failure(lambda: self.write("table_write", 0)), self._translated("take the table"):
            self.write("table_write", 1)
            data = self._register("table_data")
            for address in self._addresses(len(words), on_wait):
                data.write(words[address])
        self.write("table_write", 0)

    def _verify(self, words: list[int], on_wait: Callable[[], object]) -> None:
        with self._translated("read the table back"):
            readback = self._register("table_readback")
            for address in self._addresses(len(words), on_wait):
                if (found := readback.read()) != words[address]:
                    raise DeviceError(
                        f"word {address} of the board's table reads back as {found:#010x}, "
                        f"not {words[address]:#010x}"
                    )

    def _addresses(self, count: int, on_wait: Callable[[], object]) -> Iterator[int]:
        """Select each table word in turn. Over USB a long table outlasts the watchdog."""
        selector = self._register("table_address")
        for address in range(count):
            if address % _WORDS_PER_HEARTBEAT == 0:
                on_wait()
                self.heartbeat()
            selector.write(address)
            yield address

    def _disable(self) -> None:
        self.write("enable", 0)
        self._settle()
        if drive := self.read("live_drive"):
            raise DeviceError(f"the board still drives {drive} counts")

    def _command(self, name: str) -> None:
        """LabVIEW controls have no write strobe, so a command is a change of value."""
        self.write(name, registers.control(name).wrap(self.read(name) + 1))

    def _settle(self) -> None:
        self._clock.sleep(_SETTLING_SAMPLES / self.settings.sample_rate_hz)

    def _register(self, name: str) -> Any:
        if self._session is None:
            raise DeviceError("the board is closed")
        if name not in registers.REGISTERS:
            raise ValueError(f"the board has no register {name}")
        return self._session.registers[name]

    def _release(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with self._translated("close"):
                session.close(reset_if_last_session=False)

    @contextmanager
    def _translated(self, action: str) -> Iterator[None]:
        from nifpga import ErrorStatus
        from nifpga.statuscheckedlibrary import LibraryNotFoundError

        try:
            yield
        except LibraryNotFoundError as error:
            raise DeviceError(_NO_DRIVER) from error
        except ErrorStatus as status:
            code = status.get_code()
            reason = _ADVICE.get(code, status.get_code_string())
            raise DeviceError(
                f"board {self.settings.resource} could not {action}: {reason} (NI-RIO {code})"
            ) from status
