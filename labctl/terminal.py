"""Progress on stderr, for the CLI and for scripts."""

import sys
from typing import Any, Self

from tqdm import tqdm

from labctl.sequencer.control import Listener, Progress, State
from labctl.streams import tolerant
from labctl.values.results import Results
from labctl.wording import format_duration

_SHOTS_BAR = "{l_bar}{bar}| {n}/{total} shots [{elapsed}{postfix}]"
_STATE_LINES = {
    State.HELD: "Paused by an interlock",
    State.PAUSED: "Paused",
}


class ProgressBar(Listener):
    def __init__(self, shown: bool = True) -> None:
        self._shown = shown and sys.stderr is not None  # pythonw has none
        self._bar: Any = None
        self._stream = tolerant(sys.stderr)
        self._title = ""

    def state(self, state: State, reason: str) -> None:
        if state is State.SECURING:
            cut_short = self._bar is not None and self._bar.n < self._bar.total
            self.close()
            if cut_short:  # the bias takes seconds to come down, and silence invites a kill
                self.note("state", "Stopping, and making the rig safe.")
        elif state in _STATE_LINES:
            self.note("state", f"{_STATE_LINES[state]}: {reason}.")
        elif state in (State.PREPARING, State.RUNNING) and reason:
            self.note("state", f"Going on: {reason}.")

    def note(self, kind: str, message: str) -> None:
        # What was found on the rig goes through `logging`, whoever is listening.
        if self._shown and kind != "rig":
            tqdm.write(f"Warning: {message}" if kind == "warning" else message, file=self._stream)

    def calibrating(self, step: str, done: float) -> None:
        self.advancing("Calibrating", step, done)

    def advancing(self, title: str, step: str, done: float) -> None:
        """For work that goes through named steps, with `done` from 0 to 1."""
        self._show(title, done, 1, bar_format="{l_bar}{bar}| {elapsed}{postfix}")
        self._bar.set_postfix_str(step, refresh=False)

    def began(self, results: Results) -> None:
        rig = "Simulated rig" if results.simulated else "Real rig"
        self._show(rig, results.shots, results.shots_requested, bar_format=_SHOTS_BAR)

    def shot(self, progress: Progress) -> None:
        if progress.latest:
            left = "" if progress.left_s is None else f"{format_duration(progress.left_s)} left"
            self._bar.set_postfix_str(left, refresh=False)
            self._bar.update(progress.shots - self._bar.n)

    def counting(self, title: str, done: int, total: int, unit: str = "shot") -> None:
        """For work other than taking a run."""
        self._show(title, done, total, unit=unit)
        if done == total:  # what is printed next gets a line of its own
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._title = None, ""

    def _show(self, title: str, done: float, total: float, **style: Any) -> None:
        if title != self._title:
            self.close()
            self._title = title
            self._bar = tqdm(
                desc=title,
                total=total,
                initial=done,
                disable=not self._shown,
                file=self._stream,
                dynamic_ncols=True,
                # A log file wants an occasional line, not an animation.
                mininterval=0.2 if self._stream.isatty() else 10,
                **style,
            )
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
