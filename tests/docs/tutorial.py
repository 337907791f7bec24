"""Follows the tutorial as a reader would. `python -m tests.docs.tutorial` remakes its pictures."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np

from labctl.cli import main
from labctl.reporting import style
from protocols import potential

DOCS = Path(__file__).parents[2] / "docs"


def with_shots(code, shots):
    return code if shots is None else re.sub(r"(--shots |shots=)\d+", rf"\g<1>{shots}", code)


def follow(folder, shots=None):
    """Run every command and script in `folder`, and save each file that the text says to."""
    text, names = (DOCS / "tutorial.md").read_text("utf-8"), {}
    blocks = re.findall(r"(?:`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    with contextlib.chdir(folder):
        for name, language, code in blocks:
            if language == "toml":
                Path(name).write_text(code, "utf-8")
            elif language == "python":
                exec(with_shots(code, shots), names)
            elif language == "sh":
                for line in with_shots(code, shots).splitlines():
                    program, *arguments = shlex.split(line)
                    assert (program, main(arguments)) == ("labctl", 0), line


def draw_erasure(path):
    moments = {
        "1. The bit is 0 or 1": (0, 5, [-5, 5]),
        "2. Merge the wells": (0, 1.5, [-1.5, 1.5]),
        "3. Translate the one well": (6, 2.5, [-2.5]),
        "4. The bit is 0": (0, 5, [-5]),
    }
    x = np.linspace(-10, 10, 401)
    with style.styled():
        figure = style.new_figure(1.9)
        grid = figure.subplots(1, 4, sharey=True)
        for axes, (title, (x0, x1, lever)) in zip(grid, moments.items(), strict=True):
            axes.plot(x, potential(x, x0, x1), color=style.INK)
            axes.plot(lever, potential(lever, x0, x1) + 0.9, "o", color=style.BLUE, markersize=7)
            axes.axvline(x0, color=style.GREY, linestyle=":")
            axes.text(x0 + 0.4, 15.5, "$x_0$", color=style.GREY)
            axes.set(title=title, xlabel=style.POSITION, ylim=(-1, 18))
        grid[0].set_ylabel(f"$U$ {style.ENERGY_UNIT}")
        figure.savefig(path, dpi=style.PNG_DPI)


if __name__ == "__main__":
    draw_erasure(DOCS / "images/tutorial-erasure.png")
    with tempfile.TemporaryDirectory() as folder:
        follow(folder)
        shutil.copy(Path(folder, "scan.png"), DOCS / "images/tutorial-scan.png")
        for name in ("trajectory", "kinetic", "success", "distributions"):
            made = Path(folder, f"runs/first-report/figures/{name}.png")
            shutil.copy(made, DOCS / f"images/tutorial-{name}.png")
