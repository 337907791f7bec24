"""An NI R Series board, through nifpga."""

import ctypes.util
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from drivers.base import on_failure
from drivers.board import Board, BoardKind
from drivers.clock import Clock
from drivers.errors import DeviceError
from firmware import registers
from firmware.scales import Converters

_RANGE_V = 10.0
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


class BoardSettings(BoardKind):
    """The [board] section of a rig file, for the default kind."""

    kind: Literal["ni"] = "ni"
    resource: str = Field("RIO0", pattern=r"^[!-~]+$", description="the board's name in NI MAX")
    bitfile: Path = Field(description="the .lvbitx compiled for this board")
    clock_hz: float = Field(40e6, gt=0, description="clock of the logic in that bitfile")
    sample_rate_hz: float = Field(2e6, gt=0, description="rate of its converters")

    @property
    def converters(self) -> Converters:
        return Converters(self.sample_rate_hz, _RANGE_V, _RANGE_V)

    @property
    def address(self) -> str:
        return self.resource

    @property
    def lock_name(self) -> str:
        return f"board-{self.resource}"

    @property
    def driver(self) -> type[Board]:
        return NiBoard


class NiBoard(Board):
    """Opens with the logic running and every control at its reset value."""

    settings: BoardSettings

    def __init__(self, settings: BoardSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._session: Any = None
        with on_failure(self._release), self._translated("open"):
            self._connect()
            version = self._version_before_running()
            if version:  # A board that has not run yet may show 0.
                self._check_version(version)
            self._check_registers()
            self._start_safely(run_first=version is None)

    def _get(self, names: Sequence[str]) -> list[int]:
        with self._translated(f"read {names[0]}"):
            return [int(self._register(name).read()) for name in names]

    def _put(self, values: Mapping[str, int]) -> Iterator[int]:
        for name, raw in values.items():
            with self._translated(f"write {name}"):
                self._register(name).write(raw)
            yield self.read(name)

    @property
    def _connected(self) -> bool:
        return self._session is not None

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
        self.identity = {"signature": bitfile.signature}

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
        if version not in registers.LATENCY_CLOCKS_BY_VERSION:
            known = " or ".join(map(str, registers.LATENCY_CLOCKS_BY_VERSION))
            raise DeviceError(
                f"the board runs firmware version {version}, and this software needs version "
                f"{known}: compile board.bitfile from this version's firmware/"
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
        self.identity = {"firmware": str(version), **self.identity}

    def _store(self, words: list[int], keep_alive: Callable[[], object]) -> None:
        with self._translated("take the table"):
            data = self._register("table_data")
            for address in self._addresses(len(words), keep_alive):
                data.write(words[address])

    def _stored(self, count: int, keep_alive: Callable[[], object]) -> list[int]:
        with self._translated("read the table back"):
            readback = self._register("table_readback")
            return [readback.read() for _ in self._addresses(count, keep_alive)]

    def _addresses(self, count: int, keep_alive: Callable[[], object]) -> Iterator[int]:
        """Select each table word in turn. Over USB a long table outlasts the watchdog."""
        selector = self._register("table_address")
        for address in range(count):
            if address % _WORDS_PER_HEARTBEAT == 0:
                keep_alive()
            selector.write(address)
            yield address

    def _register(self, name: str) -> Any:
        if self._session is None:
            raise DeviceError("the board is closed")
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
