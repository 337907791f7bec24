"""Calls an operator who is looking elsewhere: in the title, on the task bar and on the desktop."""

from PyQt6.QtWidgets import QApplication, QStyle, QSystemTrayIcon, QWidget

from labctl.gui.session import Session
from labctl.rig.alerts import Alert
from labctl.sequencer import State

_TITLES = {
    State.HELD: "HELD",
    State.FAILED: "FAILED",
    State.PAUSED: "Paused",
    State.COMPLETE: "Complete",
    State.STOPPED: "Stopped",
}
_ICONS = {
    "held": QSystemTrayIcon.MessageIcon.Warning,
    "failed": QSystemTrayIcon.MessageIcon.Critical,
    "unsafe": QSystemTrayIcon.MessageIcon.Critical,
}


class Attention:
    def __init__(self, window: QWidget, session: Session) -> None:
        self._window, self._session = window, session
        self.tray: QSystemTrayIcon | None = None

    def use_desktop(self, wanted: bool) -> None:
        """A desktop shows messages only for a program that has an icon in its tray."""
        if wanted and self.tray is None and (style := self._window.style()):
            icon = style.standardIcon(QStyle.StandardPixmap.SP_ComputerIcon)
            self.tray = QSystemTrayIcon(icon, self._window)
            self.tray.setToolTip("labctl")
            self.tray.activated.connect(self._window.activateWindow)
        if self.tray:
            self.tray.setVisible(wanted)

    def refresh(self, rig: str) -> None:
        session = self._session
        state = _TITLES.get(session.bulletin.status.state)
        parts = ["NOT SAFE" if session.worker.left_unsafe else state, "labctl", rig]
        self._window.setWindowTitle(" – ".join(filter(None, parts)))
        while session.bulletin.alerts:
            self._call(session.bulletin.alerts.popleft())

    def _call(self, alert: Alert) -> None:
        QApplication.alert(self._window)
        if self.tray and self.tray.isVisible():
            icon = _ICONS.get(alert.kind, QSystemTrayIcon.MessageIcon.Information)
            # Some desktops take the message for markup.
            self.tray.showMessage(f"labctl: {alert.title}", alert.text.replace("<", "< "), icon)
