"""The interferometer, live, for aligning the optics."""

from collections import deque
from functools import partial

from PyQt6.QtWidgets import QStackedLayout, QWidget

from labctl.calibration.alignment import MeanSpectrum, View, mean_spectrum
from labctl.gui import style
from labctl.gui.engine.bulletin import Look
from labctl.gui.plots.fits import Fits
from labctl.gui.session import Session
from labctl.gui.widgets import DropDown, OneLine, button, column, placeholder, row, set_tip

_AVERAGES = {"No averaging": 1, "Average 8": 8, "Average 32": 32, "Average 128": 128}
_OTHER_LIGHT = 0.1
"""A change of contrast after which the earlier spectra no longer count."""


class AlignmentTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._look: Look | None = None
        self._views: deque[View] = deque(maxlen=max(_AVERAGES.values()))
        self.spectrum: MeanSpectrum | None = None
        self.figure = Fits("Alignment", cells=[(0, 0, 2), (0, 1, 1), (1, 1, 1)])
        self.switch = button("Start aligning", self.toggle, tone="primary")
        self.verdict = OneLine()
        self.average = DropDown(_AVERAGES)
        self.average.setCurrentIndex(2)
        set_tip(self.average, "Over how many looks, of a quarter of a second, the spectrum goes")
        top = row(self.switch, self.verdict, self.average, spacing=10)
        top.setStretch(1, 1)
        self._pages = QStackedLayout()
        self._pages.addWidget(
            placeholder(
                "Shows I against Q, x and its spectrum, live. The drive stays off.\n"
                "You can also align while a run is paused or held."
            )
        )
        self._pages.addWidget(self.figure)
        self.setLayout(column(top, self._pages, margin=8))

    def toggle(self) -> None:
        worker = self._session.worker
        if worker.aligning:
            worker.stop_aligning()
        elif worker.waiting or self._session.require_free():
            self._views.clear()
            if (notice := self._session.bulletin.notice) and notice.realign:
                self._session.bulletin.notice = None  # its reading is about to be out of date
            worker.align(self._session.choice)

    def refresh(self) -> None:
        session, worker = self._session, self._session.worker
        stop = "Done: let the run go on" if worker.waiting else "Stop aligning"
        stop = "Stop aligning" if worker.pausing else stop
        self.switch.setText(stop if worker.aligning else "Start aligning")
        self.switch.setEnabled(worker.aligning or worker.waiting or not session.busy)
        look = session.bulletin.look
        if look is None:
            self._pages.setCurrentIndex(0)
            self.verdict.say("")
            return
        if look is not self._look and self.isVisible() and not session.background.pending("look"):
            self._take(look)
        bias_v = session.bulletin.gauges.bias_v
        if not worker.aligning:
            self.verdict.say(f"Not live: this is how it was at {look.taken:%H:%M:%S}.", "warning")
        elif abs(bias_v) > 0:
            words, tone = _judge(look.view)
            self.verdict.say(f"{words} The bias is up, at {bias_v:.0f} V.", tone or "warning")
        else:
            self.verdict.say(*_judge(look.view))

    def _take(self, look: Look) -> None:
        self._look, view, views = look, look.view, self._views
        if views and abs((view.contrast or 0) - (views[-1].contrast or 0)) > _OTHER_LIGHT:
            views.clear()
        views.append(view)
        recent = list(views)[-_AVERAGES[self.average.currentText()] :]
        work = partial(mean_spectrum, recent)
        self._session.background.send("look", work, partial(self._draw, look))

    def _draw(self, look: Look, spectrum: MeanSpectrum) -> None:
        self.spectrum = spectrum
        self._pages.setCurrentIndex(self._session.bulletin.look is not None)
        origin = f"{'simulated' if look.simulated else 'real'} rig, {look.taken:%Y-%m-%d %H:%M:%S}"
        self.figure.captions = [(style.INK, origin)]
        self.figure.show_plots([*look.view.plots, spectrum.plot])
        peak = "no peak"
        if lever := spectrum.lever:
            peak = f"f0 = {lever.f0_hz:.0f} Hz, Q {'≈' if spectrum.resolved else '≥'} {lever.Q:.0f}"
        looks = f"mean of {spectrum.count}" if spectrum.count > 1 else "one look"
        self.figure.plots[-1].set_legend(f"{peak}, rms {spectrum.rms_nm:.3g} nm ({looks})")


def _judge(view: View) -> tuple[str, str]:
    if view.clipping:
        return "I or Q is clipping: reduce the light.", "fault"
    if view.contrast is None:
        return "With no calibration, x assumes a circle about 0 V.", ""
    return f"The fringe contrast is {view.contrast:.0%} of calibration's.", ""
