"""Numba compilation with a cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHARED_SOURCES = ("jit.py", "registers.py", "ports.py", "pieces.py", "fast.py", "link.py")

SOURCE_DIGEST = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED_SOURCES)
).hexdigest()[:12]
"""Changes with any file that a kernel in another file may have inlined or taken constants from."""


def kernel(function: _Function) -> _Function:
    """Compile and cache `function`.

    Numba watches only the function's own file. It names the cache after the function, though,
    so a digest in that name makes it watch the others too.
    """
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    return numba.njit(cache=True, nogil=True)(function)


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
