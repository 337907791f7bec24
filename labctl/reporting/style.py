"""One look for every figure, whatever the user's matplotlib settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
from cycler import cycler
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from labctl.wording import one_line

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY, INK = "#cc79a7", "#56b4e9", "#8c8c8c", "#222222"
_SERIES = (BLUE, GREEN, ORANGE, RED, PURPLE, SKY, INK)

WIDTH_IN = 7.0
"""Two columns of a journal."""
PNG_DPI = 200

TIME = "$t$ (ms)"
POSITION = r"$x$ ($\sigma_0$)"
KINETIC = r"$\langle K\rangle$ ($k_\mathrm{B}T_0$)"
ENERGY_UNIT = r"($k_\mathrm{B}T_0$)"

_STYLE: dict[str, Any] = {
    # Like Times. It also embeds in a PDF several times faster than the default font.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=_SERIES),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.0,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.4,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in {"labelsize": 8.5, "major.width": 0.6, "minor.width": 0.4}.items()
    },
}


@contextmanager
def styled() -> Iterator[None]:
    """Make and render figures within this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The page shows a name in full even if the figures' font lacks its script.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing")
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter would show a figure only once pyplot had been used."""
        return preview(self)


def preview(figure: Figure) -> bytes:
    """A PNG for the screen."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120)
    return png.getvalue()


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    return _Figure(figsize=(width_in, height_in), layout="constrained")


def series_colours(count: int) -> list[str]:
    if count <= len(_SERIES):
        return list(_SERIES[:count])
    return [to_hex(matplotlib.colormaps["viridis"](0.9 * n / (count - 1))) for n in range(count)]


def plain(text: str, longest: int = 60) -> str:
    """Users' text for a label: one short line, in which $ starts no formula."""
    line = one_line(text)
    if len(line) > longest:
        line = f"{line[: longest - 1]}…"
    return line.replace("$", r"\$")


def stamp(figure: Figure, text: str) -> None:
    """Say above a figure where its data came from, for when it is seen without its page."""
    figure.suptitle(plain(text, 130), x=0.995, ha="right", fontsize=8, weight="bold", color=RED)


def render(figure: Figure) -> dict[str, bytes]:
    """The file's content for each suffix."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=PNG_DPI)
    figure.set_layout_engine("none")  # laid out by now, and doing it again takes as long as drawing
    figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
