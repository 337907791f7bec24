"""From a recorded shot to position and drive in sigma0, on the time grid of the analysis."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from labctl.analysis.filters import Filters, design_filters
from labctl.analysis.signals import Signals, to_signals, to_volts
from labctl.analysis.timeline import TAIL_PERIODS, RecordLayout
from labctl.errors import InputError
from labctl.fitting.noise_floor import noise_density
from labctl.importing.reading import advanced
from labctl.importing.shot import DamagedError, RecordedShot
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Drift, Readout
from protocols import Protocol

_UNITS = {"nm": "a length", "V": "volts", "sigma0": "σ0"}


def step_means(shot: RecordedShot, first: int, factor: int, most: int) -> Floats:
    """Up to `most` means of `factor` samples each, from sample `first` on, still unscaled."""
    parts, done, left = [], 0, shot.data[:, :0]
    for block in itertools.chain([shot.data], shot.further()):
        block, first = block[:, first:], max(first - block.shape[1], 0)
        block = np.hstack([left, block]) if left.size else block
        count = min(block.shape[1] // factor, most - done)
        parts.append(block[:, : count * factor].reshape(len(block), count, factor).mean(axis=2))
        done, left = done + count, block[:, count * factor :]
        if done == most:
            break
    return np.hstack(parts)


def check_length(shot: RecordedShot, factor: int, needed_s: float) -> None:
    steps = shot.samples // factor
    if steps < 2 or (steps + 2) * factor / shot.rate_hz < needed_s:
        raise DamagedError(
            f"{shot.label} lasts {shot.duration_s * 1e3:.6g} ms, but the protocol ends at "
            f"{needed_s * 1e3:.6g} ms. Check its parameters, --start-ms and the sample rate"
        )


@dataclass(frozen=True)
class ExportedSteps:
    """A run that labctl exported is analysed exactly as the run itself was."""

    protocol: Protocol
    calibration: Calibration
    mode_filter: bool
    layout: RecordLayout
    factor: int
    has_drift: bool
    zero: float
    """In sigma0, from the calibration's."""

    def means(self, shot: RecordedShot) -> Floats:
        check_length(shot, self.factor, self.layout.prelude_s + self.protocol.duration_s)
        counts = np.rint(step_means(shot, 0, self.factor, self.layout.steps))
        return _continued(to_volts(counts, shot.scaling), 0, self.layout.steps)

    def signals(self, number: int, shot: RecordedShot, means: Floats) -> tuple[Signals, Drift]:
        drift = self.calibration.drift
        if self.has_drift:
            drift = Drift(**{name: shot.properties[name] for name in asdict(drift)})
        zero_rad = drift.zero_rad + self.zero * self.calibration.rad_per_sigma0
        return to_signals(means, self.calibration, zero_rad), drift


@dataclass(frozen=True)
class ForeignSteps:
    """Shots may each start at their own time. All are put on one grid, laid from the protocol."""

    protocol: Protocol
    calibration: Calibration
    mode_filter: bool
    rate_hz: float
    factor: int
    given_start_s: float | None
    zero: float
    """In sigma0, from the calibration's."""
    zeros: Mapping[int, float] = field(default_factory=dict)
    """How far each shot's zero lay from that, by the shot's number."""

    @property
    def layout(self) -> RecordLayout:
        step_s = self.factor / self.rate_hz
        margin = math.ceil(TAIL_PERIODS / (self.calibration.f0_hz * step_s))
        steps = 2 * margin + math.ceil(self.protocol.duration_s / step_s)
        return RecordLayout(self.rate_hz, steps * self.factor, margin * step_s, self.factor)

    @cached_property
    def _filters(self) -> Filters:
        return design_filters(self.calibration, self.layout.step_s, self.factor, self.mode_filter)

    def start_s(self, shot: RecordedShot, doubt: Callable[[str], object] = lambda _: None) -> float:
        """How long after the shot's first sample the protocol starts: at the file's time 0."""
        if self.given_start_s is not None:
            return self.given_start_s
        if shot.start_s < max(self.factor, 1.5) / self.rate_hz:
            return -shot.start_s
        if shot.start_s < 0.99 * self.protocol.duration_s:
            raise InputError(
                f"{shot.label} begins {shot.start_s * 1e3:.6g} ms after its time 0, so it lacks "
                "the start of a protocol that began then. If the protocol began later, say with "
                "--start-ms how long after the first sample"
            )
        doubt(
            "the times run on from long before a shot, so the protocol is taken to start at each "
            "shot's first sample. Confirm or correct that with --start-ms"
        )
        return 0.0

    def means(self, shot: RecordedShot) -> Floats:
        start_s = self.start_s(shot)
        check_length(shot, self.factor, start_s + self.protocol.duration_s)
        layout, start = self.layout, start_s * shot.rate_hz
        first = round(start) - round(layout.prelude_s * self.rate_hz)
        lacking = max(-(first // self.factor), 0)
        means = step_means(shot, first + lacking * self.factor, self.factor, layout.steps - lacking)
        means = _continued(to_volts(means, shot.scaling), lacking, layout.steps)
        return np.array([advanced(row, (start - round(start)) / self.factor) for row in means])

    def signals(self, number: int, shot: RecordedShot, means: Floats) -> tuple[Signals, Drift]:
        calibration, layout = self.calibration, self.layout
        if shot.channels == ("x",):
            readout = self.readout(shot)
            x, drive = (means[0] - readout.zero) / readout.sigma0, None
        else:
            has_gain = "x1_per_volt" not in calibration.unknown
            found = to_signals(means[: 3 if has_gain else 2], calibration, calibration.zero_rad)
            x, drive = found.x, found.drive
        x = x - (self.zero + self.zeros.get(number, 0.0))
        margin = round(layout.prelude_s / layout.step_s)
        taps = self._filters.velocity_taps
        noise = noise_density(x[margin:-margin], layout.step_s, calibration, taps)
        return Signals(x, drive, noise), calibration.drift

    def readout(self, shot: RecordedShot) -> Readout:
        """An x with no unit is taken to be in that of the calibration."""
        known = self.calibration.readout
        known = known or Readout(unit="nm", zero=0, sigma0=self.calibration.sigma0_nm)
        if not (shot.x_unit and known.unit) or shot.x_unit == known.unit:
            return known
        if shot.x_unit == "sigma0":
            return Readout(unit="sigma0", zero=0, sigma0=1)
        raise InputError(
            f"{shot.label}: x is in {_UNITS[shot.x_unit]}, but the calibration knows σ0 only in "
            f"{_UNITS[known.unit]}. If this channel is the position, and not one of I and Q, "
            "calibrate from a thermal record of it with `labctl calibrate --from`"
        )


def _continued(means: Floats, before: int, steps: int) -> Floats:
    """The filters need room at both ends, so the motion is continued where the record stops."""
    after = steps - before - means.shape[1]
    return np.pad(means, ((0, 0), (before, after)), mode="reflect", reflect_type="odd")
