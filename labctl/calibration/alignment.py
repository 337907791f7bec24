"""A quick look at the interferometer, for aligning it. It needs no calibration."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.analysis.signals import decimate, to_volts
from labctl.errors import InputError, RunError
from labctl.fitting.ellipse import trace
from labctl.fitting.motion import Lever, fast_length, spectra, window
from labctl.fitting.spectrum import Spectrum, find_resonance, spectrum_plot
from labctl.rig.assembly import Rig
from labctl.rig.interlocks import Baseline
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Ellipse
from labctl.values.plots import Plot, Series

_DURATION_S = (0.002, 5.0)
_SHOWN = 2000
_USUAL_S = 0.25
"""Long enough to tell mains from its harmonics, and short enough to steer a mirror by."""
_CIRCLE = Ellipse(i0_v=0, q0_v=0, a_v=1, b_v=1, skew_rad=0)


@dataclass(frozen=True)
class View:
    """I, Q and x are thinned for drawing, and x is counted from its mean."""

    i_v: Floats
    q_v: Floats
    t_s: Floats
    x_nm: Floats
    spectrum: Spectrum
    clipping: bool
    contrast: float | None
    """As a share of the calibration's, if there is one."""
    plots: tuple[Plot, Plot]
    """I against Q, and x against time."""


@dataclass(frozen=True)
class MeanSpectrum:
    plot: Plot
    count: int
    rms_nm: float
    """Of all motion and noise in the spectrum."""
    lever: Lever | None
    """A rough fit to the thermal peak, if one shows."""
    resolved: bool
    """Whether a look is long enough to see that peak's width. If not, Q may be higher."""


def look(
    rig: Rig,
    calibration: Calibration | Baseline | None = None,
    duration_s: float = _USUAL_S,
    on_wait: Callable[[], object] = lambda: None,
) -> View:
    """One record, from the DAQ alone. With no calibration, I and Q count as a circle about 0 V."""
    if not _DURATION_S[0] <= duration_s <= _DURATION_S[1]:
        raise InputError("a look lasts from {:g} to {:g} s".format(*_DURATION_S))
    daq = rig.daq
    per_step = rig.config.analysis.samples_per_step(daq.rate_hz)
    steps, step_s = max(round(duration_s * daq.rate_hz / per_step), 64), per_step / daq.rate_hz
    raw = daq.record(fast_length(steps) * per_step, on_wait)
    i_v, q_v = to_volts(decimate(raw, per_step), daq.scaling)[:2]

    ellipse = calibration.ellipse if calibration else None
    phasor = (ellipse or _CIRCLE).phasor(i_v, q_v)
    x_nm = np.unwrap(np.angle(phasor)) * rig.config.setup.wavelength_nm / (4 * math.pi)
    x_nm -= x_nm.mean()
    taper = window(x_nm.size, step_s, x_nm.size // 2)
    motion = spectra(x_nm, 0 * x_nm, taper, 0.5 / step_s)
    spectrum = Spectrum(motion.frequency_hz, np.abs(motion.x) ** 2, 1, taper, per_step)

    shown = slice(None, None, -(-x_nm.size // _SHOWN))
    t_s = np.arange(x_nm.size, dtype=np.float64)[shown] * step_s
    iq = [Series("measured", i_v[shown], q_v[shown])]
    if ellipse:
        fringe_i, fringe_q = trace(ellipse)
        iq.append(Series("at calibration", fringe_i, fringe_q, "line"))
    x = Series("x", 1e3 * t_s, x_nm[shown], "line")
    plots = (
        Plot("iq", "Interferometer", "I (V)", "Q (V)", tuple(iq), equal_axes=True),
        Plot("x", "Deflection", "Time (ms)", "x (nm)", (x,)),
    )
    return View(
        i_v[shown],
        q_v[shown],
        t_s,
        x_nm[shown],
        spectrum,
        daq.clips(raw),
        float(np.abs(phasor).mean()) if ellipse else None,
        plots,
    )


def mean_spectrum(views: Sequence[View]) -> MeanSpectrum:
    """Of looks that were equally long."""
    density = np.mean([view.spectrum.density for view in views], axis=0)
    spectrum = replace(views[-1].spectrum, density=density, count=len(views))
    plot = spectrum_plot(spectrum, None, "Spectrum", 2 * _SHOWN)
    plot = replace(plot, series=(replace(plot.series[0], style="line"),))
    rms_nm = math.sqrt(density.sum() / spectrum.taper.duration_s)
    lever = _peak(spectrum)
    resolved = lever is not None and lever.f0_hz / lever.Q > 2.01 / spectrum.taper.duration_s
    return MeanSpectrum(plot, len(views), rms_nm, lever, resolved)


def _peak(spectrum: Spectrum) -> Lever | None:
    try:
        lever = find_resonance(spectrum)[0]
    except (RunError, np.linalg.LinAlgError):
        return None
    # In the dark the phase wanders at random, and a fit finds a resonance on any slope.
    below, near = (
        spectrum.density[abs(spectrum.frequency_hz / (share * lever.f0_hz) - 1) < 0.1]
        for share in (0.5, 1)
    )
    return lever if below.size and near.size and near.mean() > 2 * below.mean() else None
