"""Protocols in physical units: the model, the built-ins, and the readers of users' files."""

from protocols.errors import ProtocolError
from protocols.files import builtin_names, load
from protocols.keys import explain, fold_keys, suggest, validate
from protocols.model import Operation, Protocol, potential
from protocols.recipe import Recipe

__all__ = [
    "Operation",
    "Protocol",
    "ProtocolError",
    "Recipe",
    "builtin_names",
    "explain",
    "fold_keys",
    "load",
    "potential",
    "suggest",
    "validate",
]
