"""The two ways in which labctl says no."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input, refused before anything was energised or overwritten. The CLI exits with 2."""


class RunError(RuntimeError):
    """Work that began and could not be finished. The CLI exits with 1."""


@contextmanager
def translated_errors(prefix: str = "") -> Iterator[None]:
    """Raise the lower packages' errors as the two above, which are all that scripts need know."""
    # Imported here because the storage process needs this module and must start fast.
    from drivers import DeviceError
    from firmware.errors import HdlError, SettingError, TableError
    from protocols import ProtocolError

    try:
        yield
    except (ProtocolError, SettingError, TableError) as error:
        raise InputError(f"{prefix}{error}") from None
    except (DeviceError, HdlError) as error:
        raise RunError(f"{prefix}{error}") from error
