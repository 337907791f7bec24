"""The calibration record: every constant that turns volts into sigma0 and kT."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from labctl.values.views import Viewable

FORMAT_VERSION = 2

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Ellipse(BaseModel):
    """The interferometer's contrasts: I = i0 + a cos(phase), Q = q0 + b sin(phase + skew)."""

    model_config = _STRICT

    i0_v: float
    q0_v: float
    a_v: PositiveFloat
    b_v: PositiveFloat
    skew_rad: float = Field(gt=-1.5, lt=1.5)

    def sine_form(self, zero_rad: float) -> tuple[float, float, float]:
        """sin(phase - zero_rad) is the first times I, plus the second times Q, plus the third."""
        offset, per_i, per_q = self.linear_form(zero_rad)
        return per_i.imag, per_q.imag, offset.imag

    def phasor(self, i_v: ArrayLike, q_v: ArrayLike) -> NDArray[np.complex128]:
        """exp(i phase), whose length is 1 while the light is as it was at calibration."""
        cos = (np.asarray(i_v) - self.i0_v) / self.a_v
        skewed = (np.asarray(q_v) - self.q0_v) / self.b_v
        return cos + 1j * ((skewed - cos * math.sin(self.skew_rad)) / math.cos(self.skew_rad))

    def worst_contrast(self, i_v: ArrayLike, q_v: ArrayLike) -> float:
        """The fringe contrast furthest from calibration's, as a share of it; 1 with no samples."""
        radius = np.append(np.abs(self.phasor(i_v, q_v)), 1.0)
        return float(radius[np.argmax(np.abs(radius - 1))])

    def linear_form(self, zero_rad: float) -> tuple[complex, complex, complex]:
        """(offset, per_i, per_q), where exp(i (phase - zero)) = offset + per_i I + per_q Q."""
        offset, with_i, with_q = self.phasor([0, 1, 0], [0, 0, 1]) * np.exp(-1j * zero_rad)
        return offset, with_i - offset, with_q - offset


class Readout(BaseModel):
    """A channel that holds x itself: where x = 0 lies on it, and sigma0, both in its `unit`."""

    model_config = _STRICT

    unit: Literal["nm", "V", "sigma0", ""] = Field(description="Empty if the record stated none")
    zero: float
    sigma0: PositiveFloat


@dataclass(frozen=True)
class Drift:
    """The constants that move during a run, as they stood for one shot."""

    zero_rad: float
    sigma0_nm: float
    Q: float


class Calibration(BaseModel, Viewable):
    """The constants of one rig at one bias. `errors` holds standard errors by field name."""

    model_config = _STRICT

    format_version: int = FORMAT_VERSION
    created: AwareDatetime
    simulated: bool
    method: Literal["measured", "nominal", "recorded"] = Field(
        description="Measured on a rig, read off its settings, or fitted to a thermal record"
    )
    unknown: tuple[str, ...] = Field(
        (), description="The constants that a record could not give. Their values are stand-ins"
    )
    readout: Readout | None = Field(None, description="The channel of a thermal record of x")
    bias_v: float
    pressure_mbar: PositiveFloat | None = None
    wavelength_nm: PositiveFloat
    ellipse: Ellipse
    zero_rad: float = Field(description="Interferometer phase at x = 0")
    f0_hz: PositiveFloat
    Q: PositiveFloat
    sigma0_nm: PositiveFloat
    noise_m_per_rthz: NonNegativeFloat = Field(description="One-sided white detection noise")
    x1_per_volt: float = Field(description="Shift of the well, in sigma0, per volt of the DAC")
    delay_us: NonNegativeFloat = Field(description="Mean delay from a crossing to the force")
    force_lag_us: float = Field(
        0.0, description="The part of that delay that comes after the drive is recorded"
    )
    output_lag_us: float = Field(
        description="Mean lag of a played ramp behind its table, counted from the DAQ's trigger"
    )
    clock_mismatch_ppm: float = Field(description="How much faster the DAQ's clock runs")
    mode2_hz: PositiveFloat | None = Field(None, description="Second bending mode, if it shows")
    mode2_weight: NonNegativeFloat = Field(
        0.0, description="Its apparent rms velocity over the first mode's: 0 at its node"
    )
    mode2_response: float = Field(
        0.0, description="How far a steady drive moves x through that mode, over the first mode"
    )
    threshold_offset_rad: float = Field(
        0.0, description="How far above the phase it is given the board switches"
    )
    errors: dict[str, NonNegativeFloat] = {}

    @property
    def omega0(self) -> float:
        """Angular resonance frequency in rad/s."""
        return 2 * math.pi * self.f0_hz

    @property
    def rad_per_sigma0(self) -> float:
        return 4 * math.pi * self.sigma0_nm / self.wavelength_nm

    @property
    def drift(self) -> Drift:
        """Where the drifting constants stood at calibration."""
        return Drift(self.zero_rad, self.sigma0_nm, self.Q)
