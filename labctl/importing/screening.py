"""Check records from other software against the protocol and calibration that they are given."""

from collections.abc import Iterator, Sequence

import numpy as np

from labctl.analysis.signals import Signals
from labctl.analysis.timeline import drive_ceiling
from labctl.errors import InputError
from labctl.fitting.conformity import SIGMAS, Conformity, Findings
from labctl.importing.shot import RecordedShot
from labctl.importing.steps import ForeignSteps
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration

DARK = "I and Q lie off the calibration's ellipse, as when the light is lost"
SUSPECT_LIGHT, LOST_LIGHT = 0.2, 0.5
"""The change in fringe contrast."""

_SUSPECT_DRIVE = 0.5
_SUSPECT_UNREAD = 0.25  # of the protocol's duration
_SUSPECT_ROUGH_ZERO = 0.25
_SUSPECT_GAIN = 0.02
_SUSPECT_LAG = 0.005  # of a period
# A wrong unit is a factor of 1000. Once one shot has shown the unit to be right, only a flat x is
# wrong: among thousands of short shots, some catch the lever almost at rest.
_LEAST_SPREAD, _FLAT, _MOST_SPREAD = 0.02, 1e-4, 30.0
_MOST_NAMED = 5


class Screening:
    """Judges one shot at a time, and keeps its doubts until `warnings`."""

    def __init__(self, steps: ForeignSteps) -> None:
        self._steps, self._protocol, self._calibration = steps, steps.protocol, steps.calibration
        t_s = steps.layout.times_s(steps.calibration)
        # Other software may do anything outside the protocol.
        self._played = (t_s >= 0) & (t_s < self._protocol.duration_s)
        ceiling = drive_ceiling(self._protocol, t_s) + _SUSPECT_DRIVE
        self._ceiling = np.where(self._played, ceiling, np.inf)
        self.conformity = Conformity(self._protocol, t_s, self._calibration)
        self.counted: dict[int, str] = {}
        """Each shot's label, by its number."""
        self._out_of_step = 0
        self._doubts: dict[str, None] = {}
        self._dim: list[str] = []
        self._long: list[str] = []

    def admits(self, shot: RecordedShot, means: Floats) -> bool:
        """Whether a shot had its light. A position in a wrong unit is refused."""
        if shot.channels == ("x",):
            self._check_spread(shot, means[0, self._played])
        elif not self._has_light(shot.label, means[:2, self._played]):
            return False
        layout = self._steps.layout
        start_s = self._steps.start_s(shot, self._doubts.setdefault)
        unread_s = shot.duration_s - start_s - (layout.samples / layout.rate_hz - layout.prelude_s)
        if unread_s > _SUSPECT_UNREAD * self._protocol.duration_s:
            self._long.append(
                f"{shot.label} (the last {unread_s * 1e3:.4g} of {shot.duration_s * 1e3:.4g} ms)"
            )
        if "drive" in shot.channels and "x1_per_volt" in self._calibration.unknown:
            self._doubts["the recorded drive is not used, for the calibration has no gain"] = None
        return True

    def count(self, number: int, label: str, signals: Signals) -> None:
        """Note a shot that was analysed."""
        self.counted[number] = label
        self.conformity.add(signals.x)
        if signals.drive is not None:
            self._out_of_step += bool(np.any(abs(signals.drive) > self._ceiling))

    def warnings(self, findings: Findings | None) -> Iterator[str]:
        yield from self._doubts
        if self._dim:
            yield (
                "I and Q lie somewhat off the calibration's ellipse, so the figures may be wrong: "
                f"{some_of(self._dim)}. Check that the calibration is of the same alignment"
            )
        if self._long:
            yield (
                f"samples after the protocol's end are left out: {some_of(self._long)}. Check the "
                "protocol's parameters. If they are further shots, give each its own group, row or "
                "file"
            )
        if self._out_of_step:
            yield (
                f"in {self._out_of_step} of {len(self.counted)} shots the recorded drive does not "
                "follow the protocol, so the figures are wrong. Check --start-ms, the sample rate "
                "and the protocol's parameters"
            )
        if findings:
            yield from self._misfits(findings)
        elif abs(zero := self.conformity.rough_zero()) > _SUSPECT_ROUGH_ZERO:
            yield self._off_the_wells(np.array([zero]))

    def _misfits(self, found: Findings) -> Iterator[str]:
        calibration = self._calibration
        labels = self.counted.values()
        if strays := [label for label, strays in zip(labels, found.strays, strict=True) if strays]:
            yield (
                f"in {len(strays)} of {len(labels)} shots the lever does not move as the protocol "
                f"would move it, so the figures are wrong: {some_of(strays)}. Check the protocol "
                "and its parameters, --start-ms, the sample rate, and the unit and the sign of x "
                "or which channel is I"
            )
            if found.strays.mean() >= 0.5:
                return
        if abs(found.lag_s) > max(SIGMAS * found.lag_error_s, _SUSPECT_LAG / calibration.f0_hz):
            yield (
                f"the lever follows the protocol about {abs(found.lag_s) * 1e3:.2g} ms "
                f"{'late' if found.lag_s > 0 else 'early'}, so the work is wrong. Check "
                "--start-ms, the sample rate and the protocol's parameters"
            )
        if gain := unexplained_gain(found, calibration):
            yield (
                f"the wells lie {1 + gain:.3g} times as far out as the protocol says, so the "
                "figures are wrong. Check the protocol's X1, the calibration, and the unit of x"
            )
        if found.zeros is not None:
            yield self._off_the_wells(found.zeros)

    def _off_the_wells(self, zeros: Floats) -> str:
        text = (
            f"x lies {span_of(zeros)} σ0 off the wells, so the protocol or the zero does not fit "
            "these records"
        )
        if np.ptp(zeros) or self._steps.zeros or "sigma0_nm" in self._calibration.unknown:
            return text
        zero_nm = (self._steps.zero + zeros[0]) * self._calibration.sigma0_nm
        return f"{text}. If it is the zero, try --zero-nm={zero_nm:.3f}"

    def _check_spread(self, shot: RecordedShot, x: Floats) -> None:
        readout = self._steps.readout(shot)
        least = _FLAT if self.counted else _LEAST_SPREAD
        most = _MOST_SPREAD * (1 + float(abs(self._protocol.x1).max()))
        if not least <= x.std() / readout.sigma0 <= most:
            raise InputError(
                f"{shot.label}: x has a spread of {x.std():.3g} {readout.unit}, which is nowhere "
                f"near sigma0 = {readout.sigma0:.3g} {readout.unit}. Give its unit with "
                "--channels, such as x_m=NAME or x_um=NAME"
            )

    def _has_light(self, label: str, volts: Floats) -> bool:
        if "ellipse" in self._calibration.unknown:
            raise InputError(
                f"{label} holds I and Q, but the calibration was made from a record of x, and has "
                "no ellipse. Calibrate from a record of I and Q, with --ellipse"
            )
        worst = self._calibration.ellipse.worst_contrast(*volts)
        if SUSPECT_LIGHT < abs(worst - 1) <= LOST_LIGHT:
            self._dim.append(f"{label} (fringe contrast {worst:.0%})")
        return abs(worst - 1) <= LOST_LIGHT


def unexplained_gain(found: Findings, calibration: Calibration) -> float:
    """The share by which the wells lie too far out, or 0 if the errors allow for it."""
    doubt = 2 * calibration.errors.get("sigma0_nm", 0.0) / calibration.sigma0_nm
    gain = found.gain - calibration.mode2_response  # that mode adds to the wells' distance
    return gain if abs(gain) > max(SIGMAS * found.gain_error, _SUSPECT_GAIN + doubt) else 0.0


def some_of(subjects: Sequence[str]) -> str:
    more = len(subjects) - _MOST_NAMED
    return ", ".join(subjects[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def span_of(values: Floats) -> str:
    low, high = f"{values.min():.3f}", f"{values.max():.3f}"
    return low if low == high else f"{low} to {high}"
