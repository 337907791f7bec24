"""Seeded standard normal noise, made in blocks that the compiler vectorises.

`LANES` xoshiro256++ generators (Blackman and Vigna, 2021) step side by side, and each 64-bit word
becomes two normals by the Box-Muller transform. The logarithm, sine and cosine are short series,
because a call into the maths library would stop the loop from being vectorised.

Forty bits set the radius, so the tails are right out to 7.5 sigma. Only correctly rounded
operations are used, with no fast-math, so the values do not depend on the vector width.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

LANES = 128
BLOCK = 2 * LANES
"""Normals made at a time. Fills of whole blocks join up into one and the same sequence."""

State = NDArray[np.uint64]

_f32, _i32, _u64 = np.float32, np.int32, np.uint64
_SQRT_HALF_BITS = int(_f32(math.sqrt(0.5)).view(_i32))
_MANTISSA_BITS = 23
_ANGLE_BITS = 22


def new_state(seed: int | np.random.SeedSequence, *stream: int) -> State:
    """Return a generator's state. Each `stream` path of a seed is an independent generator."""
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    sequence = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *stream))
    # PCG64 spreads the sequence's 128 bits over all the lanes' 256-bit states.
    return np.random.PCG64(sequence).random_raw(4 * LANES)


def normals(state: State, count: int) -> NDArray[np.float32]:
    """Return `count` standard normals and advance `state`."""
    out = np.empty(count, np.float32)
    fill(state, out)
    return out


@njit(inline="always")
def _rotate_left(word: np.uint64, bits: int) -> np.uint64:
    return (word << _u64(bits)) | (word >> _u64(64 - bits))


@njit(inline="always")
def _minus_log(u: np.float32) -> np.float32:
    """-ln(u) to float32 precision, from u = m 2^e and ln m = 2 atanh((m - 1)/(m + 1))."""
    bits = _f32(u).view(_i32)
    exponent = _i32(_i32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)  # puts m within sqrt(2) of 1
    m = _i32(bits - _i32(exponent << _MANTISSA_BITS)).view(_f32)
    z = (_f32(1) - m) / (_f32(1) + m)
    z2 = z * z
    series = _f32(2) + z2 * (_f32(2 / 3) + z2 * (_f32(2 / 5) + z2 * _f32(2 / 7)))
    return z * series - _f32(exponent) * _f32(math.log(2))


@njit(inline="always")
def _signed(value: np.float32, bits: np.int32) -> np.float32:
    """Flip the sign of `value` if the top bit of `bits` is set."""
    return _i32(_f32(value).view(_i32) ^ (bits & _i32(-(2**31)))).view(_f32)


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def normal_pair(word: np.uint64) -> tuple[np.float32, np.float32]:
    """Turn 64 random bits into two independent normals.

    From the top: 31 bits of radius, one sign; one sign, 9 finer bits of radius, 22 of angle. The
    halves are taken apart because few processors convert vectors of 64-bit integers to floats.
    """
    high, low = _i32(word >> _u64(32)), _i32(word)
    coarse = _f32(_i32((word >> _u64(33)) & _u64(2**31 - 1)))
    fine = _f32(_i32((low >> _ANGLE_BITS) & 511))
    u = coarse * _f32(2.0**-31) + (fine + _f32(0.5)) * _f32(2.0**-40)
    # The radius over sqrt(2); abs() lets the compiler drop its check for a negative root.
    scale = np.sqrt(abs(_minus_log(u)))

    # The angle is pi/4 + a, in the first quadrant. The two signs spread it over the circle.
    steps = _f32(_i32(low & (2**_ANGLE_BITS - 1))) - _f32(2 ** (_ANGLE_BITS - 1) - 0.5)
    a = steps * _f32(math.pi / 2 / 2**_ANGLE_BITS)
    a2 = a * a
    sin = a + a * a2 * (_f32(-1 / 6) + a2 * (_f32(1 / 120) + a2 * _f32(-1 / 5040)))
    cos = _f32(1) + a2 * (
        _f32(-1 / 2) + a2 * (_f32(1 / 24) + a2 * (_f32(-1 / 720) + a2 * _f32(1 / 40320)))
    )
    return _signed(scale * (cos - sin), _i32(high << 31)), _signed(scale * (cos + sin), low)


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_blocks(state: State, out: NDArray[np.float32], blocks: int) -> None:
    words = np.empty(LANES, np.uint64)
    for block in range(blocks):
        for lane in range(LANES):
            s0, s1 = state[lane], state[LANES + lane]
            s2, s3 = state[2 * LANES + lane], state[3 * LANES + lane]
            words[lane] = _rotate_left(s0 + s3, 23) + s0
            s2 ^= s0
            s3 ^= s1
            state[lane] = s0 ^ s3
            state[LANES + lane] = s1 ^ s2
            state[2 * LANES + lane] = s2 ^ (s1 << _u64(17))
            state[3 * LANES + lane] = _rotate_left(s3, 45)
        # An unsigned index needs no test for wrap-around, which would stop the vectoriser.
        start = _u64(block * BLOCK)
        for lane in range(LANES):
            at = start + _u64(lane)
            out[at], out[at + _u64(LANES)] = normal_pair(words[lane])


@njit(cache=True, nogil=True)
def fill(state: State, out: NDArray[np.float32]) -> None:
    """Fill the contiguous 1-D array `out` with standard normals, from Python or from a kernel.

    What is left of the last block is thrown away.
    """
    if state.size != 4 * LANES:
        raise ValueError("the noise state must come from new_state()")
    blocks, rest = divmod(out.size, BLOCK)
    _fill_blocks(state, out, blocks)
    if rest:
        last = np.empty(BLOCK, np.float32)
        _fill_blocks(state, last, 1)
        for i in range(rest):
            out[blocks * BLOCK + i] = last[i]
