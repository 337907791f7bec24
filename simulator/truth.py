"""The world's true constants at one time: what a perfect calibration would find."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Truth:
    """I = i0_v + a_v cos(phase) and Q = q0_v + b_v sin(phase + skew_rad).

    The phase is `working_phase_rad(bias_v) + rad_per_sigma0 * x`.
    """

    time_s: float
    f0_hz: float
    Q: float
    sigma0_nm: float
    temperature_k: float
    pressure_mbar: float
    wavelength_nm: float
    zero_nm: float
    delay_us: float
    force_lag_us: float
    noise_m_per_rthz: float
    mode2_hz: float
    mode2_weight: float
    mode2_response: float
    clock_ratio: float
    i0_v: float
    q0_v: float
    a_v: float
    b_v: float
    skew_rad: float
    rest_phase_rad: float
    deflection_nm_per_v2: float
    lever_v_per_drive_v: float
    lever_offset_v: float

    @property
    def rad_per_sigma0(self) -> float:
        return 4 * math.pi * self.sigma0_nm / self.wavelength_nm

    def working_phase_rad(self, bias_v: float) -> float:
        """The phase of x = 0, from -pi to pi, with the drift so far."""
        deflection_nm = (
            self.deflection_nm_per_v2 * (bias_v + self.lever_offset_v) ** 2 + self.zero_nm
        )
        phase = self.rest_phase_rad + 4 * math.pi * deflection_nm / self.wavelength_nm
        return math.remainder(phase, 2 * math.pi)

    def x1_per_volt(self, bias_v: float) -> float:
        """How far one volt of the board's output moves the well, in sigma0."""
        nm_per_lever_v = 2 * self.deflection_nm_per_v2 * (bias_v + self.lever_offset_v)
        return nm_per_lever_v * self.lever_v_per_drive_v / self.sigma0_nm
