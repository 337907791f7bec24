"""Find a protocol by name or path, and read the TOML kind."""

import keyword
import os
import re
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from protocols import steps
from protocols.errors import ProtocolError
from protocols.expressions import FUNCTIONS, names_in
from protocols.keys import fold_keys, suggest, validate
from protocols.parameters import Declaration, parameter_field, parameter_model
from protocols.recipe import Recipe
from protocols.schema import FORMAT, ProtocolFile
from protocols.table import read_table
from protocols.text import MAX_TOML_BYTES, parse_toml, read_text

MAX_PARAMETERS = 100

_BUILTIN = Path(__file__).with_name("builtin")
_RESERVED = {name.lower() for name in (*steps.GIVEN_NAMES, *FUNCTIONS, *keyword.kwlist, "both")}


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load(name_or_path: str | os.PathLike[str]) -> Recipe:
    """A built-in protocol, a TOML protocol (*.toml), or a table file (any other name)."""
    if isinstance(name_or_path, str) and name_or_path.lower() in builtin_names():
        return _builtin(name_or_path.lower())
    path = Path(name_or_path)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an over-long name)
        hint = suggest(path.name, builtin_names())
        if path.suffix or len(path.parts) > 1:
            raise ProtocolError(f"there is no file {path}")
        raise ProtocolError(f"{str(name_or_path)!r} is not a built-in protocol or a file: {hint}")
    # Notepad likes to add .txt.
    if path.name.lower().endswith((".toml", ".toml.txt")):
        return _read_protocol(path)
    return read_table(path)


@cache
def _builtin(name: str) -> Recipe:
    return _read_protocol(_BUILTIN / f"{name}.toml")


def _read_protocol(path: Path) -> Recipe:
    source = read_text(path, MAX_TOML_BYTES)
    keys = parse_toml(source, str(path))
    try:
        keys, base_source = _with_base(keys)
        file = validate(ProtocolFile, keys)
        model = _parameters(file.parameters)
        _refuse_unused(file)
    except ProtocolError as error:
        raise ProtocolError(f"{path}: {error}") from None
    return Recipe(
        name=path.stem,
        description=file.description,
        Parameters=model,
        source=source,
        base_source=base_source,
        make=partial(steps.build, path.stem, file),
    )


def _with_base(keys: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The file's keys laid over those of the built-in that it extends, and that one's text."""
    keys = fold_keys(keys, ProtocolFile)
    _check_format(keys.get("format"))
    base: dict[str, Any] = {}
    base_source = ""
    if "extends" in keys:
        name = str(keys["extends"]).lower()
        if name not in builtin_names():
            hint = suggest(name, builtin_names())
            raise ProtocolError(f"extends = {name!r}: not a built-in protocol: {hint}")
        recipe = _builtin(name)
        base, _ = _with_base(parse_toml(recipe.source, name))
        base_source = "\n".join(filter(None, [recipe.source, recipe.base_source]))
    parameters = _merge_parameters(base.get("parameters", {}), keys.get("parameters", {}))
    return base | keys | {"parameters": parameters}, base_source


def _check_format(version: Any) -> None:
    if not re.fullmatch(r"[1-9]\d{0,5}", str(version)):
        raise ProtocolError(f"a protocol file starts with the line: format = {FORMAT}")
    if int(version) > FORMAT:
        raise ProtocolError(
            f"the file has format {version}, and this labctl reads up to format {FORMAT}; "
            "update labctl"
        )


def _merge_parameters(inherited: dict[str, Any], own: Any) -> dict[str, Any]:
    if not isinstance(own, dict):
        raise ProtocolError("parameters must be a table: write [parameters]")
    if len(own) > MAX_PARAMETERS:
        raise ProtocolError(f"there are {len(own)} parameters; the limit is {MAX_PARAMETERS}")
    merged = dict(inherited)
    inherited_as = {name.lower(): name for name in inherited}
    seen = set()
    for name, entry in own.items():
        if name.lower() in seen:
            raise ProtocolError(f"parameters.{name} is given twice; letter case does not count")
        seen.add(name.lower())
        entry = fold_keys(entry, Declaration) if isinstance(entry, dict) else {"default": entry}
        name = inherited_as.get(name.lower()) or name
        merged[name] = inherited.get(name, {}) | entry
    return merged


def _parameters(entries: dict[str, Any]) -> type[BaseModel]:
    fields = {}
    for name, entry in entries.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            raise ProtocolError(f"parameter {name!r}: use a letter, then letters, digits and _")
        if name.lower() in _RESERVED:
            raise ProtocolError(f"parameters.{name}: this name is reserved; choose another")
        fields[name] = parameter_field(name, validate(Declaration, entry, f"parameters.{name}."))
    return parameter_model(fields)


def _refuse_unused(file: ProtocolFile) -> None:
    """A new parameter that nothing uses is a mistyped or misplaced key, which would do nothing."""
    words = {word for value in file.values() for word in names_in(value)}
    if words - _RESERVED - {name.lower() for name in file.parameters}:
        return  # the slip is in an expression, and building the protocol names it
    inherited = _builtin(file.extends.lower()).Parameters.model_fields if file.extends else {}
    used = [name for name in file.parameters if name.lower() in words]
    for name in file.parameters:
        if name in used or name in inherited:
            continue
        if name.lower() in ProtocolFile.model_fields:
            hint = f"to set the protocol's {name.lower()}, move the line above [parameters]"
        else:
            hint = suggest(name, used) if used else "remove it"
        raise ProtocolError(f"parameters.{name} is used by no expression, so does nothing: {hint}")
