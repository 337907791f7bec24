"""Check users' keys and values against a pydantic model, and say briefly what is wrong."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from protocols.errors import ProtocolError

Model = TypeVar("Model", bound=BaseModel)

_MOST_MESSAGES = 8


def suggest(key: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown key: the nearest known one, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    folded = key.casefold()[:100]
    # A forgotten or different unit ("tau", "tau_us") is the commonest slip.
    near = [name for name in by_folded if name.rsplit("_", 1)[0] == folded.rsplit("_", 1)[0]]
    near = difflib.get_close_matches(folded, near or by_folded, n=1, cutoff=0 if near else 0.6)
    if near:
        return f"did you mean {by_folded[near[0]]!r}?"
    return f"choose from {', '.join(by_folded.values())}" if by_folded else "there are none"


def fold_keys(data: Mapping[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """Respell keys in the letter case of the model's fields, in nested models and lists too.

    Keys that match no field, or several, stay as they are, for validation to refuse.
    """
    folded: dict[str, Any] = {}
    spelling: dict[str, str] = {}
    for key, value in data.items():
        matches = [name for name in model.model_fields if name.casefold() == str(key).casefold()]
        name = matches[0] if len(matches) == 1 else key
        if name in folded:
            raise ProtocolError(f"{name} is given twice, as {spelling[name]!r} and as {key!r}")
        if inner := _inner_model(model, name):
            if isinstance(value, Mapping):
                value = fold_keys(value, inner)
            elif isinstance(value, list):
                value = [fold_keys(v, inner) if isinstance(v, Mapping) else v for v in value]
        folded[name], spelling[name] = value, key
    return folded


def explain(error: ValidationError, model: type[BaseModel], prefix: str = "") -> list[str]:
    """One short line per problem, naming key, value and cause. `prefix` goes before each key."""
    causes: dict[str, list[str]] = {}
    for problem in error.errors(include_url=False):
        key, owner = _locate(problem["loc"], model)
        key = (prefix + key).rstrip(".")
        if isinstance(inner := problem.get("ctx", {}).get("error"), ProtocolError):
            causes[str(inner)] = []  # a nested `validate` has explained it already
            continue
        if problem["type"] == "extra_forbidden":
            subject = f"unknown key {key!r}"
            cause = suggest(str(problem["loc"][-1]), owner.model_fields)
        elif problem["type"] == "missing":
            subject, cause = key, "this key is required"
        else:
            value = problem["input"]
            subject = key if isinstance(value, Mapping) else f"{key} = {reprlib.repr(value)}"
            cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
            cause = cause.split(", unable to parse")[0].split(" or instance of")[0]
            cause = cause.replace("a valid dictionary", "a table of keys").replace("a valid", "a")
            cause = cause.replace("a integer", "a whole number")
            if problem["type"] == "greater_than" and _can_be_off(owner, problem["loc"][-1]):
                cause += ', or "off"'  # people try 0 for that
        causes.setdefault(subject, []).append(cause)
    # A union reports once for each of its members.
    return [
        ": ".join(filter(None, [subject, ", or ".join(dict.fromkeys(each))]))
        for subject, each in causes.items()
    ]


def validate(model: type[Model], data: Mapping[str, Any], prefix: str = "") -> Model:
    """The model for these values, whatever the keys' case, or a ProtocolError saying why not."""
    try:
        return model.model_validate(fold_keys(data, model))
    except ValidationError as error:
        lines = explain(error, model, prefix)
        if len(lines) > _MOST_MESSAGES:
            lines[_MOST_MESSAGES:] = [f"and {len(lines) - _MOST_MESSAGES} more"]
        raise ProtocolError("\n".join(lines)) from None


def _can_be_off(model: type[BaseModel], name: int | str) -> bool:
    field = model.model_fields.get(str(name))
    extra = field.json_schema_extra if field else None
    return isinstance(extra, dict) and extra.get("optional") is True


def _inner_model(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    """The model held by a field: itself, optional, or in a list."""
    pending = [model.model_fields[name].annotation] if name in model.model_fields else []
    while pending:
        kind = pending.pop()
        if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
            return kind
        pending.extend(get_args(kind))
    return None


def _locate(loc: tuple[int | str, ...], model: type[BaseModel]) -> tuple[str, type[BaseModel]]:
    """A dotted key, with list items counted from 1, and the model that holds its last part."""
    key = ""
    inner: type[BaseModel] | None = model
    for part in loc:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif inner is not None:  # past a plain field, the parts name members of a union
            model, inner = inner, _inner_model(inner, part)
            key += f".{part}"
    return key.lstrip("."), model
