"""A line-by-line link to a VISA instrument, shared by the bias source and the gauge."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import Field

from drivers.base import Settings, on_failure
from drivers.errors import DeviceError

ATTEMPTS = 3
_DRAIN_TIMEOUT_MS = 50
# Bounds the reading from a device that never stops talking.
_MOST_LINES = 1000


class VisaSettings(Settings):
    """How to reach an instrument. Nothing is ever searched for."""

    resource: str = Field(min_length=1, description="VISA resource, such as GPIB0::24::INSTR")
    visa_library: str = Field("", description='"" for the installed VISA, "@py" for pyvisa-py')
    baud_rate: int = Field(9600, gt=0, description="used on a serial port only")
    timeout_s: float = Field(1.0, ge=0.01, le=60, description="wait for one reply")


class NoReplyError(DeviceError):
    """The reply did not come in time. It may still come."""


class Link:
    """One open resource. `line_end` is the byte that ends a reply, on a serial port or not."""

    def __init__(self, name: str, settings: VisaSettings, *, serial_line_end: str = "\n") -> None:
        import pyvisa

        self.name = f"{name} at {settings.resource}"
        self._timeout_ms = round(1000 * settings.timeout_s)
        self._resource: Any = None
        try:
            # The manager is shared by the whole process, and closing it would close every
            # instrument. So it is left to PyVISA, which closes it at exit.
            manager = pyvisa.ResourceManager(settings.visa_library)
        except (OSError, ValueError, pyvisa.Error) as error:
            which = f" {settings.visa_library!r}" if settings.visa_library else ""
            raise DeviceError(
                f"the {name} needs a VISA library{which}, which was not found: install NI-VISA, "
                "or `pip install pyvisa-py pyserial` for a serial port"
            ) from error
        with on_failure(self.close), self._translated("cannot be opened"):
            self._resource = manager.open_resource(settings.resource)
            self.is_serial = self._resource.interface_type == pyvisa.constants.InterfaceType.asrl
            if self.is_serial:
                self._resource.baud_rate = settings.baud_rate
            self.line_end = serial_line_end if self.is_serial else "\n"
            self._resource.read_termination = self.line_end
            self._resource.timeout = self._timeout_ms

    def send(self, message: str) -> None:
        """Write exactly these characters."""
        with self._translated("cannot be written to"):
            self._open_resource().write_raw(message.encode("ascii"))

    def receive(self, wanted: Callable[[str], object], *, once: bool = False) -> str:
        """Return the first line that is `wanted`. Those before it answer older questions.

        With `once`, only one line is read.
        """
        heard = ""
        for _ in range(1 if once else _MOST_LINES):
            line = self._read_line()
            if line is None:
                break
            if wanted(line):
                return line
            heard = f" (it said {line[:60]!r})"
        raise NoReplyError(
            f"the {self.name} does not answer{heard}: check its power, cable and address"
        )

    def clear(self) -> None:
        """Discard whatever is waiting. On a bus that is a device clear, which keeps settings."""
        if self.is_serial or not self._device_clear():
            self.drain()

    def drain(self) -> None:
        """Read and discard whatever is waiting."""
        with self._translated("cannot be read"):
            self._open_resource().timeout = _DRAIN_TIMEOUT_MS
            try:
                for _ in range(_MOST_LINES):
                    if self._read_line() is None:
                        break
            finally:
                self._resource.timeout = self._timeout_ms

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with self._translated("cannot be closed"):
                resource.close()

    def _device_clear(self) -> bool:
        """False if this VISA backend has none."""
        import pyvisa

        with self._translated("cannot be reached (check its power, cable and address)"):
            try:
                self._open_resource().clear()
            except NotImplementedError:
                return False
            except pyvisa.VisaIOError as error:
                if error.error_code != pyvisa.constants.StatusCode.error_nonsupported_operation:
                    raise
                return False
        return True

    def _read_line(self) -> str | None:
        import pyvisa

        codes = pyvisa.constants.StatusCode
        garbled = (
            codes.error_serial_framing,
            codes.error_serial_overrun,
            codes.error_serial_parity,
        )
        with self._translated("cannot be read"):
            try:
                # Latin-1 decodes anything, such as the noise from a wrong baud rate.
                return str(self._open_resource().read_raw().decode("latin-1").strip("\r\n "))
            except pyvisa.VisaIOError as error:
                if error.error_code == codes.error_timeout:
                    return None
                if error.error_code in garbled:  # as when the port opens in the middle of a byte
                    return ""
                raise

    def _open_resource(self) -> Any:
        if self._resource is None:
            raise DeviceError(f"the {self.name} is closed")
        return self._resource

    @contextmanager
    def _translated(self, complaint: str) -> Iterator[None]:
        import pyvisa

        try:
            yield
        except (pyvisa.Error, OSError, ValueError) as error:  # pyvisa-py raises the last two
            raise DeviceError(f"the {self.name} {complaint}: {error}") from error
