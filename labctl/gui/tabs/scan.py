"""The plot of a scan, under a table of runs. It shows itself when those runs make one."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from labctl.catalogue.labels import Identity
from labctl.gui.engine.scans import FoundScan, read_scan
from labctl.gui.plots.scan import ScanFigure
from labctl.gui.session import Session


class ScanView(ScanFigure):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.hide()

    @property
    def reading(self) -> bool:
        return self._session.background.pending(self)

    def find_in(self, runs: Sequence[Path | Identity], anchor: int) -> None:
        session = self._session
        if len(runs) < 2:
            session.background.forget(self)
            self.hide()
            return
        live = session.bulletin.frame.results if session.bulletin.frame else None
        read = partial(read_scan, runs, anchor, live)
        session.background.send(self, read, self._found, lambda message: self.hide())

    def _found(self, scan: FoundScan | None) -> None:
        self.setVisible(scan is not None)
        if scan:
            self.show_scan(scan)
