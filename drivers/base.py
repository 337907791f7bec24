"""What the drivers have in common: strict settings, and release on every way out."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """One section of a rig file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Driver:
    """A device that `with` closes."""

    identity: dict[str, str]

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class DeviceKind(Settings):
    """The settings of a device of which there are several kinds."""

    kind: str

    @property
    @abstractmethod
    def address(self) -> str:
        """Which device this is, in a word that its user knows."""

    @property
    @abstractmethod
    def lock_name(self) -> str | None:
        """The same for every rig file that means this device. None if another's lock covers it."""

    @property
    @abstractmethod
    def driver(self) -> type["KindDriver"]: ...


class KindDriver(Driver):
    """As with `pathlib.Path`, calling the interface gives an object of the right subclass."""

    def __new__(cls, settings: DeviceKind, *more: Any, **named: Any) -> Any:
        return object.__new__(settings.driver)


@contextmanager
def on_failure(clean_up: Callable[[], object]) -> Iterator[None]:
    """Clean up if the block raises anything. The first error explains most, so it wins."""
    try:
        yield
    except BaseException:
        with suppress(Exception):
            clean_up()
        raise
