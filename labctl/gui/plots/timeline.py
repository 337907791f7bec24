"""A run against time: P(x,t), <K>(t) and one shot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF

from labctl.gui import style
from labctl.gui.engine.bulletin import Frame
from labctl.gui.plots.base import Axes, Table, faint, key
from labctl.gui.plots.detail import Bins, line_in_view
from labctl.gui.plots.overlay import Overlay
from labctl.gui.plots.scales import round_up
from labctl.gui.plots.time_axis import TimeFigure
from labctl.theory import Prediction
from labctl.values.arrays import Floats
from labctl.values.curves import Curves

COLOUR_MAP = "viridis"
_TOP_DENSITY = 0.4
"""The peak of one well in equilibrium, 1/sqrt(2 pi)."""
_LOG_DENSITIES = (-4.0, 0.0)
_LEAST_KT = 0.2
_COLD_TOP_DENSITY, _COLD_LEAST_KT = 1.2, 0.02
"""Feedback damping can take the lever to a tenth of the bath's temperature."""
_MARGIN_SIGMA0 = 4.0
_CLOSE_UP = 15
"""Points to a pixel."""


@dataclass(frozen=True, eq=False)
class DrawnShot:
    """One shot. Its arrays are empty if the run kept no records."""

    number: int
    """Counted from 1."""
    t_ms: Floats
    x: Floats
    v: Floats
    failed: int | None
    """The index of the first operation that failed."""

    @classmethod
    def unrecorded(cls, number: int, failed: int | None = None) -> "DrawnShot":
        return cls(number, np.empty(0), np.empty(0), np.empty(0), failed)


class Timeline(TimeFigure):
    def __init__(self) -> None:
        super().__init__("Curves against time")
        self.frame: Frame | None = None
        self.chosen: DrawnShot | None = None
        """The shot that is drawn in place of the latest."""
        self.prediction: Prediction | None = None
        self.log_density, self.log_kinetic = False, True
        self._cold = False
        self.overlays: Sequence[Overlay] = ()
        self._density = np.zeros((0, 0), np.float32)

        self.density_plot = self.stack("P(x,t)", "x (σ0)", 10)
        self.density_plot.set_legend("with the well centres in white")
        self.density_plot.table = self._density_table
        colours = pg.colormap.get(COLOUR_MAP)
        self.image = pg.ImageItem(axisOrder="col-major")
        self.image.setLookupTable(colours.getLookupTable(nPts=256))
        self.density_plot.addItem(self.image)
        self.density_plot.readers.append(self._read_density)
        self.wells = [self.density_plot.line(style.WELLS) for _ in range(2)]
        self._scale = self.density_plot.key = self._colour_scale(colours)

        plot = self.kinetic_plot = self.stack("⟨K⟩(t)", "⟨K⟩ (kT)", 10)
        plot.table = self._kinetic_table
        self.kinetic_errors = plot.line(faint(style.BLUE, 0.25), connect="pairs")
        self.kinetic_all = plot.line(style.GREY, "all shots")
        self.others = [plot.line(c, f"overlay {n}") for n, c in enumerate(style.OVERLAYS, 1)]
        self.model = plot.line(style.MODEL, "RE model")
        self.kinetic = plot.line(style.BLUE, "surviving shots")
        self.equipartition, self.barrier = plot.level("kT/2"), plot.level("barrier")

        plot = self.shot_plot = self.stack("Shot", "x (σ0)", 11)
        plot.table = self._shot_table
        self.failure = pg.LinearRegionItem(brush=faint(style.RED, 0.14), pen=None, movable=False)
        self.failure.setZValue(-5)
        for edge in self.failure.lines:
            edge.hide()
        plot.addItem(self.failure, ignoreBounds=True)
        self.x0 = plot.line(style.GREEN, "x0")
        self.x1 = [plot.line(style.ORANGE, name) for name in ("x1", "")]
        self.trajectory = plot.line(style.BLUE, "x")

    def _colour_scale(self, colours: Any) -> Axes:
        scale = Axes(" ", "", "P (1/σ0)")
        scale.setMouseEnabled(x=False, y=False)
        scale.getAxis("bottom").setStyle(showValues=False, tickLength=0)
        scale.getAxis("bottom").setHeight(5)
        scale.getAxis("left").setWidth(46)
        scale.setFixedWidth(60)
        strip = pg.ImageItem(np.linspace(0, 1, 256)[None, :], axisOrder="col-major")
        strip.setLookupTable(colours.getLookupTable(nPts=256))
        strip.setRect(QRectF(0, 0, 1, 1))
        scale.addItem(strip)
        scale.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)
        self.addItem(scale, 0, 1)
        return scale

    def show_frame(self, frame: Frame) -> None:
        self.frame = frame
        if frame.results.protocol is not self.protocol:
            self._cold = bool(frame.results.protocol.damping.max() > 0)
            self.set_protocol(frame.results.protocol)
        self.redraw()

    def show_trace(self, trace: DrawnShot | None) -> None:
        if trace is not self.chosen:
            self.chosen = trace
            self.redraw()

    @property
    def trace(self) -> DrawnShot:
        assert self.frame
        results, latest = self.frame.results, self.frame.trajectory
        if self.chosen or latest is None:
            return self.chosen or DrawnShot.unrecorded(results.shots)
        t_ms, lasted = results.curves.t_ms, latest.surviving_points
        failed = self.operation_at(t_ms[lasted]) - 1 if lasted < t_ms.size else None
        return DrawnShot(results.shots, t_ms, latest.x, latest.v, failed)

    def set_overlays(self, overlays: Sequence[Overlay]) -> None:
        self.overlays = overlays
        for curve in self.others:
            curve.setData([], [])
        self.make_room(max((overlay.t_ms[-1] for overlay in overlays), default=0.0))
        self.zoom(0)
        self.redraw()

    def redraw(self) -> None:
        if self.frame is None or self.frame.results.protocol is not self.protocol:
            return
        curves = self.frame.results.curves
        bins = Bins.in_view(curves.t_ms, *self.view)
        # Far out the controls crowd together, and must not hide the data.
        close_up = bins.size <= _CLOSE_UP
        for curve in (*self.wells, *self.x1, self.x0):
            curve.setOpacity(1.0 if close_up else 0.45)
        for curve in (*self.wells, *self.x1, self.model, self.kinetic, self.kinetic_all):
            curve.opts["antialias"] = close_up
        self.trajectory.opts["antialias"] = bins.size <= 2
        reach = self._draw_density(curves, bins)
        self._draw_kinetic(curves, bins)
        self._draw_shot(self.trace, reach)
        self.read_again()

    def _draw_density(self, curves: Curves, bins: Bins) -> float:
        """Returns how far out x must be shown."""
        assert self.protocol
        width = float(curves.x[1] - curves.x[0])
        density = self._density = bins.mean(curves.counts).astype(np.float32)
        density /= np.float32(max(curves.shots, 1) * width)
        # A lever that runs away must stay in the picture, but a stray shot need not.
        visited = np.abs(curves.x[density.mean(axis=0) > 1e-3])
        wells = max(float(np.abs(self.protocol.x1).max()), abs(self.protocol.rest_x1))
        reach = max(wells + _MARGIN_SIGMA0, math.ceil(visited.max(initial=0)))

        if self.log_density:
            shown = np.log10(np.maximum(density, np.float32(1e-9)))
            self.image.setImage(shown, levels=_LOG_DENSITIES)
            ticks = [(0.0, "10⁻⁴"), (0.25, "10⁻³"), (0.5, "0.01"), (0.75, "0.1"), (1.0, "1")]
        else:
            top = _COLD_TOP_DENSITY if self._cold else _TOP_DENSITY
            self.image.setImage(density, levels=(0, top))
            ticks = [(k / 4, f"{k / 4 * top:.1f}") for k in range(5)]
        self._scale.getAxis("left").setTicks([ticks])
        t_ms = curves.t_ms
        step_ms = (t_ms[-1] - t_ms[0]) / (t_ms.size - 1) if t_ms.size > 1 else 2 * t_ms[0]
        left, bottom = t_ms[bins.start] - step_ms / 2, curves.x[0] - width / 2
        self.image.setRect(
            QRectF(left, bottom, len(density) * bins.size * step_ms, width * curves.x.size)
        )
        reach = min(reach, -bottom)
        self.density_plot.vb.fit(y=(-reach, reach), padding=0)

        t_ms, x1 = self.control("x1")
        for curve, sign in zip(self.wells, (1, -1), strict=True):
            curve.setData(t_ms, sign * x1)
        return reach

    def _draw_kinetic(self, curves: Curves, bins: Bins) -> None:
        assert self.protocol
        t_ms = bins.mean(curves.t_ms)
        every, surviving = bins.mean(curves.kinetic_kT), bins.mean(curves.kinetic_surviving_kT)
        errors = bins.mean(curves.kinetic_surviving_kT_se)
        self.kinetic_all.setData(t_ms, self._height(every))
        self.kinetic.setData(t_ms, self._height(surviving))
        known = np.isfinite(errors)
        ends = surviving[known, None] + errors[known, None] * [-1, 1]
        self.kinetic_errors.setData(np.repeat(t_ms[known], 2), self._height(ends.ravel()))

        legend = [("━", style.BLUE, "surviving shots"), ("━", style.GREY, "all shots")]
        self.model.setVisible(self.prediction is not None)
        if self.prediction:
            times, values = line_in_view(
                self.prediction.t_ms, self.prediction.kinetic_kT, *self.view
            )
            self.model.setData(times, self._height(values))
            legend.append(("━", style.MODEL, "RE model"))
        self.kinetic_plot.set_legend(key(*legend))
        drawn = [every, surviving]
        for overlay, curve in zip(self.overlays, self.others, strict=False):
            own = Bins.in_view(overlay.t_ms, *self.view)
            drawn.append(own.mean(overlay.kinetic_kT))
            curve.setData(own.mean(overlay.t_ms), self._height(drawn[-1]))
        self._scale_kinetic(float(np.fmax.reduce(np.concatenate(drawn), initial=1.0)))

    def _scale_kinetic(self, highest_kT: float) -> None:
        assert self.protocol
        barrier_kT = max(self.protocol.rest_x1 - abs(self.protocol.rest_x0), 0) ** 2 / 2
        self.equipartition.setValue(float(self._height(0.5)))
        self.barrier.setValue(float(self._height(barrier_kT)))
        self.barrier.setVisible(barrier_kT > _LEAST_KT)
        self.kinetic_plot.getAxis("left").setLogMode(self.log_kinetic)
        if self.log_kinetic:
            least, top = _COLD_LEAST_KT if self._cold else _LEAST_KT, max(highest_kT, barrier_kT)
            self.kinetic_plot.vb.fit(y=(math.log10(least), math.log10(round_up(1.1 * top))))
        else:
            self.kinetic_plot.vb.fit(y=(0, round_up(highest_kT)))

    def _height(self, kinetic_kT: Floats | float) -> Floats:
        """On the logarithmic axis, what is too small to show falls off the bottom."""
        values = np.asarray(kinetic_kT)
        return np.log10(np.maximum(values, _COLD_LEAST_KT / 10)) if self.log_kinetic else values

    def _draw_shot(self, trace: DrawnShot, reach: float) -> None:
        assert self.protocol
        t_ms, x = Bins.in_view(trace.t_ms, *self.view).outline(trace.t_ms, trace.x)
        self.trajectory.setData(t_ms, x)
        reach = max(reach, math.ceil(np.abs(x).max(initial=0)))
        legend = [("━", style.BLUE, "x"), ("━", style.GREEN, "x0"), ("━", style.ORANGE, "±x1")]
        self.failure.setVisible(trace.failed is not None)
        if trace.failed is not None:
            operation = self.protocol.operations[trace.failed]
            self.failure.setRegion((operation.start_s * 1e3, operation.end_s * 1e3))
            legend.append(("▮", style.RED, f"failed in operation {trace.failed + 1}"))
        self.shot_plot.set_title(f"Shot {trace.number}" if trace.number else "Shot")
        self.shot_plot.set_legend(key(*legend))
        self.x0.setData(*self.control("x0"))
        t_ms, x1 = self.control("x1")
        for curve, sign in zip(self.x1, (1, -1), strict=True):
            curve.setData(t_ms, sign * x1)
        self.shot_plot.vb.fit(y=(-reach, reach), padding=0)

    def _read_density(self, t_ms: float, x: float) -> str:
        pixel = self.image.mapFromView(QPointF(t_ms, x))
        column, row = math.floor(pixel.x()), math.floor(pixel.y())
        inside = 0 <= column < self._density.shape[0] and 0 <= row < self._density.shape[1]
        return f"P: {self._density[column, row]:.3g} /σ0" if inside else ""

    def _density_table(self) -> Table:
        if self.frame is None:
            return {}
        curves = self.frame.results.curves
        columns = zip(curves.x, curves.density.T, strict=True)
        return {"t (ms)": curves.t_ms} | {f"P at {x:.6g} sigma0 (1/sigma0)": p for x, p in columns}

    def _kinetic_table(self) -> Table:
        if self.frame is None:
            return {}
        curves = self.frame.results.curves
        table = {
            "t (ms)": curves.t_ms,
            "K of all shots (kT)": curves.kinetic_kT,
            "standard error of K of all shots (kT)": curves.kinetic_kT_se,
            "K of surviving shots (kT)": curves.kinetic_surviving_kT,
            "standard error of K of surviving shots (kT)": curves.kinetic_surviving_kT_se,
        }
        if model := self.prediction:
            table["K in the RE model (kT)"] = np.interp(curves.t_ms, model.t_ms, model.kinetic_kT)
        for number, overlay in enumerate(self.overlays, 1):
            table[f"t of overlay {number} (ms)"] = overlay.t_ms
            table[f"K of surviving shots of overlay {number} (kT)"] = overlay.kinetic_kT
        return table

    def _shot_table(self) -> Table:
        if self.frame is None or not (shot := self.trace).x.size:
            return {}
        x0, x1, _ = self.frame.results.protocol.at(shot.t_ms * 1e-3)
        return {
            "t (ms)": shot.t_ms,
            "x (sigma0)": shot.x,
            "v (sigma0 omega0)": shot.v,
            "x0 (sigma0)": x0,
            "x1 (sigma0)": x1,
            "shot (from 1)": np.full(shot.x.size, shot.number),
        }
