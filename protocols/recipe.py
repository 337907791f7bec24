"""A protocol whose parameters are still open."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from protocols.errors import ProtocolError
from protocols.keys import validate
from protocols.model import Protocol


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What `load` returns.

    `source` is the text of the file, and `base_source` that of the built-in it extends, if any.
    """

    name: str
    description: str
    Parameters: type[BaseModel] = field(repr=False)
    source: str = field(repr=False)
    base_source: str = field(default="", repr=False)
    make: Callable[[dict[str, Any], float, float], Protocol] = field(repr=False)

    def build(self, values: Mapping[str, Any] | None = None, *, f0_hz: float, Q: float) -> Protocol:
        """The protocol for this lever. Values may be strings; those left out take their default."""
        for key, value in (("f0_hz", f0_hz), ("Q", Q)):
            if not (math.isfinite(value) and value > 0):
                raise ProtocolError(f"{key} = {value}: must be a finite number greater than 0")
        try:
            return self.make(validate(self.Parameters, values or {}).model_dump(), f0_hz, Q)
        except ProtocolError as error:
            raise ProtocolError(f"{self.name}: {error}") from None
