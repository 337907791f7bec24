"""Numba compilation with a cache that cannot go stale."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
# Imports at the top of a file, whose names may run on in brackets. Parsing would slow the start.
_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile and cache `function`, which then runs without the GIL. `options` go to Numba.

    Numba watches only the function's own file. It names the cache after the function, though,
    so a digest in that name makes it watch every file that code or constants may come from.
    """
    files = sources(Path(function.__code__.co_filename))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)


def sources(file: Path, root: Path = _ROOT) -> list[Path]:
    """`file`, and every module under `root` that it imports, directly or through others."""
    reached, waiting = set(), {file}
    while waiting:
        reached.add(path := waiting.pop())
        for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
            place = root.joinpath(*module.split("."))
            inside = [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else []
            files = {candidate.with_suffix(".py") for candidate in (place, *inside)}
            waiting |= {found for found in files - reached if found.is_file()}
    return sorted(reached)


def inlined(function: _Function) -> _Function:
    """Compile `function` into the body of each kernel that calls it."""
    return numba.njit(forceinline=True, nogil=True)(function)


@intrinsic
def rarely(typing_context: Any, condition: Any) -> Any:
    """Return `condition`, and have it compiled as a branch rather than a conditional move.

    The processor runs ahead through a predicted branch, but must wait for a conditional move.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit, bit])
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return numba.boolean(numba.boolean), emit
