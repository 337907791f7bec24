"""The agent. labctl sends this file over SSH, and it runs on the board's own Python.

It answers requests on its standard input and output, opens no port and imports only the standard
library. It knows no register: it loads a bitstream, and reads and writes where it is told.
"""

import json
import mmap
import os
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

GREETING = b"labctl agent\n"
HEADER = struct.Struct("<II")
"""A message is the lengths of its two parts, then JSON, then raw bytes."""

_PROGRAMS = "opt/redpitaya/bin"
_SERVICES = ("redpitaya_nginx", "redpitaya_scpi")
_ABANDONED_S = 20


class RefusedError(Exception):
    """Its text is for the operator."""


def pack(content: object, data: bytes = b"") -> bytes:
    text = json.dumps(content, separators=(",", ":")).encode()
    return HEADER.pack(len(text), len(data)) + text + data


def unpack(message: bytes) -> "tuple[dict, bytes]":
    end = HEADER.size + HEADER.unpack_from(message)[0]
    return json.loads(message[HEADER.size : end].decode()), message[end:]


class Linux:
    """The board's operating system. Every file and program is found under `root`."""

    def __init__(self, root: Path) -> None:
        self._root, self._owner = root, root / "run/labctl.pid"
        self._claimed = False

    def claim(self) -> None:
        """One labctl at a time. A link can die unnoticed, so a silent owner loses the board."""
        owner, me = self._text("run/labctl.pid"), str(os.getpid())
        if owner != me and self._claimed:
            raise RefusedError("another labctl has taken it over")
        alive = owner not in ("", me) and (self._root / "proc" / owner).exists()
        if alive and time.time() - self._owner.stat().st_mtime < _ABANDONED_S:
            raise RefusedError(
                "another labctl is using it. If that one has lost its link, wait half a minute"
            )
        if owner != me:
            self._owner.write_text(me)
        self._owner.touch()
        self._claimed = True

    def describe(self) -> dict:
        reserved = self._root / "proc/device-tree/reserved-memory"
        regions = [path.read_bytes() for path in reserved.glob("*/reg")]
        asked = (self._run(_PROGRAMS + name, "-f") for name in ("/profiles", "/monitor"))
        return {
            "model": next((text for failed, text in asked if text and not failed), ""),
            "os": self._text("opt/redpitaya/version.txt"),
            "serial": self._text("sys/class/net/eth0/address"),
            "reserved": [struct.unpack(">II", region) for region in regions if len(region) == 8],
        }

    def configure(self, bitstream: bytes) -> None:
        # The vendor's servers would hang the processor by reaching for logic that has gone.
        for service in _SERVICES:
            self._run("bin/systemctl", "stop", service)
        with tempfile.TemporaryDirectory(dir=str(self._root / "tmp")) as folder:
            path = Path(folder, "labctl.bit.bin")
            path.write_bytes(bitstream)
            failed, text = self._run(_PROGRAMS + "/fpgautil", "-b", str(path))
        state = self._text("sys/class/fpga_manager/fpga0/state")
        if failed or "failed" in text or state != "operating":
            raise RefusedError("its FPGA did not take the bitstream: " + (text or state))

    def words(self, base: int, size: int) -> memoryview:
        """An item is one aligned 32-bit access."""
        return self.memory(base, size).cast("I")

    def memory(self, base: int, size: int) -> memoryview:
        handle = os.open(str(self._root / "dev/mem"), os.O_RDWR | os.O_SYNC)  # so not cached
        try:
            return memoryview(mmap.mmap(handle, size, offset=base))
        finally:
            os.close(handle)

    def _text(self, name: str) -> str:
        try:
            return (self._root / name).read_bytes().decode(errors="replace").strip()
        except OSError:
            return ""

    def _run(self, program: str, *arguments: str) -> "tuple[int, str]":
        try:
            done = subprocess.run(
                [str(self._root / program), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            return 1, str(error)
        return done.returncode, done.stdout.decode(errors="replace").strip()


class Agent:
    def __init__(self, system: Linux) -> None:
        self._system = system
        self._parting = None

    def answer(self, message: bytes) -> bytes:
        request, data = unpack(message)
        try:
            self._system.claim()
            if request["do"] == "describe":
                return pack(self._system.describe())
            if request["do"] == "load":
                self._system.configure(data)
                self._words = self._system.words(*request["registers"])
                self._ring = self._system.memory(*request["ring"])
                self._parting = request["parting"]
                return pack({})
            if request["do"] == "fetch":
                return pack({}, bytes(self._ring[request["start"] : request["stop"]]))
            return pack({"values": self._access(request["steps"])})
        except (RefusedError, OSError) as error:
            return pack({"error": str(error)})

    def leave(self) -> None:
        """Make the writes that zero the drive, unless the board is another's by now."""
        if self._parting:
            with suppress(RefusedError):
                self._system.claim()
                self._access(self._parting)

    def _access(self, steps: list) -> list:
        """A step is [address] to read, or [address, value] to write."""
        values = []
        for step in steps:
            if len(step) == 1:
                values.append(self._words[step[0] // 4])
            else:
                self._words[step[0] // 4] = step[1]
        return values


def serve(system: Linux, requests: IO[bytes], replies: IO[bytes]) -> None:
    """Until the host closes the link, or loses it."""
    agent = Agent(system)
    try:
        reply = GREETING
        while True:
            replies.write(reply)
            replies.flush()
            header = requests.read(HEADER.size)
            if len(header) < HEADER.size:
                return
            size = sum(HEADER.unpack(header))
            body = requests.read(size)
            if len(body) < size:
                return
            reply = agent.answer(header + body)
    finally:
        agent.leave()


if __name__ == "__main__":
    serve(Linux(Path(sys.argv[1])), sys.stdin.buffer, sys.stdout.buffer)
