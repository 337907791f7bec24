"""The figures of one shot: success, work, heat and kinetic energy of each operation."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labctl.analysis.filters import design_filters
from labctl.analysis.signals import Signals
from labctl.analysis.timeline import RecordLayout, Sampler, control_path, judged_times, sums_between
from labctl.errors import InputError
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Drift
from labctl.values.shots import SingleShot
from protocols import Protocol, potential
from protocols.quantities import QUANTITIES
from protocols.regime import FIRST_SATURATED, FOLD_BIN_S, MAX_FOLD_BINS

MAX_CURVE_POINTS = 65_536


@dataclass(frozen=True)
class ShotFigures:
    """All that a run's headline figures need of one shot. Stored whatever `keep` says."""

    success: NDArray[np.bool_]
    quantities: dict[str, Floats]
    """One value per operation, by the name of each of QUANTITIES."""
    work_per_zero: Floats
    """Change of each operation's work per sigma0 of error in the zero of x."""
    folded_kT: Floats
    """K summed in each folding bin over the surviving operations of the permanent regime."""
    folded_steps: NDArray[np.uint32]
    sigma0_nm: float
    """As tracked, and as the shot was analysed with."""

    @property
    def survived(self) -> NDArray[np.bool_]:
        """Whether each operation and all before it succeeded."""
        return np.logical_and.accumulate(self.success)


@dataclass(frozen=True)
class Trajectory:
    """One shot at the times `ShotAnalyser.t_s`."""

    x: Floats
    v: Floats
    excess_variance: float
    """What the mean of v^2 holds beyond the true motion."""
    surviving_points: int
    """How many points come before the first operation that failed."""


class ShotAnalyser:
    """Analyses any number of shots of one protocol."""

    def __init__(
        self,
        protocol: Protocol,
        calibration: Calibration,
        layout: RecordLayout,
        mode_filter: bool = True,
        every_step: bool = False,
    ) -> None:
        """With `every_step`, trajectories are not thinned, and reach a step beyond each end."""
        self.protocol, self.calibration = protocol, calibration
        self._filters = design_filters(
            calibration, layout.step_s, layout.samples_per_step, mode_filter
        )
        grid_s = layout.times_s(calibration)
        _check_covers(grid_s, protocol, layout.step_s)
        self._step = calibration.omega0 * layout.step_s
        lag_s = 1e-6 * calibration.force_lag_us
        self._as_felt = Sampler(grid_s, grid_s - lag_s) if lag_s else None
        self._mode2_response = calibration.mode2_response if mode_filter else 0.0

        path = self._path = control_path(protocol, grid_s)
        moves = np.flatnonzero((np.diff(path.x0) != 0) | (np.diff(path.x1) != 0))
        self._at_moves = Sampler(grid_s, (path.t_s[moves] + path.t_s[moves + 1]) / 2)
        self._before = path.x0[moves], path.x1[moves]
        self._after = path.x0[moves + 1], path.x1[moves + 1]
        self._move_bounds = np.searchsorted(moves, path.bounds)

        self._bounds_s = path.t_s[path.bounds]
        self._at_bounds = Sampler(grid_s, self._bounds_s.ravel())
        self._step_ends_s = grid_s + layout.step_s / 2

        judged_s, self._signs, self._first_judged = judged_times(protocol, grid_s)
        self._at_judged = Sampler(grid_s, judged_s)

        first, last = np.searchsorted(grid_s, [0, protocol.duration_s])
        last = max(last, first + 1)
        self._shown = slice(first, last, -(-(last - first) // MAX_CURVE_POINTS))
        if every_step:
            self._shown = slice(max(first - 1, 0), last + 1)
        self.t_s = grid_s[self._shown]

        self.first_saturated = min(FIRST_SATURATED, len(protocol.operations) - 1)
        self._plan_folding(grid_s)

    def _plan_folding(self, grid_s: Floats) -> None:
        starts, ends = self._bounds_s[:, self.first_saturated :]
        longest_s = np.max(ends - starts)
        bins = int(np.clip(round(round(longest_s, 9) / FOLD_BIN_S), 1, MAX_FOLD_BINS))
        self.fold_t_s = (np.arange(bins) + 0.5) * longest_s / bins
        operation = np.searchsorted(starts, grid_s, side="right") - 1
        self._folded = np.flatnonzero((operation >= 0) & (grid_s < ends[operation]))
        operation = operation[self._folded]
        phase = (grid_s[self._folded] - starts[operation]) / longest_s
        self._fold_bin = np.minimum((phase * bins).astype(np.intp), bins - 1)
        self._fold_operation = operation + self.first_saturated

    def analyse(self, signals: Signals, drift: Drift) -> tuple[ShotFigures, Trajectory]:
        """Lengths arrive in the calibration's sigma0 and leave in that of the shot's own time."""
        scale = self.calibration.sigma0_nm / drift.sigma0_nm
        signals = self._of_first_mode(signals)
        x, v = self._filters.apply(signals.x)
        excess = self._filters.excess_variance(drift.Q, signals.noise_density)
        kinetic = (v * v - excess) * (scale**2 / 2)

        success = np.minimum.reduceat(self._at_judged(x) * self._signs, self._first_judged) >= 0
        survivors = int(np.logical_and.accumulate(success).sum())

        energies, work_per_zero = self._first_law(x, v, signals.drive)
        quantities = {name: values * scale**2 for name, values in energies.items()}
        durations = np.diff(self._bounds_s, axis=0)[0] * self.calibration.omega0
        kinetic_integral = self._integrate(kinetic)
        quantities["kinetic"] = kinetic_integral / durations
        quantities["heat_from_kinetic"] = (2 * kinetic_integral - durations) / drift.Q

        folded = slice(np.searchsorted(self._fold_operation, survivors))
        bins, count = self._fold_bin[folded], self.fold_t_s.size
        figures = ShotFigures(
            success=success,
            quantities=quantities,
            work_per_zero=work_per_zero,
            sigma0_nm=drift.sigma0_nm,
            folded_kT=np.bincount(bins, kinetic[self._folded[folded]], count).astype(float),
            folded_steps=np.bincount(bins, minlength=count).astype(np.uint32),
        )
        failed_s = self._bounds_s[0, survivors] if survivors < success.size else np.inf
        return figures, Trajectory(
            x=x[self._shown] * scale,
            v=v[self._shown] * scale,
            excess_variance=excess * scale**2,
            surviving_points=int(np.searchsorted(self.t_s, failed_s)),
        )

    def single_shot(
        self, number: int, figures: ShotFigures, trajectory: Trajectory, simulated: bool
    ) -> SingleShot:
        """What `analyse` gave, as a script is handed it."""
        return SingleShot(
            number=number,
            t_ms=self.t_s * 1e3,
            x=trajectory.x,
            v=trajectory.v,
            success=figures.success,
            protocol=self.protocol,
            simulated=simulated,
            quantities={each.key: figures.quantities[each.name] for each in QUANTITIES},
        )

    def _of_first_mode(self, signals: Signals) -> Signals:
        """The drive when the lever feels it, and x without the second mode's response to it.

        No filter could take that out, because it has the frequencies of the drive.
        """
        if signals.drive is None:
            return signals
        drive = self._as_felt(signals.drive) if self._as_felt else signals.drive
        x = signals.x - self._mode2_response * drive if self._mode2_response else signals.x
        return replace(signals, x=x, drive=drive)

    def _first_law(
        self, x: Floats, v: Floats, drive: Floats | None
    ) -> tuple[dict[str, Floats], Floats]:
        # Work is the change of U at fixed x over each move of the controls, jumps included.
        held = self._at_moves(x)
        work = self._sum_moves(potential(held, *self._after) - potential(held, *self._before))
        work_per_zero = self._sum_moves(_centre(held, *self._before) - _centre(held, *self._after))

        x_ends, v_ends = (self._at_bounds(signal).reshape(2, -1) for signal in (x, v))
        controls = self._path.x0[self._path.bounds], self._path.x1[self._path.bounds]
        energy_change = np.diff(v_ends**2 / 2 + potential(x_ends, *controls), axis=0)[0]

        if drive is None:
            heat, feedback = work - energy_change, np.full(work.size, np.nan)
        else:
            # What the recorded force gave, and the bare lever did not keep, went to the bath.
            heat = self._integrate(drive * v) - np.diff(v_ends**2 + x_ends**2, axis=0)[0] / 2
            feedback = heat + energy_change - work
        energies = {
            "work": work,
            "heat": heat,
            "feedback": feedback,
            "energy_change": energy_change,
        }
        return energies, work_per_zero

    def _sum_moves(self, per_move: Floats) -> Floats:
        return sums_between(per_move, self._move_bounds)

    def _integrate(self, rate: Floats) -> Floats:
        """The integral over each operation, with time in 1/omega0."""
        step_s = self._step_ends_s[1] - self._step_ends_s[0]
        index = np.minimum(np.searchsorted(self._step_ends_s, self._bounds_s), rate.size - 1)
        overshoot = (self._step_ends_s[index] - self._bounds_s) / step_s
        whole_steps = sums_between(rate, index + 1)
        return (whole_steps - np.diff(overshoot * rate[index], axis=0)[0]) * self._step


def _centre(x: Floats, x0: Floats, x1: Floats) -> Floats:
    return np.sign(x - x0) * x1


def _check_covers(grid_s: Floats, protocol: Protocol, step_s: float) -> None:
    slack_s = 2 * step_s
    if grid_s.size < 4 or grid_s[0] > slack_s or grid_s[-1] < protocol.duration_s - slack_s:
        covered_ms = max(0.0, grid_s[-1] * 1e3) if grid_s.size else 0.0
        raise InputError(
            f"the record does not cover the protocol: it ends {covered_ms:.4g} ms after the "
            f"protocol starts, and the protocol lasts {protocol.duration_s * 1e3:.4g} ms"
        )
