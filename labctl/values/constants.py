"""A calibration as people and programs read it."""

import math
from dataclasses import dataclass
from typing import Any

from labctl.values.calibration import Calibration
from labctl.wording import format_estimate

# Field: label, unit, and the stored value of one such unit.
_ROWS = {
    "f0_hz": ("Resonance f0", "Hz", 1.0),
    "Q": ("Quality factor Q", "", 1.0),
    "sigma0_nm": ("Thermal amplitude σ0", "nm", 1.0),
    "x1_per_volt": ("Gain of the drive", "σ0/V", 1.0),
    "zero_rad": ("Phase at x = 0", "rad", 1.0),
    "noise_m_per_rthz": ("Noise floor", "fm/√Hz", 1e-15),
    "delay_us": ("Loop delay", "µs", 1.0),
    "force_lag_us": ("Of that, after the monitor", "µs", 1.0),
    "output_lag_us": ("Lag of the table", "µs", 1.0),
    "clock_mismatch_ppm": ("Clock mismatch", "ppm", 1.0),
    "threshold_offset_rad": ("Offset of the threshold", "mrad", 1e-3),
    "mode2_hz": ("Second mode", "Hz", 1.0),
    "mode2_response": ("Its response to the drive", "%", 0.01),
    "bias_v": ("Bias", "V", 1.0),
    "pressure_mbar": ("Pressure", "mbar", 1.0),
}
_ZERO_IF_UNSEEN = ("force_lag_us", "threshold_offset_rad", "mode2_response")


@dataclass(frozen=True)
class Constant:
    """One row of a table. `key` is the calibration's field; the numbers are in `unit`."""

    key: str
    label: str
    value: float
    error: float | None
    unit: str

    @property
    def text(self) -> str:
        return f"{format_estimate(self.value, self.error or 0.0)} {self.unit}".rstrip()


def figures(calibration: Calibration) -> list[Constant]:
    """The constants that the rig has, most important first."""
    rows = []
    for key, (label, unit, size) in _ROWS.items():
        value, error = getattr(calibration, key), calibration.errors.get(key)
        if key in calibration.unknown:
            rows += _in_other_units(calibration, key, label)
        elif value is not None and (value or key not in _ZERO_IF_UNSEEN):
            rows.append(Constant(key, label, value / size, error and error / size, unit))
    return rows


def _in_other_units(calibration: Calibration, key: str, label: str) -> list[Constant]:
    """A record that is not in a length still gives sigma0 in its own unit, and the noise."""
    if not calibration.readout or key not in ("sigma0_nm", "noise_m_per_rthz"):
        return []
    if key == "sigma0_nm":
        name, size = "readout.sigma0", calibration.readout.sigma0 / calibration.sigma0_nm
        unit = "V" if calibration.readout.unit == "V" else "in the record's unit"
        if (power := 3 * round(math.log10(calibration.readout.sigma0) / 3)) < -3:  # metres, likely
            size, unit = size / 10**power, f"× 1e{power} {unit}"
    else:
        name, size, unit = "noise", 1e15 / calibration.sigma0_nm, "µσ0/√Hz"
    value, error = getattr(calibration, key), calibration.errors.get(key, 0.0)
    return [Constant(name, label, value * size, error * size, unit)]


def flattened(calibration: Calibration) -> dict[str, Any]:
    """Every field, with each standard error beside it as `<name>_se`. Unknown ones are None."""
    data = calibration.model_dump(mode="json", exclude={"errors"})
    for key, error in calibration.errors.items():
        group, _, name = key.rpartition(".")
        (data["ellipse"] if group == "ellipse" else data)[f"{name}_se"] = error
    for key in calibration.unknown:
        data |= dict.fromkeys(data.keys() & {key, f"{key}_se"})
    return data
