"""A protocol's declared parameters, and the pydantic model that forms and `--set` derive from."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model

from protocols.errors import ProtocolError
from protocols.keys import validate

_CONFIG = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Declaration(BaseModel):
    """One entry of a protocol file's [parameters]."""

    model_config = _CONFIG

    default: Any
    unit: str = ""
    description: str = ""
    min: float | None = None
    above: float | None = None
    max: float | None = None
    integer: bool = False
    optional: bool = False


def parameter_field(name: str, declared: Declaration) -> tuple[Any, Any]:
    """The (type, Field) pair for `parameter_model`. A parameter that is off has the value None."""
    optional = declared.optional or _is_off(declared.default)
    number: Any = int if declared.integer else float
    kind: Any = Annotated[
        number | None if optional else number,
        Field(ge=_tidy(declared.min), gt=_tidy(declared.above), le=_tidy(declared.max)),
        BeforeValidator(partial(_as_typed, optional=optional)),
    ]
    trial = parameter_model({"default": (kind, ...)})
    default = validate(trial, {"default": declared.default}, f"parameters.{name}.").model_dump()
    return kind, Field(
        default["default"],
        description=declared.description,
        json_schema_extra={"unit": declared.unit, **({"optional": True} if optional else {})},
    )


def parameter_model(fields: Mapping[str, Any]) -> type[BaseModel]:
    for name in fields:
        if hasattr(BaseModel, name) or name.startswith("model_") or name == "Config":
            raise ProtocolError(f"parameters.{name}: this name is reserved; choose another")
    return create_model("Parameters", __config__=_CONFIG, **fields)


def _tidy(bound: float | None) -> float | None:
    return int(bound) if bound is not None and bound.is_integer() and abs(bound) < 1e15 else bound


def _is_off(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in ("off", "none", "null", "false", "")
    return value is None or value is False


def _as_typed(value: Any, *, optional: bool) -> Any:
    """Take a value as a person types it into a form or a command line."""
    if optional and _is_off(value):
        return None
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if not isinstance(value, str):
        return value
    if re.search(r"\d,\d", value):
        raise ValueError("write it with a decimal point and no commas")
    try:
        return float(value.replace("−", "-"))
    except ValueError:
        raise ValueError("must be a number" + (', or "off"' if optional else "")) from None
