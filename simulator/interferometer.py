"""The quadrature interferometer: I = i0 + a cos(phase), Q = q0 + b sin(phase + skew).

The phase is 4 pi / wavelength times the deflection, plus a constant.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from firmware.registers import FULL_SCALE
from simulator.settings import SimSettings
from simulator.world_jit import fma, part

EXPANSION_RANGE_RAD = 0.06
"""A cubic follows a fringe this far to within 0.06^4/24 = 5e-7 of its height: 0.01 count."""

Pair = tuple[np.float32, np.float32]
Cubic = tuple[Pair, Pair, Pair, Pair]


class Optics(NamedTuple):
    """Signals are in the board's ADC counts, and lengths in the sigma0 of the start."""

    rad_per_sigma0: float
    i0: float
    q0: float
    a: float
    b: float
    skew_rad: float
    noise_rms: float  # of the detectors and the board's converter together
    converter_rms: float

    @classmethod
    def of(cls, settings: SimSettings) -> Self:
        rad_per_nm = 4 * math.pi / settings.wavelength_nm
        raw_per_v = settings.converters.input_raw_per_v
        a = settings.contrast_v * raw_per_v
        noise_nm = 1e9 * total_noise_m_per_rthz(settings) * math.sqrt(settings.board_rate_hz / 2)
        return cls(
            rad_per_sigma0=rad_per_nm * settings.sigma0_nm,
            i0=settings.i_offset_v * raw_per_v,
            q0=settings.q_offset_v * raw_per_v,
            a=a,
            b=a * settings.iq_gain_ratio,
            skew_rad=settings.iq_skew_rad,
            noise_rms=a * rad_per_nm * noise_nm,
            converter_rms=1e-6 * settings.converter_noise_uv * raw_per_v,
        )


def total_noise_m_per_rthz(settings: SimSettings) -> float:
    """The white noise of the detectors and of a converter at the board's rate, at full light."""
    m_per_v = 1e-9 * settings.wavelength_nm / (4 * math.pi * settings.contrast_v)
    converter_v_per_rthz = (
        1e-6 * settings.converter_noise_uv / math.sqrt(settings.board_rate_hz / 2)
    )
    return math.hypot(settings.noise_m_per_rthz, converter_v_per_rthz * m_per_v)


@part
def expand(optics: Optics, light: float, deflection: float) -> Cubic:
    """Taylor coefficients of (I, Q) in the distance from `deflection`, constant first."""
    k, a, b = optics.rad_per_sigma0, light * optics.a, light * optics.b
    phase = k * deflection
    i, q = a * math.cos(phase), b * math.sin(phase + optics.skew_rad)
    di, dq = -k * a * math.sin(phase), k * b * math.cos(phase + optics.skew_rad)
    return (
        (np.float32(optics.i0 + i), np.float32(optics.q0 + q)),
        (np.float32(di), np.float32(dq)),
        (np.float32(-k * k / 2 * i), np.float32(-k * k / 2 * q)),
        (np.float32(-k * k / 6 * di), np.float32(-k * k / 6 * dq)),
    )


@part
def detect(c: Cubic, distance: np.float32, noise_rms: np.float32, normals: Pair) -> Pair:
    """(I, Q) at `distance` from where the fringe was expanded."""
    # The two halves of the cubic do not wait for each other.
    low = fma(c[1], distance, fma(normals, noise_rms, c[0]))
    return fma(fma(c[3], distance, c[2]), distance * distance, low)


@part
def detect_one(
    c: Cubic, channel: int, distance: np.float32, noise_rms: np.float32, normal: np.float32
) -> np.float32:
    """One channel of `detect`, to the bit, in a form that a loop over samples can vectorise."""
    low = fma(c[1][channel], distance, fma(normal, noise_rms, c[0][channel]))
    return fma(fma(c[3][channel], distance, c[2][channel]), distance * distance, low)


@part
def may_clip(optics: Optics, light: float) -> bool:
    """Whether a signal can reach the end of the board's range. No normal number exceeds 8."""
    highest = max(abs(optics.i0) + light * optics.a, abs(optics.q0) + light * optics.b)
    return highest + 8 * optics.noise_rms >= FULL_SCALE
