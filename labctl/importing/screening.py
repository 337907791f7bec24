"""Check records from other software against the protocol and calibration that they are given."""

import logging
from collections.abc import Sequence

import numpy as np

from labctl.analysis.shot import ShotAnalyser
from labctl.analysis.signals import Signals
from labctl.analysis.timeline import RecordLayout, drive_ceiling
from labctl.errors import InputError
from labctl.importing import RecordedShot
from labctl.values.arrays import Floats

_SUSPECT_OFFSET = 0.25
_SUSPECT_DRIVE = 0.5
_SUSPECT_UNREAD = 0.25  # of the protocol's duration
_SUSPECT_LIGHT, _LOST_LIGHT = 0.2, 0.5  # the change in fringe contrast
# A wrong unit is a factor of 1000. Once one shot has shown the unit to be right, only a flat x is
# wrong: among thousands of short shots, some catch the lever almost at rest.
_LEAST_SPREAD, _FLAT, _MOST_SPREAD = 0.02, 1e-4, 30.0
_MOST_NAMED = 5

_log = logging.getLogger(__name__)


class Screening:
    """Judges one shot at a time, and keeps its doubts until `report`."""

    def __init__(self, analyser: ShotAnalyser, layout: RecordLayout) -> None:
        protocol, calibration = analyser.protocol, analyser.calibration
        self._x0, self._x1, _ = protocol.at(analyser.t_s)
        self._protocol, self._calibration, self._layout = protocol, calibration, layout
        t_s = layout.times_s(calibration)
        # Other software may do anything outside the protocol.
        self._played = (t_s >= 0) & (t_s < protocol.duration_s)
        self._ceiling = np.where(
            self._played, drive_ceiling(protocol, t_s) + _SUSPECT_DRIVE, np.inf
        )
        self._counted, self._out_of_step, self._offset = 0, 0, 0.0
        self._dark: list[str] = []
        self._dim: list[str] = []
        self._long: list[str] = []

    def admits(self, shot: RecordedShot, steps: Floats) -> bool:
        """Whether a shot counts, given its step means. A position in a wrong unit is refused."""
        if len(steps) == 1:
            self._check_spread(shot.label, steps[0])
        elif not self._has_light(shot.label, steps[:2, self._played]):
            return False
        unread_s = (shot.data.shape[1] - self._layout.samples) / shot.rate_hz
        if unread_s > _SUSPECT_UNREAD * self._protocol.duration_s:
            self._long.append(
                f"{shot.label} (the last {unread_s * 1e3:.4g} of {shot.duration_s * 1e3:.4g} ms)"
            )
        return True

    def count(self, signals: Signals, x: Floats) -> None:
        """Note a shot that was analysed, with its trajectory."""
        self._counted += 1
        # Over time a lever sits at its well's centre, so what is left is an error in the zero.
        self._offset += float(np.mean(x - np.sign(x - self._x0) * self._x1))
        if signals.drive is not None:
            self._out_of_step += bool(np.any(abs(signals.drive) > self._ceiling))

    def report(self, left_out: Sequence[str], zero_nm: float) -> None:
        """Warn of all that was left out or looks wrong, and refuse if no shot was counted."""
        if not self._counted:
            raise InputError(
                f"in every shot I and Q lie off the calibration's ellipse: {_some(self._dark)}. "
                "Check the light, the channels, their scaling and the calibration"
            )
        for subjects, message in (
            (
                left_out,
                "these hold samples but were not read as shots, so are left out: %s. Give them "
                "the same channel names and format as the others",
            ),
            (
                self._dark,
                "these shots are left out, because I and Q lie off the calibration's ellipse, as "
                "when the light is lost: %s",
            ),
            (
                self._dim,
                "I and Q lie somewhat off the calibration's ellipse, so the figures may be wrong: "
                "%s. Check that the calibration is of the same alignment",
            ),
            (
                self._long,
                "samples after the protocol's end are left out: %s. Check the protocol's "
                "parameters. If they are further shots, give each its own group, row or file",
            ),
        ):
            if subjects:
                _log.warning("Warning: %s", message % _some(subjects))
        if self._out_of_step:
            _log.warning(
                "Warning: in %d of %d shots the recorded drive does not follow the protocol, so "
                "the figures are wrong. Check --start-ms, the sample rate and the protocol's "
                "parameters",
                self._out_of_step,
                self._counted,
            )
        if abs(offset := self._offset / self._counted) > _SUSPECT_OFFSET:
            _log.warning(
                "Warning: x lies %.2f sigma0 off the wells on average, so the protocol or the zero "
                "does not fit these records. If it is the zero, try --zero-nm=%.2f",
                offset,
                zero_nm + offset * self._calibration.sigma0_nm,
            )

    def _check_spread(self, label: str, x_nm: Floats) -> None:
        sigma0_nm, spread_nm = self._calibration.sigma0_nm, float(x_nm.std())
        least = _FLAT if self._counted else _LEAST_SPREAD
        most = _MOST_SPREAD * (1 + float(abs(self._protocol.x1).max()))
        if not least <= spread_nm / sigma0_nm <= most:
            raise InputError(
                f"{label}: x has a spread of {spread_nm:.3g} nm, which is nowhere near sigma0 = "
                f"{sigma0_nm:.3g} nm. Save x in nm, or state its unit in its name, such as x (m), "
                "or in an attribute `units`"
            )

    def _has_light(self, label: str, volts: Floats) -> bool:
        worst = self._calibration.ellipse.worst_contrast(*volts)
        if abs(worst - 1) > _SUSPECT_LIGHT:
            doubts = self._dark if abs(worst - 1) > _LOST_LIGHT else self._dim
            doubts.append(f"{label} (fringe contrast {worst:.0%})")
        return abs(worst - 1) <= _LOST_LIGHT


def _some(subjects: Sequence[str]) -> str:
    more = len(subjects) - _MOST_NAMED
    return ", ".join(subjects[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
