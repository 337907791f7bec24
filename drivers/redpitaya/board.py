"""The Red Pitaya as the feedback board."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from drivers.base import on_failure
from drivers.board import Board, BoardKind
from drivers.clock import Clock
from drivers.errors import DeviceError
from drivers.redpitaya.link import Access, Connection, Link, steps
from drivers.redpitaya.ssh import SshConnection
from firmware import registers
from firmware.errors import SettingError
from firmware.redpitaya import layout
from firmware.redpitaya.bitstream import read_bitstream
from firmware.scales import Converters

MODELS = {
    "z10_125": "STEMlab 125-14",
    "z10_125_v2": "STEMlab 125-14 Gen 2",
    "z10_125_pro_v2": "STEMlab 125-14 PRO Gen 2",
}
"""By the vendor's name for the bitstreams that a board takes."""
OS_VERSIONS = ("2", "3")

_LEAST_RING_BITS = 18
_LOADING_S = 60.0
_WORDS_PER_REQUEST = 1024
_REBUILD = "make board.bitfile again with `labctl firmware build`"


class RedPitayaSettings(BoardKind):
    """The [board] section of a rig file, for the kind "redpitaya"."""

    kind: Literal["redpitaya"] = "redpitaya"
    host: str = Field(pattern=r"^\w[\w.:%-]*$", description="its name or address on the network")
    port: int = Field(22, ge=1, le=65535, description="of its SSH server")
    user: str = Field("root", pattern=r"^\w[\w.-]*$", description="one who may open /dev/mem")
    key_file: Path | None = Field(None, description="private key; by default, as ssh finds one")
    known_hosts_file: Path | None = Field(None, description="by default, that of ssh")
    bitfile: Path = Field(description="the labctl.bit from `labctl firmware build`")
    jumpers: Literal["LV", "HV"] = Field("LV", description="of both inputs: ±1 V or ±20 V")
    timeout_s: float = Field(5.0, gt=0, description="wait for one answer")
    dial: Callable[[], Any] | None = Field(None, exclude=True)
    """A simulated rig gives this `Connection` in place of SSH. No rig file can."""

    @property
    def converters(self) -> Converters:
        ranges_v = layout.INPUT_RANGES_V[self.jumpers], layout.OUTPUT_RANGE_V
        return Converters(layout.SAMPLE_RATE_HZ, *ranges_v)

    @property
    def address(self) -> str:
        return self.host

    @property
    def lock_name(self) -> str:
        return f"board-{self.host}-{self.port}"

    @property
    def driver(self) -> type[Board]:
        return RedPitaya


class RedPitaya(Board):
    """Opening checks the board's model and OS, and then loads the bitstream afresh."""

    settings: RedPitayaSettings
    ring_frames: int

    def __init__(self, settings: RedPitayaSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._name = f"Red Pitaya {settings.host}"
        try:
            bitstream = read_bitstream(settings.bitfile)
            connection = _connect(settings)
        except (SettingError, DeviceError) as error:
            raise DeviceError(f"{self._name}: {error}") from error
        self._link: Link | None = Link(connection, self._name, settings.timeout_s)
        with on_failure(self._release):
            self._load(bitstream)

    @property
    def link(self) -> Link:
        if self._link is None:
            raise DeviceError("the board is closed")
        return self._link

    def _load(self, bitstream: bytes) -> None:
        facts, _ = self.link.ask("describe", extra_s=_LOADING_S)
        model, ring_bits = self._model(facts), self._ring_bits(facts)
        self.ring_frames = 1 << ring_bits
        self.link.ask(
            "load",
            bitstream,
            _LOADING_S,
            registers=(layout.REGISTER_BASE, layout.REGISTER_BYTES),
            ring=(layout.RING_BASE, self.ring_frames * layout.FRAME_BYTES),
            parting=steps([("enable", 0)]),
        )
        top_version, version = self.link.access(["top_version", "version"])
        if top_version != layout.TOP_VERSION or version not in registers.LATENCY_CLOCKS_BY_VERSION:
            raise DeviceError(
                f"{self._name} runs firmware version {version} in top level {top_version:#x}, and "
                f"this software needs {registers.VERSION} in {layout.TOP_VERSION:#x}: {_REBUILD}"
            )
        self.link.access([("ring_bits", ring_bits)])
        self.identity = {
            "model": model,
            "serial": facts["serial"],
            "firmware": str(version),
            "signature": hashlib.sha256(bitstream).hexdigest()[:32].upper(),
        }

    def _model(self, facts: Mapping[str, Any]) -> str:
        found = re.search(r"version:? *((\d+)\.\d+)", facts["os"], re.IGNORECASE)
        if not found:
            raise DeviceError(f"{self.settings.host} does not run the Red Pitaya OS")
        if found[2] not in OS_VERSIONS:
            raise DeviceError(
                f"{self._name} runs OS {found[1]}, and labctl needs "
                f"{' or '.join(f'{major}.x' for major in OS_VERSIONS)}: rewrite its SD card"
            )
        if facts["model"] not in MODELS:
            raise DeviceError(
                f"{self._name} is the model {facts['model'] or '(it does not say)'}, and the "
                f"bitstream fits only a STEMlab 125-14 with the Zynq 7010 ({', '.join(MODELS)})"
            )
        return MODELS[facts["model"]]

    def _ring_bits(self, facts: Mapping[str, Any]) -> int:
        """Writing anywhere else would corrupt the board's OS."""
        size = max((n for base, n in facts["reserved"] if base == layout.RING_BASE), default=0)
        bits = int(size // layout.FRAME_BYTES).bit_length() - 1
        if bits < _LEAST_RING_BITS:
            raise DeviceError(
                f"{self._name} has {size} bytes reserved at {layout.RING_BASE:#010x}, and "
                "recording needs 2 MiB, as in the stock OS from 2.00-18 on"
            )
        return min(bits, layout.MAX_RING_BITS)

    def _get(self, names: Sequence[str]) -> list[int]:
        return self.link.access(names)

    def _put(self, values: Mapping[str, int]) -> list[int]:
        return self.link.access(each for item in values.items() for each in (item, item[0]))

    def _store(self, words: list[int], keep_alive: Callable[[], object]) -> None:
        for addresses in _in_parts(len(words), keep_alive):
            pairs = ((("table_address", at), ("table_data", words[at])) for at in addresses)
            self.link.access(each for pair in pairs for each in pair)

    def _stored(self, count: int, keep_alive: Callable[[], object]) -> Iterator[int]:
        for addresses in _in_parts(count, keep_alive):
            pairs: list[tuple[Access, Access]]
            pairs = [(("table_address", at), "table_readback") for at in addresses]
            yield from self.link.access(each for pair in pairs for each in pair)

    @property
    def _connected(self) -> bool:
        return self._link is not None

    def _release(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.release()


def _connect(settings: RedPitayaSettings) -> Connection:
    if settings.dial:
        return settings.dial()
    return SshConnection(
        settings.host,
        settings.port,
        settings.user,
        settings.key_file,
        settings.known_hosts_file,
        settings.timeout_s,
    )


def _in_parts(count: int, keep_alive: Callable[[], object]) -> Iterator[range]:
    for first in range(0, count, _WORDS_PER_REQUEST):
        keep_alive()
        yield range(first, min(first + _WORDS_PER_REQUEST, count))
