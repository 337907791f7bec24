"""Running sums over shots, and the results that follow from them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis.curves import CurveSums
from labctl.analysis.shot import ENERGIES, ShotAnalyser, ShotFigures
from labctl.values.arrays import Floats
from labctl.values.results import Results

_PER_OPERATION = (*ENERGIES, "kinetic", "work_per_zero")


class RatioSums:
    """A mean to which each shot gives a total and a count.

    Operations within a shot are correlated, but shots are not; so the standard error is that of a
    ratio of two sums over shots.
    """

    def __init__(self, *shape: int) -> None:
        self._sums = np.zeros((6, *shape))

    def add(self, total: Floats, count: ArrayLike) -> None:
        n = np.broadcast_to(count, total.shape).astype(float)
        self._sums += [total, n, total * total, total * n, n * n, n > 0]

    def mean_and_error(self) -> tuple[Floats, Floats]:
        total, count, total2, cross, count2, shots = self._sums
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / count
            scatter = np.maximum(total2 - 2 * mean * cross + mean**2 * count2, 0)
            return mean, np.sqrt(scatter * shots / np.where(shots > 1, shots - 1, np.nan)) / count


class Totals:
    """Everything summed over the shots of one run. Its size does not depend on their number."""

    def __init__(self, analyser: ShotAnalyser) -> None:
        self._analyser = analyser
        operations = len(analyser.protocol.operations)
        self.shots = 0
        self.rig_time_s = 0.0
        self.curves = CurveSums(analyser.protocol, analyser.t_s)
        self._survivors = np.zeros(operations)
        self._each = RatioSums(len(_PER_OPERATION), operations)
        self._saturated = RatioSums(len(_PER_OPERATION))
        self._folded = RatioSums(analyser.fold_t_s.size)

    def add(self, shot: ShotFigures, rig_time_s: float) -> None:
        """Count a shot's figures. Its trajectory, where there is one, goes to `curves.add`."""
        survived = shot.survived
        rows = [*(shot.energies_kT[name] for name in ENERGIES), shot.kinetic_kT, shot.work_per_zero]
        values = np.where(survived, rows, 0.0)
        saturated = slice(self._analyser.first_saturated, None)
        self.shots += 1
        self.rig_time_s += rig_time_s
        self._survivors += survived
        self._each.add(values, survived)
        self._saturated.add(values[:, saturated].sum(axis=1), survived[saturated].sum())
        self._folded.add(shot.folded_kT, shot.folded_steps)

    def results(
        self,
        *,
        shots_requested: int,
        simulated: bool,
        seed: int | None = None,
        directory: Path | None = None,
    ) -> Results:
        calibration = self._analyser.calibration
        # Energies go as 1/sigma0^2, and an error in the zero tilts the double well.
        energy_error = 2 * calibration.errors.get("sigma0_nm", 0.0) / calibration.sigma0_nm
        zero_error = calibration.errors.get("zero_rad", 0.0) / calibration.rad_per_sigma0
        q_error = calibration.errors.get("Q", 0.0) / calibration.Q

        figures: dict[str, Any] = {}
        for suffix, sums in (("_kT", self._each), ("_sat_kT", self._saturated)):
            means, errors = (
                dict(zip(_PER_OPERATION, a, strict=True)) for a in sums.mean_and_error()
            )
            tilt = means.pop("work_per_zero") * zero_error
            extra = {
                "work": tilt,
                "heat": tilt,
                "heat_from_kinetic": q_error * means["heat_from_kinetic"],
            }
            for name, mean in means.items():
                systematic = np.hypot(energy_error * mean, extra.get(name, 0.0))
                figures[name + suffix] = mean
                figures[name + suffix + "_se"] = np.hypot(errors[name], systematic)
        del figures["kinetic_kT"], figures["kinetic_kT_se"]  # `curves` has K against time

        folded, folded_se = self._folded.mean_and_error()
        folded_se = np.hypot(folded_se, energy_error * folded)
        peak = int(np.argmax(np.nan_to_num(folded, nan=-np.inf)))
        shots = self.shots or np.nan
        success = self._survivors / shots
        return Results(
            shots=self.shots,
            shots_requested=shots_requested,
            complete=self.shots >= shots_requested,
            simulated=simulated,
            rig_time_s=self.rig_time_s,
            success_rate=success,
            success_rate_se=np.sqrt(success * (1 - success) / shots),
            kinetic_peak_kT=folded[peak],
            kinetic_peak_kT_se=folded_se[peak],
            fold_t_ms=self._analyser.fold_t_s * 1e3,
            kinetic_folded_kT=folded,
            kinetic_folded_kT_se=folded_se,
            curves=self.curves.curves(energy_error),
            protocol=self._analyser.protocol,
            calibration=calibration,
            seed=seed,
            directory=directory,
            **figures,
        )
