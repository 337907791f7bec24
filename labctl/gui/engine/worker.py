"""The thread in which the window's requests reach the controller, one after another."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from queue import Empty, SimpleQueue

from labctl.calibration.alignment import View
from labctl.controller import Controller
from labctl.controller.queue import Entry, RunQueue
from labctl.errors import translated_errors
from labctl.gui.engine.bulletin import Bulletin, Frame, Headway, sentence
from labctl.gui.engine.choice import FileChangedError, RigChoice
from labctl.gui.engine.feed import Feed
from labctl.gui.engine.jobs import Checked, plan_as_shown, plan_resuming
from labctl.gui.engine.outcomes import BY_HAND, describe_fault, describe_stored
from labctl.gui.engine.warm_up import warm_up
from labctl.rig.config import RigConfig
from labctl.sequencer import Control, State
from labctl.sequencer.plan import Job, Plan

QUEUE_FILE = "window-queue.json"

_READ_EVERY_S = 1.0
_BETWEEN_LOOKS_S = 0.1


class Activity(StrEnum):
    CONNECT = "connect"
    RUN = "run"
    CALIBRATE = "calibrate"
    ALIGN = "align"
    MAKE_SAFE = "make safe"


@dataclass(frozen=True)
class _Task:
    activity: Activity
    work: Callable[[], object]
    control: Control = field(default_factory=Control)


class Worker:
    """Its public methods are for the window's thread, and return at once."""

    def __init__(self, runs_folder: Path, watching: bool = False) -> None:
        """One that is only `watching` ignores every request, and so never opens a rig."""
        self.watching = watching
        self.queue = RunQueue() if watching else RunQueue.load(runs_folder / QUEUE_FILE)
        self.checked: dict[int, Checked] = {}
        """By the number of a queue's entry, what the window last showed of it."""
        self.controller = Controller(holding=True)
        self.bulletin = Bulletin(self.controller)
        self.controller.listener, self.controller.runs_folder = Feed(self.bulletin), runs_folder
        self.controller.herald.on_failure = self.bulletin.log
        self.quitting = False
        self._connection = self.controller.connection
        self._full_speed = False
        self._tasks: deque[_Task] = deque()
        self._bell: SimpleQueue[None] = SimpleQueue()  # safe to ring from a signal handler
        self._thread = threading.Thread(target=self._serve, name="labctl-rig")
        self._thread.start()

    @property
    def runs_folder(self) -> Path:
        return self.controller.runs_folder

    @runs_folder.setter
    def runs_folder(self, folder: Path) -> None:
        self.controller.runs_folder = folder
        self.queue.keep_in(folder / QUEUE_FILE)

    @property
    def full_speed(self) -> bool:
        return self._full_speed

    @full_speed.setter
    def full_speed(self, full: bool) -> None:
        self._full_speed = full
        for task in self._tasks.copy():
            task.control.realtime = not full

    @property
    def left_unsafe(self) -> str:
        return self._connection.left_unsafe

    @property
    def activities(self) -> list[Activity]:
        """What is being done, then what waits."""
        return [task.activity for task in self._tasks.copy()]

    @property
    def pausing(self) -> bool:
        return any(task.control.pausing for task in self._tasks.copy())

    @property
    def aligning(self) -> bool:
        return any(t.activity is Activity.ALIGN or t.control.aligning for t in self._tasks.copy())

    @property
    def waiting(self) -> bool:
        """Whether a run is paused or held, which leaves the interferometer free for aligning."""
        return self.controller.state in (State.PAUSED, State.HELD)

    @property
    def stoppable(self) -> bool:
        """Whether there is work that has not been told to stop."""
        work = (Activity.RUN, Activity.CALIBRATE, Activity.ALIGN)
        return any(t.activity in work and not t.control.stopping for t in self._tasks.copy())

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def connect(self, config: RigConfig) -> None:
        self._submit(Activity.CONNECT, lambda: self._connect(config))

    def disconnect(self) -> None:
        self._submit(Activity.CONNECT, self._disconnect)

    def run(self, job: Job, choice: RigChoice, shown: str | None) -> None:
        """`shown` is the digest of the protocol as the window shows it."""
        controller = self.controller
        self._take(lambda: controller.run(plan_as_shown(controller, job, choice, shown)))

    def run_queue(self, choice: Callable[[], RigChoice]) -> None:
        def plan(entry: Entry) -> Plan:
            checked = self.checked.get(entry.number)
            shown = checked.digest if checked else None
            return plan_as_shown(self.controller, entry.job, choice(), shown)

        self._take(
            lambda: self.controller.run_queue(
                self.queue, plan, lambda directory: plan_resuming(directory, choice())
            )
        )

    def resume_run(self, directory: Path, choice: RigChoice) -> None:
        self._take(lambda: self.controller.resume(plan_resuming(directory, choice), self.queue))

    def calibrate(self, choice: RigChoice) -> None:
        def work() -> None:
            measured = self.controller.calibrate(choice.load(), choice.seed)
            self.bulletin.status = Headway() if measured else Headway(State.STOPPED)

        self._submit(Activity.CALIBRATE, work)

    def align(self, choice: RigChoice) -> None:
        def show(view: View) -> None:
            self.controller.listener.looked(view)
            self._rest(_BETWEEN_LOOKS_S)

        def work() -> None:
            self.controller.align(choice.load(), show)
            self.bulletin.status = Headway()

        if self.waiting:
            self.controller.control.aligning = True
        else:
            self._submit(Activity.ALIGN, work)

    def stop_aligning(self) -> None:
        for task in self._tasks.copy():
            task.control.aligning = False
            if task.activity is Activity.ALIGN:
                task.control.stop()

    def pause(self, pausing: bool) -> None:
        for task in self._tasks.copy():
            task.control.pausing = pausing

    def stop(self) -> None:
        for task in self._tasks.copy():
            task.control.stop()

    def make_safe(self, config: RigConfig) -> None:
        self.stop()
        if self.activities[-1:] != [Activity.MAKE_SAFE]:
            self._submit(Activity.MAKE_SAFE, lambda: self._make_safe(config))

    def quit(self) -> None:
        """Stop, make the rig safe, release it and end the thread. A signal handler may call it."""
        self.quitting = True
        self.stop()
        self._bell.put(None)

    def join(self) -> None:
        self._thread.join()

    def _take(self, run: Callable[[], object]) -> None:
        def work() -> None:
            self.bulletin.status = Headway(State.PREPARING)
            run()
            self._report_end()

        self._submit(Activity.RUN, work)

    def _submit(self, activity: Activity, work: Callable[[], object]) -> None:
        if self.watching:
            return
        task = _Task(activity, work)
        self._tasks.append(task)
        task.control.realtime = not self.full_speed
        if self.quitting:
            task.control.stop()
        self._bell.put(None)

    # All below runs in the worker's thread.

    def _serve(self) -> None:
        try:
            while not self.quitting:
                if self._tasks:
                    self._attempt(self._tasks[0])
                    self._tasks.popleft()
                elif not self._rest(_READ_EVERY_S):
                    self._attempt(_Task(Activity.CONNECT, self._connection.read))
        finally:
            self._release()
            self._tasks.clear()

    def _rest(self, duration_s: float) -> bool:
        """Whether a request cut it short."""
        try:
            self._bell.get(timeout=duration_s)
        except Empty:
            return False
        return True

    def _attempt(self, task: _Task) -> None:
        self.controller.control, self.controller.results = task.control, None
        try:
            try:
                with translated_errors():
                    task.work()
                if task.control.stopping:  # perhaps asked for too late to cut the work short
                    self._connection.make_safe()
            except FileChangedError as error:
                self._enter(State.SECURING)
                self._connection.make_safe()
                self.bulletin.changed_file, self.bulletin.status = str(error), Headway()
        except BaseException as error:
            self._release()
            results = self.controller.results
            unfinished = results.directory if results and not results.complete else None
            if text := describe_fault(error, self._connection, results):
                self.bulletin.announce("fault", text, unfinished)
            if self.left_unsafe:
                self.bulletin.log(sentence(self.left_unsafe))
            self._enter(State.FAILED)

    def _release(self) -> None:
        self._enter(State.SECURING)
        with suppress(Exception):  # `left_unsafe` tells of it
            self._connection.close()

    def _report_end(self) -> None:
        bulletin, results = self.bulletin, self.controller.results
        if results and results.complete:
            if bulletin.frame is None or bulletin.frame.results.directory != results.directory:
                bulletin.frame = Frame(results)  # it was complete before it was resumed
            bulletin.status = Headway(State.COMPLETE, f"{results.shots} shots", 1.0)
            return
        self._enter(State.STOPPED)
        if results is None:
            bulletin.log("Stopped.")
        elif (notice := bulletin.notice) and notice.level == "fault":  # the reason stays in view
            text = f"{notice.text} {describe_stored(results)}"
            bulletin.announce("fault", text, results.directory)
        else:
            bulletin.announce("info", f"Stopped. {describe_stored(results)}", results.directory)

    def _enter(self, state: State) -> None:
        self.bulletin.status = replace(self.bulletin.status, state=state, left_s=None)

    def _connect(self, config: RigConfig) -> None:
        self.bulletin.status = Headway(State.PREPARING, "connecting")
        warm_up(self._connection.open(config))
        self.bulletin.log(
            f"Connected to the {'simulated' if config.simulated else 'real'} rig {config.name!r}."
        )
        self.bulletin.status = Headway()

    def _disconnect(self) -> None:
        self._connection.close()
        self._connection.update(safe=False, bias_v=float("nan"))  # another rig is now on show

    def _make_safe(self, config: RigConfig) -> None:
        before = self.bulletin.status
        self._enter(State.SECURING)
        self._connection.make_safe(config)
        if self._connection.by_hand:
            self.bulletin.announce("warning", BY_HAND)
        else:
            self.bulletin.log("The rig is safe: the drive is zero and the bias is off.")
        self.bulletin.status = before
