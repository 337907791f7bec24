"""What the operator must not miss. It lies over the window, and moves nothing in it."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QRect, QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QTabWidget, QWidget

from labctl.controller.herald import UNSAFE, WHAT_TO_DO
from labctl.gui.engine.bulletin import Notice, sentence
from labctl.gui.session import Session
from labctl.gui.widgets import STRETCH, Floating, Text, button, column, row, set_tone

_MOST_NOTICE_CHARACTERS = 600


class Banner(Floating):
    """Shows the latest notice until it is dismissed. It grows upward from its anchor's foot."""

    def __init__(
        self,
        parent: QWidget,
        anchor: QWidget,
        session: Session,
        resume: Callable[[Path], object],
        align: Callable[[], object],
    ) -> None:
        super().__init__(parent, anchor)
        self._session = session
        self.notice = Notice("info", "")
        self.text = Text(wrap=True)
        self.resume = button("Resume this run", lambda: resume(Path(self.notice.resumable or "")))
        self.align = button("Align", align, "The run waits until you are done")
        self.open = button(
            "Open", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.notice.page)))
        )
        self.dismiss = button("Dismiss", lambda: setattr(session.bulletin, "notice", None))
        layout = row(self.text, self.resume, self.align, self.open, self.dismiss)
        layout.setContentsMargins(10, 2, 5, 2)
        layout.setStretch(0, 1)
        self.setLayout(layout)

    def refresh(self) -> None:
        session, notice = self._session, self._session.bulletin.notice
        self.resume.setEnabled(not session.busy)
        self.align.setEnabled(not session.worker.aligning)
        if notice and notice is not self.notice:
            self.notice = notice
            self.text.say(_shortened(notice.text))
            self.resume.setVisible(notice.resumable is not None)
            self.align.setVisible(notice.realign)
            self.open.setVisible(notice.page is not None)
            set_tone(self, notice.level)
            self.show()
            self.place()
        self.setVisible(notice is not None)

    def within(self, room: QRect, height: int) -> QRect:
        return room.adjusted(0, min(room.height() - height, 0), 0, 0)


class UnsafePanel(Floating):
    """Stands for as long as a rig may be unsafe, and no longer. It cannot be dismissed."""

    def __init__(self, parent: QWidget, tabs: QTabWidget, session: Session) -> None:
        super().__init__(parent, tabs)
        self._session, self._tabs = session, tabs
        self.cause = Text(wrap=True)
        self.again = button("Try again to make it safe", session.make_safe)
        advice = Text(f"{WHAT_TO_DO}, and try again.", "advice", wrap=True)
        parts = (Text(UNSAFE, "alarm"), advice, self.cause, row(self.again, STRETCH))
        self.setLayout(column(*parts, margin=22, spacing=14))

    def refresh(self) -> None:
        problem = _shortened(sentence(self._session.worker.left_unsafe))
        self.again.setEnabled(not self._session.busy)
        if problem != self.cause.text():
            self.cause.say(problem)
            self.setVisible(bool(problem))
            self.place()

    def within(self, room: QRect, height: int) -> QRect:
        """Below the tabs' names, so that the log can still be reached."""
        bar = self._tabs.tabBar()
        return QRect(0, bar.height() if bar else 0, room.width(), height)


def _shortened(text: str) -> str:
    text = " ".join(text.splitlines())
    long = len(text) > _MOST_NOTICE_CHARACTERS
    return f"{text[:_MOST_NOTICE_CHARACTERS]}… The rest is in the log." if long else text
