"""The sequencer's state, and the telling of it to the client and the run's log."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from labctl.sequencer.control import TRANSITIONS, Control, Listener, State
from labctl.storage import RunWriter


@dataclass
class Status:
    control: Control
    listener: Listener
    state: State = State.IDLE
    writer: RunWriter | None = None
    on_held: Callable[[str], object] | None = None

    def enter(self, state: State, reason: str = "") -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"the sequencer cannot go from {self.state} to {state}")
        self.state = state
        self.log("state", f"{state}: {reason}" if reason else state, state=str(state))
        self.listener.state(state, reason)
        if state is State.HELD and self.on_held:
            self.on_held(reason)

    def note(self, kind: str, message: str, **fields: Any) -> None:
        self.log(kind, message, **fields)
        self.listener.note(kind, message)

    def log(self, kind: str, message: str, **fields: Any) -> None:
        if self.writer:
            self.writer.log(kind, message, **fields)
