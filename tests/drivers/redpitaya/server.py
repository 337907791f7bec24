"""An SSH server on loopback, with keys of its own making, and what it runs for a login."""

import re
import shlex
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import paramiko
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from firmware.redpitaya import agent
from simulator import SimulatedRig


def new_key(path):
    form = serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH
    path.write_bytes(
        Ed25519PrivateKey.generate().private_bytes(*form, serialization.NoEncryption())
    )
    return paramiko.PKey.from_path(path)


class SshServer(paramiko.ServerInterface):
    """`run(channel, words)` serves each command. Nothing reaches a shell."""

    def __init__(self, folder, run):
        self.run, self.commands = run, []
        self.host_key, self.user_key = new_key(folder / "host"), new_key(folder / "user")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._transports, self._threads = [], []
        port = self._listener.getsockname()[1]
        known = paramiko.HostKeys()
        known.add(f"[127.0.0.1]:{port}", self.host_key.get_name(), self.host_key)
        known.save(folder / "known_hosts")
        self.login = {
            "host": "127.0.0.1",
            "port": port,
            "key_file": folder / "user",
            "known_hosts_file": folder / "known_hosts",
            "dial": None,
        }
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for transport in self._transports:
            transport.close()
        self.settle()

    def settle(self):
        """Wait until every command has ended."""
        for thread in self._threads:
            thread.join(30)

    def check_auth_publickey(self, username, key):
        welcome = username == "root" and key == self.user_key
        return paramiko.AUTH_SUCCESSFUL if welcome else paramiko.AUTH_FAILED

    def get_allowed_auths(self, username):
        return "publickey"

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_exec_request(self, channel, command):
        self.commands.append(shlex.split(command.decode()))
        self._threads.append(threading.Thread(target=self._serve, args=[channel], daemon=True))
        self._threads[-1].start()
        return True

    def _serve(self, channel):
        with suppress(OSError, EOFError):
            try:
                self.run(channel, self.commands[-1])
            finally:
                channel.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                transport = paramiko.Transport(connection)
                transport.add_server_key(self.host_key)
                self._transports.append(transport)
                transport.start_server(threading.Event(), self)


class SimulatedShell:
    """Runs the agent on a simulated board. `mishap` strikes once `strikes()` is true.

    The host waits for a reply whenever the agent works, so the two never touch the world at once.
    """

    def __init__(self, board=None):
        self.board, self.mishap, self.strikes = board, None, lambda: False

    def __call__(self, channel, words):
        self._channel, requests = channel, channel.makefile("rb")
        source = requests.read(int(re.search(r"read\((\d+)\)", words[-2])[1]))
        assert source == Path(agent.__file__).read_bytes()
        channel.sendall(b"Welcome to Ubuntu\n")
        self._gone = False
        try:
            agent.serve(self, self._until_closed(requests), self)
        finally:
            if self.mishap == "cut":
                channel.transport.close()

    def __getattr__(self, name):
        return getattr(self.board, name)

    def claim(self):
        if self._gone:  # so the agent cannot zero the drive
            raise agent.RefusedError

    def write(self, reply):
        if self.mishap and self.strikes():
            self._gone = self.mishap != "cut"
            if self.mishap == "silent":
                self._channel.recv(1)
            raise EOFError
        self._channel.sendall(reply)

    def flush(self):
        pass

    def _until_closed(self, requests):
        """Once the host has hung up it goes on alone, and the agent must keep off the world."""
        shell = self

        class Requests:
            def read(self, size):
                data = requests.read(size)
                shell._gone |= len(data) < size
                return data

        return Requests()


@contextmanager
def through_ssh(folder):
    """Within this block, a simulated Red Pitaya is reached through a real SSH server."""
    shell, direct = SimulatedShell(), SimulatedRig.connections.fget
    with SshServer(folder, shell) as server:

        def connections(sim):
            shell.board, found = sim.board, direct(sim)
            return found | {"board": found["board"] | server.login}

        with mock.patch.object(SimulatedRig, "connections", property(connections)):
            yield server
