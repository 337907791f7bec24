"""The curves against time, with the controls that step through a run's shots."""

from functools import partial

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QSpinBox, QWidget

from labctl.gui.engine.bulletin import Frame
from labctl.gui.engine.stored import next_failure
from labctl.gui.plots.timeline import DrawnShot, Timeline
from labctl.gui.session import Session
from labctl.gui.tabs.zoom import Zoom
from labctl.gui.widgets import OneLine, button, column, row, set_tip
from labctl.values.shots import SingleShot

_KEY = "shot"


class ShotsView(QWidget):
    """Shots are counted from 1 here, and 0 stands for the latest."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._frame: Frame | None = None
        self.timeline = Timeline()
        self.zoom = Zoom(self.timeline)
        self.number = QSpinBox()
        self.number.setPrefix("Shot ")
        self.number.setSpecialValueText("Latest shot")
        self.number.setWrapping(True)
        self.number.setKeyboardTracking(False)
        self.number.setMinimumWidth(self.fontMetrics().horizontalAdvance("Shot 10000000") + 30)
        self.number.valueChanged.connect(self._step_to)
        set_tip(self.number, "Step with the arrows or the wheel, or type a number")
        self.failure = button("Next failure", self._find_failure)
        self.latest = button("Latest", lambda: self.number.setValue(0))
        self.latest.hide()
        self.remark = OneLine(tone="muted")
        controls = row(self.number, self.failure, self.latest, self.remark, self.zoom)
        controls.setStretch(3, 1)
        self.setLayout(column(self.timeline, controls, spacing=2))

    def show_frame(self, frame: Frame, other_run: bool) -> None:
        self._frame, results = frame, frame.results
        if other_run:
            self.number.setValue(0)
            self._step_to(0)
        # Setting it would undo what is being typed.
        if other_run or not self.number.hasFocus():
            self.number.setMaximum(results.shots)
        self.failure.setEnabled(bool(results.success_rate[-1] < 1))
        self.timeline.show_frame(frame)

    def _step_to(self, number: int, failed: int | None = None) -> None:
        self._session.background.forget(_KEY)
        self.remark.say("")
        self.latest.setVisible(number > 0)
        if number and self._frame:
            results = self._frame.results
            if self.number.maximum() != results.shots:
                self.number.setMaximum(max(results.shots, number))
            read, refused = partial(results.shot, number - 1), partial(self._lack, number, failed)
            self._session.background.send(_KEY, read, self._draw, refused)
        else:
            self.timeline.show_trace(None)

    def _draw(self, shot: SingleShot) -> None:
        self.timeline.show_trace(
            DrawnShot(shot.number + 1, shot.t_ms, shot.x, shot.v, shot.first_failure)
        )

    def _lack(self, number: int, failed: int | None, message: str) -> None:
        self.timeline.show_trace(DrawnShot.unrecorded(number, failed))
        self.remark.say("This run kept no records." if "'results'" in message else message)

    def _find_failure(self) -> None:
        if self._frame and (directory := self._frame.results.directory):
            search = partial(next_failure, directory, self.number.value())
            self._session.background.send(_KEY, search, self._found)

    def _found(self, failure: tuple[int, int] | None) -> None:
        if failure is None:
            self.remark.say("No shot has failed.")
            return
        index, operation = failure
        with QSignalBlocker(self.number):
            self.number.setMaximum(max(self.number.maximum(), index + 1))
            self.number.setValue(index + 1)
        self._step_to(index + 1, operation)
        self.timeline.bring_into_view(operation + 1)
