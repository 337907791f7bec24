"""What `plot()` returns."""

import base64
from collections.abc import Mapping
from html import escape

import numpy as np
from matplotlib.figure import Figure

from labctl import theory
from labctl.reporting import figures
from labctl.reporting.contents import contents_of
from labctl.reporting.exhibits import exhibits
from labctl.reporting.style import new_figure, preview, stamp, styled
from labctl.reporting.tables import marks
from labctl.values.calibration import Calibration
from labctl.values.results import Results
from labctl.values.shots import SingleShot


class Figures(dict[str, Figure]):
    """Matplotlib figures by name. As the last line of a Jupyter cell it shows them all."""

    def __init__(self, named: Mapping[str, Figure], origin: str = "") -> None:
        """Call this within `styled`: ticks are made at the first drawing, and keep its style."""
        super().__init__(named)
        for figure in self.values():
            if origin:
                stamp(figure, origin)
            figure.draw_without_rendering()

    def _repr_html_(self) -> str:
        return "".join(
            f'<p><code>{escape(name)}</code></p><img alt="{escape(name)}" '
            f'src="data:image/png;base64,{base64.b64encode(preview(figure)).decode("ascii")}">'
            for name, figure in self.items()
        )


def of_results(results: Results) -> Figures:
    with styled():
        named = {each.name: each.figure for each in exhibits(contents_of(results))}
        return Figures(named, marks(results))


def of_shot(shot: SingleShot) -> Figures:
    # Only the erasure's timing is drawn, which depends on no lever.
    erasure = theory.erasure_of(shot.protocol, f0_hz=1000.0, Q=10.0)
    with styled():
        return Figures(
            {"trajectory": figures.trajectory(shot, erasure)}, "SIMULATED" * shot.simulated
        )


def of_calibration(lever: Calibration) -> Figures:
    """A calibration holds constants and no data, so this is the spectrum that they imply."""
    ratio = np.union1d(np.geomspace(0.05, 10, 500), 1 + np.linspace(-5, 5, 101) / (10 + lever.Q))
    response = 1 / ((1 - ratio**2) ** 2 + (ratio / lever.Q) ** 2)
    thermal = 4 * lever.sigma0_nm**2 / (lever.omega0 * lever.Q) * response
    noise = (lever.noise_m_per_rthz * 1e9) ** 2
    is_a_length = "sigma0_nm" not in lever.unknown
    unit, size_nm = ("nm$^2$", 1.0) if is_a_length else (r"$\sigma_0^2$", lever.sigma0_nm)
    with styled():
        figure = new_figure(2.8)
        axes = figure.subplots()
        axes.loglog(ratio * lever.f0_hz, (thermal + noise) / size_nm**2)
        axes.set(xlabel="Frequency (Hz)", ylabel=f"$S_x$ ({unit}/Hz)", xmargin=0)
        axes.set_title("The thermal spectrum that the constants imply, with the noise floor")
        return Figures({"spectrum": figure}, "SIMULATED" * lever.simulated)
