"""Reads stored runs for the window, also while another process takes them. It writes nothing."""

from dataclasses import dataclass
from pathlib import Path

from labctl import theory
from labctl.analysis.shot import Trajectory
from labctl.analysis.totals import Totals
from labctl.catalogue.labels import Identity
from labctl.gui.engine.bulletin import Frame, Headway
from labctl.sequencer import State
from labctl.storage import StoredRun, layout
from labctl.storage.glance import Glance, glance, has_writer
from labctl.storage.replay import restore_totals, results_of
from labctl.storage.schema import Header, row_figures
from labctl.theory.planning import objection
from labctl.values.calibration import Calibration
from protocols import Protocol

_ENDS = {"complete": State.COMPLETE, "stopped": State.STOPPED, "failed": State.FAILED}
_KILLED = "the program that took it has died, so the bias may still be on"


@dataclass(frozen=True, eq=False)
class Sighting:
    """How a stored run stands. It has no frame until it has been calibrated."""

    frame: Frame | None
    headway: Headway
    reason: str = ""
    live: bool = True


class Follower:
    """Each call of `catch_up` reads only the shots that are new. For one thread at a time."""

    def __init__(self, directory: Path) -> None:
        self.directory = run_folder(directory)
        self._frame: Frame | None = None
        self._totals: Totals | None = None
        self._saved_shots = 0

    def catch_up(self) -> Sighting:
        if not (self.directory / layout.ENTRY).exists() and has_writer(self.directory):
            return Sighting(None, Headway(State.PREPARING, "before the first shot"))
        if self._totals is None:
            self._run = StoredRun(self.directory)
            self._header = Header.read(self._run)
            self._analyser = self._header.analyser()
        found = glance(self.directory)  # first, so that a run seen to have ended is read whole
        results = (frame := self._read(found)).results
        state = _ENDS.get(found.status, State.FAILED)
        reason = _KILLED if found.status == "killed" else found.reason
        if live := found.status == "running":
            changes = [event for event in self._run.events() if event.get("kind") == "state"]
            state, reason = State.RUNNING, ""
            if changes and changes[-1]["state"] not in _ENDS:  # or it is of an earlier session
                state = State(changes[-1]["state"])
                reason = str(changes[-1]["message"]).partition(": ")[2]
        count = f"{results.shots} of {results.shots_requested} shots"
        headway = Headway(state, count, results.shots / results.shots_requested)
        return Sighting(frame, headway, reason, live)

    def _read(self, found: Glance) -> Frame:
        run, header, totals = self._run, self._header, self._totals
        # With no records, the curves move on only when the run saves them.
        saved_shots = found.summary.get("shots", 0) if header.keep == "results" else 0
        trajectory = None
        if totals is None or saved_shots != self._saved_shots:
            totals = self._totals = restore_totals(run, header, self._analyser)
            self._saved_shots, trajectory = saved_shots, self._last_trajectory(totals.shots)
        elif self._frame and found.shots <= totals.shots:
            return self._frame
        else:
            for row in run.rows(start=totals.shots):
                if header.keep != "results":
                    trajectory = header.analyse(self._analyser, row)[1]
                    totals.curves.add(trajectory)
                totals.add(row_figures(row), float(row["rig_time_s"]))
        self._frame = Frame(results_of(run, header, totals), trajectory)
        return self._frame

    def _last_trajectory(self, shots: int) -> Trajectory | None:
        rows = self._run.rows(start=max(shots - 1, 0), stop=shots, on_corrupt=lambda error: None)
        if self._header.keep == "results" or (row := next(rows, None)) is None:
            return None
        return self._header.analyse(self._analyser, row)[1]


def run_folder(path: Path) -> Path:
    """A run may be named by its entry file."""
    return (path.parent if path.name == layout.ENTRY else path).absolute()


def next_failure(directory: Path, start: int) -> tuple[int, int] | None:
    """The first shot from `start` on that failed, or else before it, and its failed operation."""
    run = StoredRun(directory)
    corrupt: list[object] = []
    for first, stop in ((start, None), (0, start)):
        corrupt.clear()
        rows = run.rows(["success"], first, stop=stop, on_corrupt=corrupt.append)
        for count, row in enumerate(rows):
            if not row["success"].all():
                return first + count + len(corrupt), int(row["success"].argmin())
    return None


def model_of(
    protocol: Protocol, lever: Calibration, identity: Identity
) -> tuple[theory.Prediction | None, str]:
    """The RE model of a run, or else why there is none."""
    if reason := objection(protocol, identity.rig.get("loop", {}), f0_hz=lever.f0_hz, Q=lever.Q):
        return None, reason
    return theory.predict(protocol, f0_hz=lever.f0_hz, Q=lever.Q), ""
