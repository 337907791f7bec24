"""Correct the zero, and a σ0 that is only roughly known, by what the shots themselves show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labctl.fitting.conformity import Findings
from labctl.importing.screening import span_of, unexplained_gain
from labctl.importing.steps import ForeignSteps

FEWEST_SHOTS = 8
"""With fewer, an offset of the zero is only warned of."""
WELLS_SPREAD = 0.01
"""How well a lab is taken to have known the wells' distance in σ0 when it set them."""

_MOST_CORRECTIONS = 2
_LEAST_GAIN = 0.002


class Following:
    """Holds the steps to analyse with. After each correction, the shots are gone through again."""

    def __init__(self, steps: ForeignSteps, moves_zero: bool, moves_sigma0: bool) -> None:
        self.steps, self._moves_zero, self._moves_sigma0 = steps, moves_zero, moves_sigma0
        self._corrections, self._scale = 0, 1.0

    def adjust(self, found: Findings, numbers: Sequence[int]) -> bool:
        """Whether anything was corrected."""
        is_sound = len(numbers) >= FEWEST_SHOTS and found.strays.mean() < 0.5
        if not is_sound or self._corrections == _MOST_CORRECTIONS:
            return False
        before = self.steps
        if found.zeros is not None and self._moves_zero:
            self._move_zero(found, dict(zip(numbers, found.zeros.tolist(), strict=True)))
        if self._moves_sigma0 and not self._corrections:
            self._rescale(found)
        self._corrections += 1
        return self.steps is not before

    def notes(self) -> Iterator[str]:
        if self.steps.zeros:
            yield (
                f"The zero of x lay {span_of(np.array([*self.steps.zeros.values()]))} σ0 from the "
                "calibration's, and was followed. To hold it still, give --zero-nm 0."
            )
        if self._scale != 1:
            yield (
                f"Where the wells lie puts σ0 at {self._scale:.3f} of the thermal record's. That "
                f"value is used, and changes energies by about {self._scale**-2 - 1:+.1%}. It is "
                f"right only if the wells really lay at the protocol's X1, to {WELLS_SPREAD:.0%}."
            )

    def _move_zero(self, found: Findings, moves: dict[int, float]) -> None:
        steps, calibration = self.steps, self.steps.calibration
        errors = calibration.errors | {"zero_rad": found.zero_error * calibration.rad_per_sigma0}
        self.steps = replace(
            steps,
            zeros={number: steps.zeros.get(number, 0.0) + move for number, move in moves.items()},
            calibration=calibration.model_copy(update={"errors": errors}),
        )

    def _rescale(self, found: Findings) -> None:
        """A short thermal record gives σ0 less well than the wells do. Each counts by its error."""
        steps, old = self.steps, self.steps.calibration
        own = old.errors.get("sigma0_nm", 0.0) / old.sigma0_nm
        both = math.hypot(own, WELLS_SPREAD, found.gain_error)
        scale = 1 + found.gain * (own / both) ** 2
        # What would be warned of may be a wrong X1, and must not be taken up into σ0.
        if unexplained_gain(found, old) or abs(scale - 1) < _LEAST_GAIN:
            return
        kept = math.sqrt(1 - (own / both) ** 2)
        # The record gave the thermal force well, and that goes as σ0² / Q.
        update = {"sigma0_nm": old.sigma0_nm * scale, "Q": old.Q * scale**2}
        errors = old.errors | {name: old.errors.get(name, 0.0) * kept for name in update}
        readout = old.readout and old.readout.model_copy(
            update={"sigma0": old.readout.sigma0 * scale}
        )
        self._scale = scale
        self.steps = replace(
            steps,
            zero=steps.zero / scale,
            zeros={number: zero / scale for number, zero in steps.zeros.items()},
            calibration=old.model_copy(update=update | {"errors": errors, "readout": readout}),
        )
