"""The parts of the world's kernels, and the few instructions that Numba does not offer."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_Function = TypeVar("_Function", bound=Callable[..., Any])


def part(function: _Function, **options: Any) -> _Function:
    """Compile `function` for kernels only. It may not allocate.

    Leaving out its Python wrapper shortens the build, and counting no references speeds the loop.
    """
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


def inlined_part(function: _Function) -> _Function:
    """A `part` that is called for every sample, and must not cost a call."""
    return part(function, forceinline=True)


Packed: TypeAlias = Any
"""Two float64 that stay in one register. A loop would take a tuple apart at every turn."""


class _PackedType(numba.types.Type):
    dtype = numba.float64


@register_model(_PackedType)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), 2))


_PACKED, _PAIR = _PackedType("packed"), numba.types.UniTuple(numba.float64, 2)


@intrinsic
def packed(typing_context: Any, pair: Any) -> Any:
    return _PACKED(_PAIR), lambda context, builder, _, arguments: _to_vector(builder, *arguments)


@intrinsic
def unpacked(typing_context: Any, value: Any) -> Any:
    return _PAIR(_PACKED), lambda context, builder, _, arguments: _to_pair(builder, *arguments)


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it. Any may be a pair, or packed.

    A pair (the two modes, or I and Q) shares a register, which halves the work of the closed loop.
    Fast-math would fuse too, but might choose differently in the emulator's and the HDL's kernels,
    whose records must be identical.
    """
    if len({getattr(kind, "dtype", kind) for kind in (a, b, c)}) != 1:
        return None
    pairs = (kind for kind in (a, b, c) if isinstance(kind, numba.types.UniTuple))
    result = _PACKED if _PACKED in (a, b, c) else next(pairs, a)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        paired = hasattr(result, "dtype")
        values = [_to_vector(builder, value) for value in arguments] if paired else arguments
        kind = values[0].type
        real: Any = getattr(result, "dtype", result)
        name = f"llvm.fmuladd.{'v2' if paired else ''}f{real.bitwidth}"
        function = builder.module.declare_intrinsic(name, (), ir.FunctionType(kind, [kind] * 3))
        value = builder.call(function, values)
        return _to_pair(builder, value) if paired and result != _PACKED else value

    return result(a, b, c), emit


@intrinsic
def to_int16(typing_context: Any, counts: Any) -> Any:
    """What a 16-bit converter makes of a float32: the nearest code, clipped."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), real = arguments, ir.FloatType()
        for inside, rail in ((">", real(-32768.0)), ("<", real(32767.0))):
            value = builder.select(builder.fcmp_ordered(inside, value, rail), value, rail)
        # A float32 this large has no fraction, so the sum is rounded and its low bits are the code.
        bits = builder.bitcast(builder.fadd(value, real(1.5 * 2**23)), ir.IntType(32))
        return builder.trunc(bits, ir.IntType(16))

    return numba.int16(numba.float32), emit


@intrinsic
def nearest(typing_context: Any, value: Any) -> Any:
    """The int64 nearest to a float32: `to_int16` without its clipping, in one instruction."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.FloatType()])
        function = builder.module.declare_intrinsic("llvm.llrint.i64.f32", (), kind)
        return builder.call(function, arguments)

    return numba.int64(numba.float32), emit


def _to_vector(builder: Any, value: Any) -> Any:
    """A pair as a vector; a single number goes into both lanes."""
    if isinstance(value.type, ir.VectorType):
        return value
    paired = isinstance(value.type, ir.ArrayType)
    lanes = [builder.extract_value(value, lane) if paired else value for lane in range(2)]
    vector = ir.VectorType(lanes[0].type, 2)(ir.Undefined)
    for lane, number in enumerate(lanes):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _to_pair(builder: Any, vector: Any) -> Any:
    lanes = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(2)]
    return cgutils.pack_array(builder, lanes)
