"""What the parts of one window share."""

from functools import lru_cache
from pathlib import Path

from labctl.controller.reuse import KnownCalibration
from labctl.errors import InputError
from labctl.gui.background import Background
from labctl.gui.engine.choice import FileChangedError, RigChoice
from labctl.gui.engine.warm_up import CompilerWatch
from labctl.gui.engine.worker import Activity, Worker


class Session:
    def __init__(self, choice: RigChoice, runs_folder: Path, watching: bool = False) -> None:
        """Bad input is refused here, before the worker starts."""
        self.choice, self.config = choice, choice.load()
        self.compiler = CompilerWatch()
        self.worker = Worker(runs_folder, watching)
        self.watching = watching
        """The window follows a run that another process is taking, and leaves all rigs alone."""
        self.bulletin = self.worker.bulletin
        self.background = Background(self.refuse)
        # Asked at every tick.
        self._fits = lru_cache(1)(lambda known: known.fits(self.config))

    @property
    def busy(self) -> bool:
        """Work may be asked for while the rig connects: it then simply comes next."""
        return self.worker.quitting or any(
            activity is not Activity.CONNECT for activity in self.worker.activities
        )

    @property
    def running(self) -> bool:
        return Activity.RUN in self.worker.activities

    @property
    def calibration(self) -> KnownCalibration | None:
        """The window's calibration, if it is for the rig as it is now set."""
        known = self.bulletin.calibration
        return known if known and self._fits(known) else None

    def choose(self, choice: RigChoice) -> None:
        """Raises InputError, and changes nothing, if the file or a setting is bad."""
        self.config, self.choice = choice.load(), choice
        self._fits.cache_clear()

    def refuse(self, message: str) -> None:
        self.bulletin.announce("warning", message)

    def refuse_for(self, error: InputError) -> None:
        """The window tells of a changed file itself, once it has read it again."""
        if isinstance(error, FileChangedError):
            self.bulletin.changed_file = str(error)
        else:
            self.refuse(str(error))

    def require_free(self) -> bool:
        """A dialog may be answered long after it was opened."""
        if self.watching:
            self.refuse("this window only watches a run, and drives no rig")
        elif self.busy:
            self.refuse("the rig is busy: stop it first")
        else:
            return True
        return False

    def make_safe(self) -> None:
        """Of the rig on show, whatever has become of its file."""
        self.worker.make_safe(self.config)

    def test_alerts(self) -> None:
        try:
            config = self.choice.load()  # for the addresses as they are now
        except InputError as error:
            self.refuse_for(error)
            return
        self.worker.controller.herald.test(config)
        if count := len(config.alerts.urls):
            told = f"A test alert is on its way to {count} address{'es' * (count > 1)}."
            self.bulletin.announce("info", f"{told} If it fails, the log will say so.")
        else:
            self.refuse("the rig file names nobody to alert: add urls under [alerts]")

    def close(self) -> None:
        """Returns once the rig is safe and released."""
        self.worker.quit()
        self.worker.join()
        self.background.close()
        self.compiler.close()
