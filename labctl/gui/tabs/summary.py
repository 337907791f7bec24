"""Beside every view of a run: its figures, the key to the overlays, and the plots per operation."""

from collections.abc import Sequence

from PyQt6.QtWidgets import QGridLayout, QWidget

from labctl.gui import style
from labctl.gui.plots.operations import Operations
from labctl.gui.widgets import OneLine, Text, column, set_tip
from labctl.values.results import Results
from labctl.wording import format_estimate
from protocols.success import describe_success

_SUCCESS = "Shots in which every operation succeeded, with the 95% interval"
_SATURATED = "Mean over the surviving operations from the sixth on; with fewer, the last"
_ENERGIES = {
    "Work": "work_sat_kT",
    "Heat": "heat_sat_kT",
    "Feedback": "feedback_sat_kT",
    "Peak ⟨K⟩": "kinetic_peak_kT",
}


class Summary(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.operations = Operations()
        self.figures = {name: OneLine() for name in ("Success", *_ENERGIES)}
        grid = QGridLayout()
        grid.setContentsMargins(14, 4, 0, 0)
        grid.setVerticalSpacing(1)
        grid.setHorizontalSpacing(14)
        grid.setColumnStretch(1, 1)
        for index, (name, value) in enumerate(self.figures.items()):
            label = Text(name, "muted")
            set_tip(label, _SATURATED if index else _SUCCESS)
            grid.addWidget(label, index, 0)
            grid.addWidget(value, index, 1)
        self.legend = [OneLine() for _ in range(len(style.OVERLAYS) + 1)]
        for line, colour in zip(self.legend, (style.BLUE, *style.OVERLAYS), strict=True):
            line.setStyleSheet(f"OneLine {{ color: {colour} }}")
            grid.addWidget(line, grid.rowCount(), 0, 1, 2)
            line.hide()
        self.setLayout(column(grid, self.operations))

    def show_results(self, results: Results) -> None:
        self.figures["Success"].say(describe_success(results.success_rate[-1], results.shots))
        for name, key in _ENERGIES.items():
            text = format_estimate(getattr(results, key), getattr(results, f"{key}_se"))
            self.figures[name].say("–" if text == "none" else f"{text} kT")
        self.operations.results = results
        self.operations.redraw()

    def show_legend(self, lines: Sequence[str]) -> None:
        """The run on show comes first."""
        for index, line in enumerate(self.legend):
            line.setVisible(index < len(lines))
            line.say(f"━● {lines[index]}" if index < len(lines) else "")
