"""Compilation for the world's kernels, and the few instructions that Numba does not offer."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

from firmware.jit import SOURCE_DIGEST

_Function = TypeVar("_Function", bound=Callable[..., Any])

COMPILED_MODULES = (
    "cantilever",
    "capture",
    "closed_loop",
    "interferometer",
    "noise",
    "settings",
    "surroundings",
    "trace",
    "world_jit",
)
"""Every module of this package whose code or constants end up inside a kernel of the world."""

_DIGEST = hashlib.sha256(
    SOURCE_DIGEST.encode()
    + b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in COMPILED_MODULES)
).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """Compile `function`, with a cache that goes stale when any of its sources changes.

    Numba watches only the function's own file, but it names the cache after the function.
    """
    function.__qualname__ += f"_{_DIGEST}"
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def part(function: _Function) -> _Function:
    """Compile `function` for kernels only; leaving out its Python wrapper shortens the build."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it.

    Fast-math would fuse too, but might choose differently in the emulator's and the HDL's kernels,
    whose records must be identical.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        kind = ir.FunctionType(real, [real] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [real], kind), arguments
        )

    return (a(a, b, c), emit) if a == b == c else None


@intrinsic
def to_int16(typing_context: Any, counts: Any) -> Any:
    """What a 16-bit converter makes of float32 `counts`: the nearest code, clipped, as an int64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, real, word = arguments[0], ir.FloatType(), ir.IntType(32)
        for inside, rail in ((">", real(-32768)), ("<", real(32767))):
            value = builder.select(builder.fcmp_ordered(inside, value, rail), value, rail)
        nearest = builder.module.declare_intrinsic(
            "llvm.lrint", [word, real], ir.FunctionType(word, [real])
        )
        return builder.sext(builder.call(nearest, [value]), ir.IntType(64))

    return numba.int64(numba.float32), emit
