"""The strip that is always in view: which rig, the buttons that steer it, and how far it is."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeySequence, QMouseEvent, QShortcut
from PyQt6.QtWidgets import QApplication, QCheckBox, QProgressBar, QSizePolicy, QWidget

from labctl.gui.engine.worker import Activity
from labctl.gui.session import Session
from labctl.gui.widgets import OneLine, Text, button, column, row, set_tip
from labctl.sequencer import State
from labctl.wording import format_duration

_STEPS = 1000
_WORDS = {
    State.IDLE: "Ready",
    State.HELD: "Paused by an interlock",
    State.SECURING: "Making the rig safe",
}
_TONES = {State.HELD: "warning", State.FAILED: "fault", State.COMPLETE: "good"}


class RunBar(QWidget):
    def __init__(self, session: Session, start: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        worker = session.worker
        self.badge = Text()
        self.badge.setAlignment(Qt.AlignmentFlag.AlignCenter)
        widest = "WATCHING: " * session.watching + "SIMULATED RIG"
        self.badge.setMinimumSize(self.fontMetrics().horizontalAdvance(widest) + 50, 30)
        self.start = button("Start", start, "Take a run of the protocol below (F5)", "primary")
        self.start.setShortcut("F5")
        self.pause = button(
            "Pause", lambda: worker.pause(not worker.pausing), "Takes effect between shots"
        )
        self.pause.setMinimumWidth(self.fontMetrics().horizontalAdvance("Don't pause") + 44)
        self.stop = button("Stop", worker.stop, "Stop now, keep the shots and make the rig safe")
        self.state, self.left = OneLine(), Text(tone="muted")
        self.progress = QProgressBar()
        self.progress.setRange(0, _STEPS)
        self.progress.setTextVisible(False)
        self.full_speed = QCheckBox("Full speed")
        set_tip(self.full_speed, "Simulate as fast as possible, and not at a real rig's pace")
        self.full_speed.toggled.connect(lambda on: setattr(worker, "full_speed", on))
        self.safe = button(
            "Make safe",
            session.make_safe,
            "Stop everything, zero the drive and ramp the bias off (F12)",
            "danger",
        )
        # A button's own shortcut is deaf while a dialog or a menu has the keyboard.
        key = QShortcut(QKeySequence("F12"), self)
        key.setContext(Qt.ShortcutContext.ApplicationShortcut)
        key.activated.connect(session.make_safe)
        for control in (self.start, self.pause, self.stop, self.safe) if session.watching else ():
            control.hide()

        words = row(self.state, self.left)
        words.setStretch(0, 1)
        middle = column(words, self.progress, spacing=3)
        middle.setContentsMargins(12, 0, 12, 0)
        layout = row(
            self.badge, self.start, self.pause, self.stop, middle, self.full_speed, self.safe
        )
        layout.setStretch(4, 1)
        layout.insertSpacing(6, 10)
        layout.insertSpacing(1, 10)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def eventFilter(self, popup: QObject | None, event: QEvent | None) -> bool:
        """An open menu or list swallows the click that closes it, even one on Make safe."""
        if isinstance(event, QMouseEvent) and event.type() is QEvent.Type.MouseButtonPress:
            outside = isinstance(popup, QWidget) and not popup.rect().contains(event.pos())
            place = self.safe.mapFromGlobal(event.globalPosition().toPoint())
            if outside and self.safe.rect().contains(place):
                self._session.make_safe()
        return False

    def refresh(self, startable: bool, simulated: bool | None) -> None:
        """`simulated` is None while that is not known of the run that is watched."""
        if popup := QApplication.activePopupWidget():
            popup.installEventFilter(self)
        session = self._session
        status, activities = session.bulletin.status, session.worker.activities
        pausing = session.worker.pausing
        badge, tone = ("SIMULATED RIG", "simulated") if simulated else ("REAL RIG", "real")
        if session.watching:
            badge, tone = ("WATCHING", "") if simulated is None else (f"WATCHING: {badge}", tone)
        self.badge.say(badge, tone)
        self.full_speed.setVisible(bool(simulated) and not session.watching)
        self.start.setEnabled(startable and not session.busy)
        self.pause.setEnabled(Activity.RUN in activities)
        undo = "Resume" if status.state is State.PAUSED else "Don't pause"
        self.pause.setText(undo if pausing else "Pause")
        self.stop.setEnabled(session.worker.stoppable)

        words = _WORDS.get(status.state, status.state.capitalize())
        if status.state is State.RUNNING and activities[:1] == [Activity.ALIGN]:
            words = "Aligning"
        elif session.worker.waiting and session.worker.aligning:
            words = "Waiting while you align"
        elif status.state is State.RUNNING and pausing:
            words = "Pausing after this shot"
        elif status.state in (State.PREPARING, State.CALIBRATING) and pausing:
            words += ", then pausing"
        # A stopped calibration has no count of shots to show.
        detail = status.detail if activities or status.detail.endswith("shots") else ""
        words, tone = f"{words}: {detail}" if detail else words, _TONES.get(status.state, "")
        if session.worker.left_unsafe and not activities:
            words, tone = "Not known to be safe", "fault"
        self.state.say(words, tone)
        left_s = status.left_s
        self.left.say(f"{format_duration(max(round(left_s), 1))} left" if left_s else "")
        self.progress.setValue(round(status.done * _STEPS))
