"""The agent at the far end of an SSH connection, through paramiko."""

import logging
import shlex
import socket
from importlib.resources import files
from pathlib import Path
from typing import Any

from drivers.base import on_failure
from drivers.errors import DeviceError
from firmware.redpitaya.agent import GREETING, HEADER

_CHUNK_BYTES = 1 << 20
# Python takes a few seconds to start on the board.
_START_S = 30.0

# paramiko logs with a traceback what it then raises as well.
_log = logging.getLogger(f"{__name__}.paramiko")
_log.propagate = False
_log.addHandler(logging.NullHandler())


class SshConnection:
    """Logs in by key only, to a host whose own key is already known."""

    def __init__(
        self,
        host: str,
        port: int,
        user: str,
        key_file: Path | None,
        known_hosts_file: Path | None,
        timeout_s: float,
    ) -> None:
        import paramiko

        self._client = paramiko.SSHClient()
        self._client.set_log_channel(_log.name)
        self._received = bytearray()
        self._unanswered = 0
        with on_failure(self.close):
            known = known_hosts_file or Path.home() / ".ssh" / "known_hosts"
            self._log_in(host, port, user, key_file, known, timeout_s)
            try:
                self._start_agent(timeout_s)
            except (OSError, EOFError, paramiko.SSHException) as error:
                raise DeviceError(f"the agent did not start: {error}") from error

    def exchange(self, request: bytes, timeout_s: float) -> bytes:
        import paramiko

        self._channel.settimeout(timeout_s)
        try:
            # Half a request cannot be taken back. Closing makes the agent zero the drive.
            with on_failure(self.close):
                self._channel.sendall(request)
                self._unanswered += 1
            # After Ctrl+C, an earlier request's reply comes first.
            while True:
                reply = self._next_reply()
                if not self._unanswered:
                    return reply
        except TimeoutError as error:
            raise ConnectionError(f"no answer came within {timeout_s:g} s") from error
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise ConnectionError(self._why_it_ended()) from error

    def close(self) -> None:
        self._client.close()

    def _log_in(
        self, host: str, port: int, user: str, key_file: Path | None, known: Path, timeout_s: float
    ) -> None:
        import paramiko

        login = f"{'' if port == 22 else f'-p {port} '}{user}@{host}"

        class Refuse(paramiko.MissingHostKeyPolicy):
            def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
                raise DeviceError(
                    f"its host key ({key.fingerprint}) is not in {known}: log in once with "
                    f"`ssh {login}`, and accept the key if it is your board's"
                )

        try:
            if known.exists():
                self._client.load_system_host_keys(str(known))  # this way it is never written
        except (OSError, ValueError, paramiko.hostkeys.InvalidHostKey) as error:
            raise DeviceError(f"{known} is not a readable file of known hosts") from error
        self._client.set_missing_host_key_policy(Refuse())
        try:
            self._client.connect(
                host,
                port,
                user,
                pkey=_private_key(key_file) if key_file else None,
                allow_agent=key_file is None,
                look_for_keys=key_file is None,
                timeout=timeout_s,
            )
        except paramiko.BadHostKeyException as error:
            raise DeviceError(
                f"its host key ({error.key.fingerprint}) differs from the one in {known}. Another "
                "machine may have taken its address. If you rewrote its SD card, delete the old "
                f"key with `ssh-keygen -R {host}`, and log in once with `ssh {login}`"
            ) from error
        except (OSError, EOFError, UnicodeError, paramiko.SSHException) as error:
            transport = self._client.get_transport()
            if isinstance(error, paramiko.AuthenticationException) or (
                transport and transport.is_active() and transport.initial_kex_done
            ):
                raise DeviceError(
                    f"it refused the login as {user}. labctl uses a key, never a password: "
                    f"install yours with `ssh-copy-id {login}`, and check board.key_file"
                ) from error
            raise DeviceError(
                f"it cannot be reached ({error}): check board.host, its cable and its power"
            ) from error

    def _start_agent(self, timeout_s: float) -> None:
        """Its source goes straight into the board's Python, so nothing is installed."""
        source = files("firmware.redpitaya").joinpath("agent.py").read_bytes()
        transport = self._client.get_transport()
        assert transport is not None
        assert isinstance(transport.sock, socket.socket)
        transport.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._channel = transport.open_session(timeout=timeout_s)
        self._channel.settimeout(max(timeout_s, _START_S))
        start = f"import sys; exec(sys.stdin.buffer.read({len(source)}))"
        self._channel.exec_command(shlex.join(["python3", "-I", "-c", start, "/"]))
        try:
            self._channel.sendall(source)
            while GREETING not in self._received:  # the login shell may have spoken first
                self._receive()
        except (OSError, EOFError) as error:
            raise ConnectionError(self._why_it_ended()) from error
        self._received.clear()

    def _next_reply(self) -> bytes:
        while len(self._received) < HEADER.size:
            self._receive()
        size = HEADER.size + sum(HEADER.unpack_from(self._received))
        while len(self._received) < size:
            self._receive()
        reply = bytes(self._received[:size])
        self._received, self._unanswered = self._received[size:], self._unanswered - 1
        return reply

    def _receive(self) -> None:
        if not (chunk := self._channel.recv(_CHUNK_BYTES)):
            raise EOFError
        self._received += chunk

    def _why_it_ended(self) -> str:
        if not self._channel.eof_received:
            return "the connection was lost"
        said = self._channel.recv_stderr(_CHUNK_BYTES) if self._channel.recv_stderr_ready() else b""
        last_line = said.decode(errors="replace").strip().rpartition("\n")[2]
        return f"the agent on the board has stopped{f' ({last_line})' if last_line else ''}"


def _private_key(path: Path) -> Any:
    import paramiko

    try:
        return paramiko.PKey.from_path(path)
    except OSError as error:
        raise DeviceError(f"board.key_file {path} cannot be read: {error.strerror}") from error
    except (TypeError, ValueError, paramiko.SSHException, paramiko.UnknownKeyType) as error:
        raise DeviceError(
            f"board.key_file {path} is no private key, or has a passphrase. For one that has, "
            "load it with `ssh-add` and leave board.key_file out"
        ) from error
