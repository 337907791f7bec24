"""Running sums over shots, and the results that follow from them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis.curves import CurveSums
from labctl.analysis.shot import ShotAnalyser, ShotFigures
from labctl.values.arrays import Floats
from labctl.values.results import Results
from protocols import jarzynski
from protocols.averages import MOMENTS, Estimate, average_fields, mean_and_error
from protocols.quantities import QUANTITIES

_POWERS_OF_SIGMA0 = {"kT": 2, "sigma0": 1}


class RatioSums:
    """A mean to which each shot gives a total and a count."""

    def __init__(self, *shape: int) -> None:
        self._sums = np.zeros((MOMENTS, *shape))

    def add(self, total: Floats, count: ArrayLike) -> None:
        n = np.broadcast_to(count, total.shape).astype(float)
        self._sums += [total, n, total * total, total * n, n * n, n > 0]

    def mean_and_error(self) -> Estimate:
        return mean_and_error(np.moveaxis(self._sums, 0, -1))


class Totals:
    """Everything summed over the shots of one run. Its size does not depend on their number."""

    def __init__(self, analyser: ShotAnalyser) -> None:
        self._analyser = analyser
        operations = len(analyser.protocol.operations)
        self.shots = 0
        self.rig_time_s = 0.0
        self.curves = CurveSums(analyser.protocol, analyser.t_s)
        self._sigma0_nm = analyser.calibration.sigma0_nm
        self._survivors = np.zeros(operations)
        # The last row is `work_per_zero`.
        self._each = RatioSums(len(QUANTITIES) + 1, operations)
        self._saturated = RatioSums(len(QUANTITIES) + 1)
        self._jarzynski = RatioSums(1)
        self._folded = RatioSums(analyser.fold_t_s.size)

    def add(self, shot: ShotFigures, rig_time_s: float) -> None:
        """Count a shot's figures. Its trajectory, where there is one, goes to `curves.add`."""
        survived = shot.survived
        rows = [*(shot.quantities[each.name] for each in QUANTITIES), shot.work_per_zero]
        values = np.where(survived, rows, 0.0)
        saturated = slice(self._analyser.first_saturated, None)
        self.shots += 1
        self.rig_time_s += rig_time_s
        self._sigma0_nm = float(shot.sigma0_nm)
        self._survivors += survived
        self._each.add(values, survived)
        self._saturated.add(values[:, saturated].sum(axis=1), survived[saturated].sum())
        self._jarzynski.add(jarzynski.weights(shot.quantities["work"][:1], survived[:1]), 1)
        self._folded.add(shot.folded_kT, shot.folded_steps)

    def results(self, *, shots_requested: int, **facts: Any) -> Results:
        """`facts` are the fields of `Results` that no shot tells, such as `simulated`."""
        calibration = self._analyser.calibration
        energy_error = 2 * self._relative_error("sigma0_nm")
        each, saturated = map(self._with_calibration_errors, (self._each, self._saturated))
        folded, folded_se = self._folded.mean_and_error()
        folded_se = np.hypot(folded_se, energy_error * folded)
        figures = average_fields(self.shots, self._survivors, each, saturated, (folded, folded_se))
        mean, error = (float(part[0]) for part in self._jarzynski.mean_and_error())
        first = self._each.mean_and_error()[0][:, 0]
        check = jarzynski.judge(
            self._analyser.protocol,
            calibration.f0_hz,
            figures,
            mean,
            error,
            work_error_kT=np.hypot(energy_error * figures["work_kT"][0], self._tilt(first)),
            sigma0_moved=self._sigma0_nm / calibration.sigma0_nm - 1,
            loop_hysteresis=facts.get("rig_config", {}).get("loop", {}).get("hysteresis", 0.0),
        )
        return Results(
            **figures,
            **check,
            **facts,
            shots_requested=shots_requested,
            complete=self.shots >= shots_requested,
            rig_time_s=self.rig_time_s,
            fold_t_ms=self._analyser.fold_t_s * 1e3,
            curves=self.curves.curves(energy_error),
            protocol=self._analyser.protocol,
            calibration=calibration,
        )

    def _with_calibration_errors(self, sums: RatioSums) -> Estimate:
        """Energies go as 1/sigma0^2."""
        means, errors = sums.mean_and_error()
        tilt = self._tilt(means)
        for row, quantity in enumerate(QUANTITIES):
            scale = _POWERS_OF_SIGMA0.get(quantity.unit, 0) * self._relative_error("sigma0_nm")
            by_Q = self._relative_error("Q") * means[row]
            other = {"work": tilt, "heat": tilt, "heat_from_kinetic": by_Q}.get(quantity.name, 0.0)
            errors[row] = np.hypot(errors[row], np.hypot(scale * means[row], other))
        return means, errors

    def _tilt(self, means: Floats) -> Any:
        """An error in the zero tilts the double well, and so shifts the work."""
        calibration = self._analyser.calibration
        return means[-1] * (calibration.errors.get("zero_rad", 0.0) / calibration.rad_per_sigma0)

    def _relative_error(self, constant: str) -> float:
        calibration = self._analyser.calibration
        return float(calibration.errors.get(constant, 0.0) / getattr(calibration, constant))
