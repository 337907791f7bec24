"""The agent as a process of its own, started through SSH, on a board made of files."""

import ast
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from drivers import Board, Daq, DeviceError, RecorderSettings, RedPitayaSettings, WallClock
from firmware.redpitaya import agent, layout
from tests.drivers.redpitaya.server import SshServer
from tests.firmware.redpitaya.bitfiles import bit_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the board's programs are shell scripts")


class FileBoard:
    """Its /dev/mem is a sparse file, and its programs only write a log."""

    def __init__(self, root):
        self.root, self.processes = root, []
        self.put("opt/redpitaya/version.txt", b"# Red Pitaya GNU/Linux\n# Version: 2.07-5f4\n")
        self.put("sys/class/net/eth0/address", b"00:26:32:f0:00:01\n")
        self.put("sys/class/fpga_manager/fpga0/state", b"operating\n")
        self.reserve(32 << 20)
        self.program("opt/redpitaya/bin/monitor", "echo z10_125_v2")
        self.program("opt/redpitaya/bin/fpgautil", f'cp "$2" "{root}/loaded"')
        self.program("bin/systemctl", f'echo "$@" >> "{root}/services"')
        for folder in ("run", "tmp"):
            (root / folder).mkdir()
        self.put("dev/mem", b"")
        os.truncate(root / "dev/mem", layout.REGISTER_BASE + layout.REGISTER_BYTES)
        self.words = np.memmap(root / "dev/mem", np.uint32, offset=layout.REGISTER_BASE)
        for register in layout.MAP.values():
            self.words[register.address // 4] = register.reset

    def put(self, name, content):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(content)

    def program(self, name, script):
        self.put(name, f"#!/bin/sh\n{script}\n".encode())
        (self.root / name).chmod(0o755)

    def reserve(self, size):
        region = np.array([layout.RING_BASE, size], ">u4").tobytes()
        self.put("proc/device-tree/reserved-memory/buffer@1000000/reg", region)

    def register(self, name):
        return self.words[layout.MAP[name].address // 4]

    def __call__(self, channel, words):
        """The command as sent, with no installed package in reach and this folder as its root."""
        assert (words[0], words[-1]) == ("python3", "/")
        command = [sys.executable, "-S", *words[1:-1], str(self.root)]
        with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            self.processes.append(process)
            self.put(f"proc/{process.pid}", b"")

            def feed():
                with suppress(OSError, ValueError), process.stdin:
                    while data := channel.recv(1 << 16):
                        process.stdin.write(data)

            threading.Thread(target=feed, daemon=True).start()
            while data := process.stdout.read(1 << 16):
                channel.sendall(data)
        (self.root / f"proc/{process.pid}").unlink()


@pytest.fixture
def machine(tmp_path):
    machine = FileBoard(tmp_path / "board")
    (tmp_path / "labctl.bit").write_bytes(bit_file(b"abcdefgh"))
    with SshServer(tmp_path, machine) as machine.server:
        settings = RedPitayaSettings(**machine.server.login, bitfile=tmp_path / "labctl.bit")
        machine.open = lambda: Board(settings, WallClock())
        yield machine


def test_it_stops_the_vendors_servers_loads_the_bitstream_and_maps_the_memory(machine):
    with machine.open() as board, Daq(RecorderSettings(), WallClock(), board):
        assert (machine.root / "loaded").read_bytes() == b"dcbahgfe"
        assert "stop redpitaya_nginx" in (machine.root / "services").read_text()
        assert not any((machine.root / "tmp").iterdir())
        assert board.identity["model"] == "STEMlab 125-14 Gen 2"
        board.write("offset", -2)
        assert (machine.register("offset"), machine.register("ring_bits")) == (2**32 - 2, 22)
        with (machine.root / "dev/mem").open("r+b") as memory:
            memory.seek(layout.RING_BASE + 8)
            memory.write(b"a frame!")
        assert board.link.ask("fetch", start=8, stop=16)[1] == b"a frame!"


def test_it_zeroes_the_drive_when_the_host_hangs_up(machine):
    board = machine.open()
    board.enable()
    assert machine.register("enable") == 1
    board.link.release()
    machine.server.settle()
    assert machine.register("enable") == 0


def test_a_killed_agent_is_reported_and_does_not_keep_the_board(machine):
    board = machine.open()
    machine.processes[0].kill()
    machine.server.settle()
    with pytest.raises(DeviceError, match=r"agent on the board has stopped.*") as failure:
        board.close()
    assert "left to the watchdog" in str(failure.value)
    machine.open().close()


def test_a_second_labctl_gets_the_board_only_from_one_that_has_long_been_silent(machine):
    first = machine.open()
    with pytest.raises(DeviceError, match="another labctl is using it"):
        machine.open()
    os.utime(machine.root / "run/labctl.pid", (0, 0))
    with machine.open() as second:
        second.enable()
        with pytest.raises(DeviceError, match="taken it over"):
            first.close()
        machine.processes[0].wait(30)
        assert machine.register("enable") == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.program("opt/redpitaya/bin/monitor", "echo z20_125_4ch"), "model z20_125_4ch"),
        (lambda m: m.put("opt/redpitaya/version.txt", b"# Version: 1.04"), "runs OS 1.04"),
        (lambda m: m.put("opt/redpitaya/version.txt", b""), "not run the Red Pitaya OS"),
        (lambda m: m.reserve(4096), "4096 bytes reserved"),
    ],
)
def test_a_wrong_board_is_refused_by_name_and_left_as_it_is(machine, spoil, message):
    spoil(machine)
    with pytest.raises(DeviceError, match=message):
        machine.open()
    assert not {"loaded", "services"} & {path.name for path in machine.root.iterdir()}


def test_nothing_is_mapped_after_a_failed_load(machine):
    machine.program("opt/redpitaya/bin/fpgautil", "echo BIN FILE loading failed")
    with pytest.raises(DeviceError, match="did not take the bitstream: BIN FILE loading failed"):
        machine.open()
    assert machine.register("ring_bits") == 0


def test_it_is_written_for_the_boards_python_and_opens_no_socket():
    tree = ast.parse(Path(agent.__file__).read_text(encoding="utf-8"), feature_version=(3, 7))
    imported = {n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)}
    imported |= {a.name for n in ast.walk(tree) if isinstance(n, ast.Import) for a in n.names}
    assert imported <= sys.stdlib_module_names - {"socket", "socketserver", "asyncio", "pickle"}
