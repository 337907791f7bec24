"""The Export menu, which offers whatever is on screen."""

import re
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QMenu, QWidget

from labctl.errors import InputError
from labctl.gui import dialogs, style
from labctl.gui.plots.base import Axes, Canvas
from labctl.gui.plots.export import save_picture, save_table
from labctl.gui.plots.overlay import describe_run
from labctl.gui.session import Session
from labctl.gui.tabs.results import ResultsTab


class ExportMenu(QMenu):
    def __init__(self, window: QWidget, session: Session, results: ResultsTab) -> None:
        super().__init__("&Export", window)
        self._window, self._session, self._results = window, session, results
        self.aboutToShow.connect(self.fill)

    def fill(self) -> None:
        self.clear()
        figures = [figure for figure in self._window.findChildren(Canvas) if figure.isVisible()]
        for figure in figures:
            self.addAction(f"Picture: {figure.name}…", partial(self._ask_picture, figure))
        self.addSeparator()
        for figure in figures:
            for plot in figure.plots:
                self.addAction(f"Data: {plot.title}…", partial(self._ask_data, figure, plot))
        if not figures and (action := self.addAction("This tab has no plot")):
            action.setEnabled(False)

    def save_picture(self, figure: Canvas, path: Path) -> None:
        captions = [(style.INK, f"{figure.name}, {figure.origin}")] if figure.origin else []
        if (frame := self._results.frame) and self._results.isAncestorOf(figure):
            labels = (overlay.label for overlay in self._results.overlays)
            captions = [(style.INK, describe_run(frame.results))]
            captions += zip(style.OVERLAYS, labels, strict=False)
        try:
            save_picture(figure, path, captions)
        except (InputError, OSError) as error:
            self._session.refuse(f"cannot export: {error}")
        else:
            self._session.bulletin.log(f"Saved {path}")

    def save_data(self, figure: Canvas, plot: Axes, path: Path) -> None:
        session, table, comment = self._session, plot.table(), figure.origin
        if not table:
            session.refuse(f"{plot.title} has no data to export")
            return
        session.background.send(
            ("save", path),
            lambda: save_table(table, path, comment),
            lambda _: session.bulletin.log(f"Saved {path}"),
            lambda message: session.refuse(f"cannot export: {message}"),
        )

    def _ask_picture(self, figure: Canvas) -> None:
        name, then = _file_name(figure.name, ".png"), partial(self.save_picture, figure)
        dialogs.ask_new_file(self._window, "Export a picture", name, "Pictures (*.png *.svg)", then)

    def _ask_data(self, figure: Canvas, plot: Axes) -> None:
        name, then = _file_name(plot.title, ".csv"), partial(self.save_data, figure, plot)
        dialogs.ask_new_file(self._window, "Export data", name, "Tables (*.csv)", then)


def _file_name(title: str, suffix: str) -> str:
    return re.sub(r"\W+", "-", title).strip("-") + suffix
