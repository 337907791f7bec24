"""Seeded standard normal noise, made in blocks that the compiler vectorises.

Many xoshiro256++ generators (Blackman and Vigna, 2021) step side by side, and every 64 bits become
two normals by the Box-Muller transform. The logarithm, sine and cosine are short series, because
a call into the maths library would stop the loop from being vectorised.

Forty bits set the radius, so the tails are right out to 7 sigma and end at 7.5. Fast-math is off,
even under a caller that uses it, so the values do not depend on how the loops were compiled.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

BLOCK = 256
"""Normals made at a time. Fills of whole blocks join up into one and the same sequence."""

State = NDArray[np.uint64]

_f32, _i32, _u32, _u64 = np.float32, np.int32, np.uint32, np.uint64
_PAIRS = BLOCK // 2
_GENERATORS = _PAIRS // 2  # two words from each while its state is in registers
_STATE_WORDS = 4 * _GENERATORS + _PAIRS  # the generators, then room for one block of bits
_SQRT_HALF_BITS = int(_f32(math.sqrt(0.5)).view(_i32))
_MANTISSA_BITS = 23
_ANGLE_BITS = 22
_CACHE_LINE_BYTES = 64
_FACTORS = 0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35  # the golden ratio's, then MurmurHash3's two
_FOUR_BYTES_RMS = math.sqrt((256**2 - 1) / 3)


def new_state(seed: int | np.random.SeedSequence, *stream: int) -> State:
    """Return a generator's state. Each `stream` path of a seed is an independent generator."""
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    sequence = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *stream))
    state = aligned_zeros(_STATE_WORDS, np.uint64)
    # PCG64 spreads the sequence's 128 bits over all the generators' 256-bit states.
    state[:] = np.random.PCG64(sequence).random_raw(_STATE_WORDS)
    return state


def normals(state: State, count: int) -> NDArray[np.float32]:
    """Return `count` standard normals and advance `state`."""
    out = aligned_zeros(count, np.float32)
    fill(state, out)
    return out


def aligned_zeros(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no wide store straddles two."""
    size_bytes = size * np.dtype(dtype).itemsize
    raw = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size_bytes].view(dtype)


@intrinsic
def multiply_add(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c in float32, as one instruction where the processor has it. For kernels only."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        real = args[0].type
        shape = ir.FunctionType(real, [real] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [real], shape), args)

    return types.float32(types.float32, types.float32, types.float32), emit


@njit(inline="always")
def _rotate_left(word: np.uint64, bits: int) -> np.uint64:
    return (word << _u64(bits)) | (word >> _u64(64 - bits))


@njit(inline="always")
def _cubic(x: np.float32, c0: float, c1: float, c2: float, c3: float) -> np.float32:
    return multiply_add(multiply_add(multiply_add(c3, x, c2), x, c1), x, c0)


@njit(inline="always")
def _minus_log(u: np.float32) -> np.float32:
    """-ln(u) to float32 precision, from u = m 2^e and ln m = 2 atanh((m - 1)/(m + 1))."""
    bits = _f32(u).view(_i32)
    exponent = _i32(_i32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)  # puts m within sqrt(2) of 1
    m = _i32(bits - _i32(exponent << _MANTISSA_BITS)).view(_f32)
    z = (_f32(1) - m) / (_f32(1) + m)
    series = _cubic(z * z, 2.0, 2 / 3, 2 / 5, 2 / 7)
    return multiply_add(z, series, _f32(exponent) * _f32(-math.log(2)))


@njit(inline="always")
def _signed(value: np.float32, bits: np.int32) -> np.float32:
    """Flip the sign of `value` if the top bit of `bits` is set."""
    return _i32(_f32(value).view(_i32) ^ (bits & _i32(-(2**31)))).view(_f32)


@njit(cache=True, nogil=True, fastmath=False, error_model="numpy", forceinline=True)
def normal_pair(high: np.int32, low: np.int32) -> tuple[np.float32, np.float32]:
    """Turn 64 random bits into two independent normals.

    `high` holds a sign and 31 bits of radius; `low` a sign, 9 finer bits of radius and 22 of angle.
    """
    coarse = _f32(_i32(high & (2**31 - 1)))
    fine = _f32(_i32((low >> _ANGLE_BITS) & 511))
    u = multiply_add(coarse, 2.0**-31, multiply_add(fine, 2.0**-40, 2.0**-41))
    scale = np.sqrt(_minus_log(u))  # the radius over sqrt(2)

    # The angle is pi/4 + a, in the first quadrant. The two signs spread it over the circle.
    step = math.pi / 2 / 2**_ANGLE_BITS
    a = multiply_add(_f32(_i32(low & (2**_ANGLE_BITS - 1))), step, step / 2 - math.pi / 4)
    a2 = a * a
    sin = a * _cubic(a2, 1.0, -1 / 6, 1 / 120, -1 / 5040)
    cos = multiply_add(a2, _cubic(a2, -1 / 2, 1 / 24, -1 / 720, 1 / 40320), 1.0)
    return _signed(scale * (cos - sin), high), _signed(scale * (cos + sin), low)


@njit(cache=True, nogil=True, fastmath=False, error_model="numpy")
def fill_blocks(state: State, out: NDArray[np.float32], blocks: int) -> None:
    """`fill` for whole blocks. It checks no size, and allocates nothing."""
    n = _GENERATORS
    # The transform reads 32-bit halves: a loop with no 64-bit value gets twice as many lanes.
    halves = state[4 * n :].view(np.int32)
    for block in range(blocks):
        for i in range(n):
            s0, s1, s2, s3 = state[i], state[n + i], state[2 * n + i], state[3 * n + i]
            for row in range(4, 6):
                state[row * n + i] = _rotate_left(s0 + s3, 23) + s0
                s2 ^= s0
                s3 ^= s1
                s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ (s1 << _u64(17)), _rotate_left(s3, 45)
            state[i], state[n + i], state[2 * n + i], state[3 * n + i] = s0, s1, s2, s3
        for i in range(_PAIRS):
            # An unsigned index needs no test for wrap-around, which would stop the vectoriser.
            at = _u64(block * BLOCK + i)
            out[at], out[at + _u64(_PAIRS)] = normal_pair(halves[i], halves[_PAIRS + i])


@njit(cache=True, nogil=True, fastmath=False)
def fill(state: State, out: NDArray[np.float32]) -> None:
    """Fill the contiguous 1-D array `out` with standard normals, from Python or from a kernel.

    What is left of the last block is thrown away.
    """
    if state.size != _STATE_WORDS:
        raise ValueError("the noise state must come from new_state()")
    blocks, rest = divmod(out.size, BLOCK)
    fill_blocks(state, out, blocks)
    if rest:
        last = np.empty(BLOCK, np.float32)
        fill_blocks(state, last, 1)
        for i in range(rest):
            out[blocks * BLOCK + i] = last[i]


@njit(cache=True, nogil=True, forceinline=True)
def hashed(key: int, index: int) -> np.float32:
    """Noise of unit variance that depends only on the low 32 bits of a key and of an index.

    It has no state, so any part of a sequence can be had in any order. It is the sum of the four
    bytes of a hash: bell-shaped and cheap, but it ends at 3.5 sigma.
    """
    total = _f32(_hashed_bytes(_u32(key), _u32(index)))
    return multiply_add(total, 1 / _FOUR_BYTES_RMS, -510 / _FOUR_BYTES_RMS)


@intrinsic
def _hashed_bytes(_context: Any, key: Any, index: Any) -> Any:
    """Numba would widen each step to 64 bits, which takes three times as long."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word, u32 = args[1], args[1].type
        for factor, shift, salt in zip(
            _FACTORS, (16, 13, 16), (args[0], u32(0), u32(0)), strict=True
        ):
            word = builder.mul(word, u32(factor))
            word = builder.xor(builder.xor(word, builder.lshr(word, u32(shift))), salt)
        for shift, mask in ((8, u32(0x00FF00FF)), (16, u32(0xFFFF))):
            high = builder.lshr(word, u32(shift))
            word = builder.add(builder.and_(word, mask), builder.and_(high, mask))
        return word

    return types.int32(types.uint32, types.uint32), emit
