"""The Export menu, which offers whatever is on screen."""

import re
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QMenu, QWidget

from labctl.errors import InputError
from labctl.gui import dialogs
from labctl.gui.plots.base import Axes, Canvas
from labctl.gui.plots.export import save_picture, save_table
from labctl.gui.session import Session

_PICTURES = "PNG (*.png);;PDF (*.pdf);;SVG (*.svg)"


class ExportMenu(QMenu):
    def __init__(self, window: QWidget, session: Session) -> None:
        super().__init__("&Export", window)
        self._window, self._session = window, session
        self.pictures: QMenu = self.addMenu("&Picture")
        self.tables: QMenu = self.addMenu("&Data")
        self.aboutToShow.connect(self.fill)

    def fill(self) -> None:
        self.pictures.clear()
        self.tables.clear()
        figures = [figure for figure in self._window.findChildren(Canvas) if figure.isVisible()]
        for figure in figures:
            self.pictures.addAction(f"{figure.name}, together…", partial(self._ask_picture, figure))
            for plot in figure.plots:
                self.pictures.addAction(f"{plot.title}…", partial(self._ask_picture, figure, plot))
                self.tables.addAction(f"{plot.title}…", partial(self._ask_data, figure, plot))
            for menu in (self.pictures, self.tables):
                menu.addSeparator()
        for menu in (self.pictures, self.tables):
            menu.setEnabled(bool(figures))

    def save_picture(self, figure: Canvas, plot: Axes | None, path: Path) -> None:
        try:
            # A new calibration may have replaced the plots while the dialog was open.
            save_picture(figure, path, plot if plot in figure.plots else None)
        except (InputError, OSError) as error:
            self._session.refuse(f"cannot export: {error}")
        else:
            self._session.bulletin.log(f"Saved {path}")

    def save_data(self, figure: Canvas, plot: Axes, path: Path) -> None:
        session, table = self._session, plot.table()
        if not table:
            session.refuse(f"{plot.title} has no data to export")
            return
        comment = "; ".join(text for _, text in figure.captions)
        session.background.send(
            ("save", path),
            lambda: save_table(table, path, comment),
            lambda _: session.bulletin.log(f"Saved {path}"),
            lambda message: session.refuse(f"cannot export: {message}"),
        )

    def _ask_picture(self, figure: Canvas, plot: Axes | None = None) -> None:
        name = _file_name(plot.title if plot else figure.name, ".png")
        then = partial(self.save_picture, figure, plot)
        dialogs.ask_new_file(self._window, "Export a picture", name, _PICTURES, then)

    def _ask_data(self, figure: Canvas, plot: Axes) -> None:
        name, then = _file_name(plot.title, ".csv"), partial(self.save_data, figure, plot)
        dialogs.ask_new_file(self._window, "Export data", name, "Tables (*.csv)", then)


def _file_name(title: str, suffix: str) -> str:
    return re.sub(r"\W+", "-", title).strip("-") + suffix
