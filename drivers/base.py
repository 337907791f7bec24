"""What the four drivers have in common: strict settings, and release on every way out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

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


@contextmanager
def on_failure(clean_up: Callable[[], object]) -> Iterator[None]:
    """Clean up if the block raises anything. The first error explains most, so it wins."""
    try:
        yield
    except BaseException:
        with suppress(Exception):
            clean_up()
        raise
