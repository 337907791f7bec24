"""Call the compiled Verilog from a Numba kernel, one sample at a time."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from firmware.jit import inlined


@intrinsic
def _call(typing_context: Any, address: Any, handle: Any, adc_i: Any, adc_q: Any) -> Any:
    # A ctypes function would stop the calling kernel from being cached; a plain address does not.
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(function, arguments[1:])

    return numba.int64(numba.int64, numba.int64, numba.int64, numba.int64), emit


@inlined
def hdl_step(address: int, handle: int, adc_i: int, adc_q: int) -> tuple[int, int]:
    """Clock one sample through an `HdlBoard`, given its `link`. Return drive and trigger level."""
    both = _call(address, handle, adc_i, adc_q)
    return both >> 1, both & 1
