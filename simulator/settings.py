"""The constants of the simulated world: the `sim.*` keys of the command line and the rig file."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.constants import Boltzmann

from firmware.redpitaya import layout
from firmware.registers import LATENCY_CLOCKS_BY_VERSION
from firmware.scales import Converters

MAX_DELAY_SAMPLES = 512
KNOT_SAMPLES = 16
"""Board samples in one step of the 1/f noise and the vibration."""

# A lever with sigma0 = 1 nm at 295 K then bends by 0.5 nm/V^2.
_FORCE_PN_PER_V2 = 0.5e-9 * Boltzmann * 295.0 / 1e-9**2 * 1e12

# The fewest board samples in one period of anything the world simulates.
_SAMPLES_PER_PERIOD = 10
# The simulated board may stand for any version of the firmware, so for the quickest too.
_LOGIC_CLOCKS = min(LATENCY_CLOCKS_BY_VERSION.values())


def _setting(default: Any, unit: str, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


class SimSettings(BaseModel):
    """What the simulated rig truly is. Every imperfection is off by default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Cantilever
    f0_hz: float = _setting(1350.0, "Hz", "Resonance of the first bending mode", ge=10, le=1e5)
    Q: float = _setting(90.0, "", "Quality factor at `pressure_mbar`", ge=0.1, le=1e6)
    sigma0_nm: float = _setting(
        1.0, "nm", "Thermal rms deflection at `temperature_k`; sets the stiffness", ge=0.01, le=20
    )
    temperature_k: float = _setting(295.0, "K", "Temperature of the bath", ge=1, le=1000)
    pressure_mbar: float = _setting(
        1.0, "mbar", "Chamber pressure at the start; Q goes as its inverse", ge=1e-6, le=1100
    )

    # Actuation
    force_pn_per_v2: float = _setting(
        _FORCE_PN_PER_V2, "pN/V^2", "Electrostatic force per squared volt", gt=0, le=100
    )
    drive_attenuation: float = _setting(
        50.0, "", "Divider between the board's output and the lever", ge=1, le=1e4
    )
    bias_slew_v_per_s: float = _setting(
        200.0, "V/s", "Speed at which the electrode follows the bias source", ge=0.1, le=1e4
    )

    # Interferometer
    wavelength_nm: float = _setting(633.0, "nm", "Wavelength of the light", ge=200, le=2000)
    noise_m_per_rthz: float = _setting(
        2e-14, "m/sqrt(Hz)", "White detection noise, one-sided, at full light", ge=0, le=1e-10
    )
    contrast_v: float = _setting(4.0, "V", "Amplitude of I over a fringe", gt=0, le=20)
    phase_rad: float = _setting(
        0.7, "rad", "Optical phase of the lever at rest with no bias", ge=-7, le=7
    )

    # Feedback board
    board: Literal["emulator", "hdl"] = _setting(
        "emulator", "", "What runs the loop: the emulator or the compiled Verilog"
    )
    board_kind: Literal["ni", "redpitaya"] = _setting(
        "ni", "", "The board and DAQ that are simulated; follows from `board.kind`"
    )
    board_clock_hz: float = _setting(40e6, "Hz", "Clock of the board's logic", ge=1e6, le=500e6)
    board_rate_hz: float = _setting(
        2e6, "Hz", "Rate of the board's converters; divides the clock", ge=1e4, le=100e6
    )
    board_input_range_v: float = _setting(10.0, "V", "Range of the board's inputs", gt=0, le=100)
    board_output_range_v: float = _setting(10.0, "V", "Range of the board's output", gt=0, le=100)
    delay_us: float = _setting(
        1.0, "us", "Total mean delay from a crossing to the force", ge=0, le=200
    )

    link_mb_per_s: float = _setting(5.0, "MB/s", "Speed of a Red Pitaya's network", ge=1e-3, le=1e3)
    link_round_trip_ms: float = _setting(1.0, "ms", "Its round trip", ge=0, le=1000)

    # Imperfections
    force_lag_us: float = _setting(
        0.0, "us", "The part of `delay_us` that comes after the drive monitor", ge=0, le=200
    )
    zero_drift_nm_per_min: float = _setting(
        0.0, "nm/min", "Initial drift of the lever's apparent rest position", ge=-100, le=100
    )
    zero_walk_pm_per_rts: float = _setting(
        0.0, "pm/sqrt(s)", "Random walk of that rest position: its rms after 1 s", ge=0, le=1e4
    )
    pressure_drift_pct_per_min: float = _setting(
        0.0, "%/min", "Initial drift of the pressure, and so of 1/Q", ge=-100, le=100
    )
    temperature_drift_k_per_min: float = _setting(
        0.0, "K/min", "Initial drift of the temperature, and so of sigma0", ge=-100, le=100
    )
    drift_period_min: float = _setting(
        240.0, "min", "Every drift is a sine of this period, so it stays bounded", ge=0.1, le=1e4
    )
    i_offset_v: float = _setting(0.0, "V", "Centre of the ellipse on I", ge=-10, le=10)
    q_offset_v: float = _setting(0.0, "V", "Centre of the ellipse on Q", ge=-10, le=10)
    iq_gain_ratio: float = _setting(1.0, "", "Amplitude of Q over that of I", ge=0.1, le=10)
    iq_skew_rad: float = _setting(
        0.0, "rad", "Departure of I and Q from quadrature", ge=-1.2, le=1.2
    )
    drive_gain: float = _setting(
        1.0, "", "True over nominal gain of the drive; negative if miswired", ge=-10, le=10
    )
    output_offset_v: float = _setting(
        0.0, "V", "Offset of the board's output, which the monitor does not show", ge=-1, le=1
    )
    mains_pm: float = _setting(
        0.0, "pm", "Mains pickup as an apparent deflection: the fundamental's peak", ge=0, le=1e5
    )
    mains_hz: float = _setting(50.0, "Hz", "Fundamental of the pickup", ge=1, le=1e5)
    mains_harmonics: int = _setting(
        5, "", "Lines in the pickup; line n has 1/n of the fundamental's amplitude", ge=1, le=60
    )
    flicker_pm_per_rthz: float = _setting(
        0.0, "pm/sqrt(Hz)", "1/f noise as an apparent deflection, at 1 Hz", ge=0, le=1e4
    )
    vibration_pm: float = _setting(
        0.0, "pm", "Vibration, as the rms deflection that its force would hold", ge=0, le=1e5
    )
    vibration_hz: float = _setting(180.0, "Hz", "Centre of the vibration's band", ge=1, le=1e5)
    vibration_width_hz: float = _setting(40.0, "Hz", "Its width at half power", ge=0.1, le=1e4)
    converter_noise_uv: float = _setting(
        0.0, "uV", "Rms noise that each input of board and DAQ adds to a sample", ge=0, le=1e5
    )
    mode2_weight: float = _setting(
        0.0, "", "Second bending mode in the signal: 0 at its node, 1 at the tip", ge=0, le=2
    )
    mode2_drive: float = _setting(
        0.0, "", "Force on that mode: 1 at the tip, negative inside its node", ge=-2, le=2
    )
    mode2_ratio: float = _setting(6.3, "", "Frequency of the second mode over f0", ge=2, le=20)
    clock_mismatch_ppm: float = _setting(
        0.0, "ppm", "How much faster the DAQ's clock runs than the board's", ge=-1e4, le=1e4
    )

    @property
    def converters(self) -> Converters:
        return Converters(self.board_rate_hz, self.board_input_range_v, self.board_output_range_v)

    @property
    def whole_top_level(self) -> bool:
        return (self.board_kind, self.board) == ("redpitaya", "hdl")

    @property
    def clocks_per_sample(self) -> int:
        return round(self.board_clock_hz / self.board_rate_hz)

    @property
    def min_delay_us(self) -> float:
        """The delay with instant converters: the mean wait for a sample, then the logic."""
        return 1e6 * (0.5 / self.board_rate_hz + _LOGIC_CLOCKS / self.board_clock_hz)

    @property
    def output_lag_samples(self) -> float:
        """Board samples from the board's answer to a sample to its drive reaching the lever."""
        answered = int(self.whole_top_level)  # at its pins, a sample later than the bare logic
        return round(self.delay_us * 1e-6 * self.board_rate_hz - 0.5 - answered, 9)

    @property
    def monitor_lag_samples(self) -> float:
        """The same, to the drive reaching the monitor."""
        return round(self.output_lag_samples - self.force_lag_us * 1e-6 * self.board_rate_hz, 9)

    @model_validator(mode="wrap")
    @classmethod
    def _as_a_red_pitaya_is(cls, data: Any, validated: Callable[[Any], Self]) -> Self:
        if not isinstance(data, dict) or data.get("board_kind") != "redpitaya":
            return validated(data)
        fixed = {"board_clock_hz": layout.CLOCK_HZ, "board_rate_hz": layout.SAMPLE_RATE_HZ}
        settings = validated(fixed | data | {"force_lag_us": 0})
        for key, value in (fixed | {"clock_mismatch_ppm": 0}).items():
            if getattr(settings, key) != value:
                raise ValueError(f"on a Red Pitaya, {key} is always {value:.9g}")
        if settings.delay_us < layout.DELAY_US:
            raise ValueError(f"on a Red Pitaya, delay_us is at least {layout.DELAY_US:g}")
        # It records the drive as commanded, so the whole delay comes after that.
        return settings.model_copy(update={"force_lag_us": settings.delay_us})

    @model_validator(mode="after")
    def _check_converter_rate(self) -> Self:
        clocks = self.board_clock_hz / self.board_rate_hz
        if abs(clocks - self.clocks_per_sample) > 1e-9 * clocks:
            raise ValueError(
                f"board_clock_hz ({self.board_clock_hz:g}) must be a whole multiple of "
                f"board_rate_hz ({self.board_rate_hz:g}), not {clocks:.6g} times it"
            )
        fastest_hz = {
            "f0_hz": self.f0_hz,
            "the second mode": self.f0_hz * self.mode2_ratio if self.mode2_weight else 0.0,
            "the top mains line": self.mains_hz * self.mains_harmonics if self.mains_pm else 0.0,
            "vibration_hz": self.vibration_hz if self.vibration_pm else 0.0,
        }
        for name, frequency_hz in fastest_hz.items():
            samples = _SAMPLES_PER_PERIOD * (KNOT_SAMPLES if name == "vibration_hz" else 1)
            if frequency_hz * samples > self.board_rate_hz:
                raise ValueError(
                    f"board_rate_hz ({self.board_rate_hz:g}) is too slow to simulate {name} "
                    f"({frequency_hz:g} Hz): it takes {samples} samples a period"
                )
        return self

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_us < self.min_delay_us * (1 - 1e-9):
            raise ValueError(
                f"delay_us = {self.delay_us:g} is less than this board can do: half a sample "
                f"({0.5e6 / self.board_rate_hz:g} us) plus {_LOGIC_CLOCKS} clocks of logic make "
                f"a minimum of {self.min_delay_us:g} us. To cancel the delay, set "
                "loop.compensate_delay=true"
            )
        if self.force_lag_us > self.delay_us:
            raise ValueError(
                f"force_lag_us = {self.force_lag_us:g} is a part of delay_us, which is only "
                f"{self.delay_us:g}: raise that to {self.force_lag_us + self.delay_us:g} to add it"
            )
        longest_us = 1e6 * MAX_DELAY_SAMPLES / self.board_rate_hz
        if self.delay_us > longest_us:
            raise ValueError(
                f"delay_us = {self.delay_us:g} is more than the {MAX_DELAY_SAMPLES} board samples "
                f"({longest_us:g} us) that the simulator can hold"
            )
        return self


# Imperfections at sizes met in a lab. In 25 minutes the zero moves by 0.9 nm, Q falls by
# 13% and the bath warms by 1.4 K.
ROUGH: dict[str, float] = {
    "zero_drift_nm_per_min": 0.04,
    "zero_walk_pm_per_rts": 3.0,
    "pressure_drift_pct_per_min": 0.6,
    "temperature_drift_k_per_min": 0.06,
    "i_offset_v": 0.25,
    "q_offset_v": -0.18,
    "iq_gain_ratio": 0.9,
    "iq_skew_rad": 0.08,
    "drive_gain": 0.92,
    "mains_pm": 40.0,
    "flicker_pm_per_rthz": 2.0,
    "vibration_pm": 50.0,
    "converter_noise_uv": 300.0,
    "mode2_weight": 1.0,
    "mode2_drive": 0.6,
    "clock_mismatch_ppm": 35.0,
}
