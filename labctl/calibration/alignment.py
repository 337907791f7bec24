"""A quick look at the interferometer, for aligning it. It needs no calibration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labctl.analysis.signals import decimate, to_volts
from labctl.errors import InputError, translated_errors
from labctl.fitting.ellipse import trace
from labctl.fitting.motion import fast_length, spectra, window
from labctl.fitting.spectrum import Spectrum, spectrum_plot
from labctl.rig.assembly import Rig
from labctl.values.arrays import Floats
from labctl.values.calibration import Calibration, Ellipse
from labctl.values.plots import Plot, Series

_DURATION_S = (0.002, 5.0)
_SHOWN = 2000
_CIRCLE = Ellipse(i0_v=0, q0_v=0, a_v=1, b_v=1, skew_rad=0)


@dataclass(frozen=True)
class View:
    """I, Q and x are thinned for drawing, and x is counted from its mean."""

    i_v: Floats
    q_v: Floats
    t_s: Floats
    x_nm: Floats
    frequency_hz: Floats
    psd_m2_per_hz: Floats
    clipping: bool
    contrast: float | None
    """As a share of the calibration's, if there is one."""
    plots: tuple[Plot, ...]


def look(
    rig: Rig,
    calibration: Calibration | None = None,
    duration_s: float = 0.1,
    on_wait: Callable[[], object] = lambda: None,
) -> View:
    """One record, from the DAQ alone. With no calibration, I and Q count as a circle about 0 V."""
    if not _DURATION_S[0] <= duration_s <= _DURATION_S[1]:
        raise InputError("a look lasts from {:g} to {:g} s".format(*_DURATION_S))
    daq = rig.daq
    per_step = rig.config.analysis.samples_per_step(daq.rate_hz)
    steps, step_s = max(round(duration_s * daq.rate_hz / per_step), 64), per_step / daq.rate_hz
    with translated_errors():
        raw = daq.record(fast_length(steps) * per_step, on_wait)
    i_v, q_v = to_volts(decimate(raw, per_step), daq.scaling)[:2]

    phasor = (calibration.ellipse if calibration else _CIRCLE).phasor(i_v, q_v)
    x_nm = np.unwrap(np.angle(phasor)) * rig.config.setup.wavelength_nm / (4 * math.pi)
    x_nm -= x_nm.mean()
    taper = window(x_nm.size, step_s, x_nm.size // 2)
    motion = spectra(x_nm, 0 * x_nm, taper, 0.5 / step_s)
    spectrum = Spectrum(motion.frequency_hz, np.abs(motion.x) ** 2, 1, taper, per_step)

    shown = slice(None, None, -(-x_nm.size // _SHOWN))
    t_s = np.arange(x_nm.size, dtype=np.float64)[shown] * step_s
    iq = [Series("now", i_v[shown], q_v[shown])]
    if calibration:
        fringe_i, fringe_q = trace(calibration.ellipse)
        iq.append(Series("at calibration", fringe_i, fringe_q, "line"))
    x = Series("x", 1e3 * t_s, x_nm[shown], "line")
    plots = (
        Plot("iq", "Interferometer", "I (V)", "Q (V)", tuple(iq), equal_axes=True),
        Plot("x", "Deflection", "Time (ms)", "x (nm)", (x,)),
        spectrum_plot(spectrum, None, "Spectrum"),
    )
    return View(
        i_v[shown],
        q_v[shown],
        t_s,
        x_nm[shown],
        spectrum.frequency_hz,
        1e-18 * spectrum.density,
        daq.clips(raw),
        float(np.abs(phasor).mean()) if calibration else None,
        plots,
    )
