"""What the operator must not miss. It lies over the window, and moves nothing in it."""

from collections.abc import Callable

from PyQt6.QtWidgets import QWidget

from labctl.gui.engine.bulletin import Notice
from labctl.gui.session import Session
from labctl.gui.widgets import Floating, Text, button, row, set_tone

_MOST_NOTICE_CHARACTERS = 600


class Banner(Floating):
    """Shows the latest notice until it is dismissed."""

    def __init__(
        self, parent: QWidget, anchor: QWidget, session: Session, resume: Callable[..., object]
    ) -> None:
        super().__init__(parent, anchor)
        self._session = session
        self.notice: Notice | None = None
        self.text = Text(wrap=True)
        self.resume = button(
            "Resume this run", lambda: resume(self.notice.resumable) if self.notice else None
        )
        self.dismiss = button("Dismiss", lambda: setattr(session.bulletin, "notice", None))
        layout = row(self.text, self.resume, self.dismiss)
        layout.setContentsMargins(10, 2, 5, 2)
        layout.setStretch(0, 1)
        self.setLayout(layout)

    def refresh(self) -> None:
        self.resume.setEnabled(not self._session.busy)
        if (notice := self._session.bulletin.notice) is self.notice:
            return
        self.notice = notice
        if notice:
            text = " ".join(notice.text.splitlines())
            if len(text) > _MOST_NOTICE_CHARACTERS:
                text = f"{text[:_MOST_NOTICE_CHARACTERS]}… The rest is in the log."
            self.text.say(text)
            self.resume.setVisible(notice.resumable is not None)
            set_tone(self, notice.level)
        self.setVisible(notice is not None)
        self.place()
