"""Arithmetic in protocol files. Every number is a float, so no expression can run for long."""

import ast
import math
import operator
import re
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

from simpleeval import SimpleEval

from protocols.errors import ProtocolError
from protocols.keys import suggest

MAX_LENGTH = 300

FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": lambda x: float(round(x)),
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.And, ast.Or, ast.Compare, ast.IfExp),
    *(ast.Call, ast.Name, ast.Load, ast.Constant, *_OPERATORS),
)
_TYPOGRAPHY = str.maketrans("−–×\u00a0\n", "--*  ")


def evaluate(value: float | str, names: Mapping[str, float | None], key: str) -> float:
    """A number, or the finite value of an expression. Names match in any letter case.

    A parameter that is off has the value None: it is false in a condition and an error in a sum.
    """
    try:
        result = _evaluate(value, names) if isinstance(value, str) else float(value)
        if math.isfinite(result):
            return result
        cause = f"gives {result}, and must be a finite number"
    except ProtocolError as error:
        cause = str(error)
    except ZeroDivisionError:
        cause = "divides by zero"
    except OverflowError:
        cause = "is too large"
    except (SyntaxError, RecursionError, MemoryError):
        cause = "is not a number or an arithmetic expression"
    except ValueError:
        cause = "has no real value"
    except TypeError as error:
        cause = (
            "uses a parameter that is off; write `... if PARAMETER else ...`"
            if "NoneType" in str(error)
            else "gives a function the wrong number of arguments"
        )
    shown = reprlib.Repr()
    shown.maxstring = 80
    raise ProtocolError(f"{key} = {shown.repr(value)}: {cause}")


def names_in(value: float | str) -> set[str]:
    """The words of an expression, in lower case, even if it does not parse."""
    words = re.findall(r"(?<![\w.])[^\W\d]\w*", value) if isinstance(value, str) else []
    return {word.lower() for word in words}


def _evaluate(text: str, names: Mapping[str, float | None]) -> float:
    if len(text) > MAX_LENGTH:
        raise ProtocolError(f"the limit for an expression is {MAX_LENGTH} characters")
    tree = ast.parse(text.translate(_TYPOGRAPHY).strip().lower(), mode="eval").body
    values = {name.lower(): None if v is None else float(v) for name, v in names.items()}
    called: set[Any] = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.BitXor):
            raise ProtocolError("write a power with **")
        if isinstance(node, ast.Tuple):
            raise ProtocolError("write decimals with a point")
        if not isinstance(node, _SYNTAX) or (node in called and not isinstance(node, ast.Name)):
            raise SyntaxError
        if isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float):
                raise SyntaxError
            node.value = float(node.value)
        elif isinstance(node, ast.Name):
            if node in called and node.id not in FUNCTIONS:
                raise ProtocolError(f"unknown function {node.id!r}: {suggest(node.id, FUNCTIONS)}")
            if node not in called and node.id in ("nan", "inf") and node.id not in values:
                raise ProtocolError("must be a finite number")
            if node not in called and node.id not in values:
                raise ProtocolError(f"unknown name {node.id!r}: {suggest(node.id, names)}")
    evaluator = SimpleEval(operators=_OPERATORS, functions=FUNCTIONS, names=values)
    return float(evaluator.eval(text, previously_parsed=tree))
