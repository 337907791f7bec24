"""Which run is on show: the window's own latest, or a stored one, which is followed as it grows."""

import time
from collections.abc import Callable
from pathlib import Path

from labctl.gui.engine.bulletin import Frame
from labctl.gui.engine.stored import Follower, Sighting, run_folder
from labctl.gui.session import Session
from labctl.rig.alerts import Alert
from labctl.sequencer import State

_LIVE_POLL_S = 0.15
_POLL_S = 2.0
"""A script may resume a run that has stopped."""
_KEY = "run"


class RunViewer:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._follower: Follower | None = None
        self.sighting: Sighting | None = None
        """None while the window's own run is on show."""
        self._due_s = 0.0

    @property
    def frame(self) -> Frame | None:
        return self.sighting.frame if self.sighting else self._session.bulletin.frame

    def open(self, directory: Path, then: Callable[[], object]) -> None:
        own = self._session.bulletin.frame
        if own and self._session.running and own.results.directory == run_folder(directory):
            self.show_own()
            then()
            return
        follower = Follower(directory)

        def show(sighting: Sighting) -> None:
            self._follower, self.sighting = follower, None
            self._session.bulletin.log(f"Opened {follower.directory}")
            self._take(sighting)
            self._offer_resuming(sighting)
            then()

        self._session.background.send(_KEY, follower.catch_up, show)

    def show_own(self) -> None:
        self._session.background.forget(_KEY)
        self._follower = self.sighting = None

    def refresh(self) -> None:
        background = self._session.background
        if self._follower and time.monotonic() > self._due_s and not background.pending(_KEY):
            background.send(_KEY, self._follower.catch_up, self._take, self._lose, routine=True)

    def _take(self, sighting: Sighting) -> None:
        earlier, self.sighting = self.sighting, sighting
        self._due_s = time.monotonic() + (_LIVE_POLL_S if sighting.live else _POLL_S)
        if sighting.headway.state is State.COMPLETE:
            self._follower = None
        if self._session.watching:
            self._session.bulletin.status = sighting.headway
            if earlier is None or earlier.headway.state is not sighting.headway.state:
                self._tell_change(sighting)

    def _tell_change(self, sighting: Sighting) -> None:
        """A window that only watches has no controller to tell it."""
        bulletin, state = self._session.bulletin, sighting.headway.state
        bulletin.notice = None
        if state in (State.HELD, State.FAILED):
            title = "The run is held" if state is State.HELD else "The run failed"
            bulletin.announce(
                "warning" if sighting.live else "fault", f"{title}: {sighting.reason}"
            )
            bulletin.alerts.append(
                Alert("held" if sighting.live else "failed", title, sighting.reason)
            )
        elif not sighting.live:
            bulletin.alerts.append(Alert("ended", "The run has ended", sighting.headway.detail))

    def _offer_resuming(self, sighting: Sighting) -> None:
        session, frame = self._session, sighting.frame
        if session.busy or session.watching:  # what is said of the present work matters more
            return
        session.bulletin.notice = None
        if frame and not (frame.results.complete or sighting.live):
            text = f"This run is unfinished: {sighting.headway.detail}."
            session.bulletin.announce("info", text, frame.results.directory)

    def _lose(self, message: str) -> None:
        self._follower = None
        self._session.refuse(f"the run on show can no longer be read: {message}")
