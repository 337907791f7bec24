"""The interferometer, live, for aligning the optics."""

from PyQt6.QtWidgets import QStackedLayout, QWidget

from labctl.gui import style
from labctl.gui.engine.bulletin import Look
from labctl.gui.engine.worker import Activity
from labctl.gui.plots.fits import Fits
from labctl.gui.session import Session
from labctl.gui.widgets import Line, button, column, placeholder, row


class AlignmentTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._look: Look | None = None
        self.figure = Fits("Alignment", cells=[(0, 0, 2), (0, 1, 1), (1, 1, 1)])
        self.switch = button("Start aligning", self._switch, tone="primary")
        self.verdict = Line()
        top = row(self.switch, self.verdict, spacing=10)
        top.setStretch(1, 1)
        self._pages = QStackedLayout()
        self._pages.addWidget(
            placeholder("Shows I against Q, x and its spectrum, live. The drive stays off.")
        )
        self._pages.addWidget(self.figure)
        self.setLayout(column(top, self._pages, margin=8))

    @property
    def _aligning(self) -> bool:
        return Activity.ALIGN in self._session.worker.activities

    def refresh(self) -> None:
        self.switch.setText("Stop aligning" if self._aligning else "Start aligning")
        self.switch.setEnabled(self._aligning or not self._session.busy)
        if (look := self._session.bulletin.look) is None:
            return
        if look is not self._look and self.isVisible():
            self._look = look
            self._pages.setCurrentIndex(1)
            self.figure.captions = [(style.INK, "simulated rig" if look.simulated else "real rig")]
            self.figure.show_plots(look.plots)
        if not self._aligning:
            self.verdict.say("Not live: this is the last view of the rig.", "muted")
        elif look.clipping:
            self.verdict.say("I or Q is clipping: reduce the light.", "fault")
        elif look.contrast is None:
            self.verdict.say("With no calibration, x assumes a circle about 0 V.", "muted")
        else:
            self.verdict.say(f"The fringe contrast is {look.contrast:.0%} of calibration's.", "")

    def _switch(self) -> None:
        if self._aligning:
            self._session.worker.stop()
        else:
            self._session.worker.align(self._session.choice)
