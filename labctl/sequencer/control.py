"""How a client steers the sequencer and hears from it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from labctl.analysis.shot import Trajectory
from labctl.calibration.alignment import View
from labctl.calibration.procedure import Measurement
from labctl.rig.alerts import Alert
from labctl.rig.interlocks import Readings
from labctl.values.calibration import Drift
from labctl.values.results import Results


class State(StrEnum):
    IDLE = "idle"
    PREPARING = "preparing"
    CALIBRATING = "calibrating"
    RUNNING = "running"
    PAUSED = "paused"
    """By the operator."""
    HELD = "held"
    """By an interlock."""
    SECURING = "securing"
    COMPLETE = "complete"
    STOPPED = "stopped"
    FAILED = "failed"


# Every way out leads through SECURING.
TRANSITIONS: dict[State, set[State]] = {
    State.IDLE: {State.PREPARING},
    State.PREPARING: {State.HELD, State.CALIBRATING, State.RUNNING, State.SECURING},
    State.CALIBRATING: {State.RUNNING, State.SECURING},
    State.RUNNING: {State.PAUSED, State.HELD, State.SECURING},
    State.PAUSED: {State.RUNNING, State.SECURING},
    State.HELD: {State.PREPARING, State.RUNNING, State.SECURING},
    State.SECURING: {State.COMPLETE, State.STOPPED, State.FAILED},
    State.COMPLETE: set(),
    State.STOPPED: set(),
    State.FAILED: set(),
}


class StopRequested(Exception):
    """Unwinds whatever the sequencer was waiting for."""


class Control:
    """Requests to a run. Plain flags, so that any thread or signal handler may set them."""

    def __init__(self) -> None:
        self.pausing = False
        self.stopping = False
        self.aligning = False
        """While a run is paused or held: look at the interferometer, and do not go on."""
        self.realtime = False
        """Whether a simulated rig keeps to a real one's pace."""

    def pause(self) -> None:
        """Takes effect between records."""
        self.pausing = True

    def resume(self) -> None:
        self.pausing = False

    def stop(self) -> None:
        """Takes effect at once. Shots in flight are dropped; the run can be resumed later."""
        self.stopping = True

    def check(self) -> None:
        if self.stopping:
            raise StopRequested


@dataclass(frozen=True)
class Progress:
    """One more shot is committed."""

    shots: int
    shots_requested: int
    trajectory: Trajectory
    readings: Readings
    drift: Drift
    record_ended_s: float
    """On the clock of `time.monotonic`."""
    results: Callable[[], Results]
    """Everything committed when it is called, which may be more than `shots`, as a copy. Takes
    some milliseconds. Any thread may call it, now or later."""
    latest: bool = True
    """False if the next shot is told of at once, as in a burst. A display can skip this one."""
    left_s: float | None = None
    """Until the last shot, by the wall clock and the recent pace. None until that is known."""


class Listener:
    """Override what you need. All is called in the thread that takes the run, and holds it up.

    `shot` is called once for each shot, in order, usually while a later record is being taken. So
    it must leave the rig alone, and time spent in it costs none of the rig's unless it is long.
    """

    def state(self, state: State, reason: str) -> None: ...

    def note(self, kind: str, message: str) -> None:
        """A line of the run's log."""

    def calibrating(self, step: str, done: float) -> None:
        """`done` goes from 0 to 1."""

    def calibrated(self, measurement: Measurement) -> None: ...

    def began(self, results: Results) -> None:
        """Shots are about to be taken. `results` has the calibration, and any earlier shots."""

    def held(self, readings: Readings) -> None:
        """The readings, about twice a second, while an interlock holds the run."""

    def looked(self, view: View) -> None:
        """Again and again while the operator aligns in a pause or a hold."""

    def alert(self, alert: Alert) -> None:
        """Something that someone who is away from the desk should know."""

    def shot(self, progress: Progress) -> None: ...

    def ended(self, results: Results) -> None:
        """A run that had begun is over, complete or not, and the rig has been seen to."""
