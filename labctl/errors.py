"""The two ways in which labctl says no."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input, refused before anything was energised or overwritten. The CLI exits with 2."""


class RunError(RuntimeError):
    """Work that began and could not be finished. The CLI exits with 1."""


def refuse_newer(origin: object, kind: str, version: object, supported: int) -> None:
    """Check this first: a newer file's other contents may make no sense to us."""
    from pydantic import TypeAdapter, ValidationError  # late, as below

    try:
        number = TypeAdapter(int).validate_python(version)  # as the models do, so "2" and 2.0 too
    except ValidationError:
        return
    if number > supported:
        raise InputError(
            f"{origin} is a {kind} of format version {number}, and this labctl reads up to "
            f"version {supported}: upgrade labctl"
        )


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
