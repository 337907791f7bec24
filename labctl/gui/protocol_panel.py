"""The next run: its protocol, parameters and size, checked as they are typed."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QWidget

import protocols
from labctl.errors import InputError
from labctl.gui import dialogs
from labctl.gui.engine.bulletin import sentence
from labctl.gui.engine.choice import digest, merged
from labctl.gui.forms import Form, NumberEdit, as_text
from labctl.gui.session import Session
from labctl.gui.widgets import STRETCH, DropDown, Text, button, column, row, set_tip, set_tone
from labctl.sequencer.plan import DEFAULT_SHOTS, Job, Plan
from labctl.storage.schema import Keep
from labctl.storage.space import format_bytes
from labctl.wording import format_duration

DEFAULT_PROTOCOL = "repeated-erasure"
_TYPING_MS = 120
COMPENSATE = "loop.compensate_delay"


class ProtocolPanel(QWidget):
    planned = pyqtSignal(object, arguments=["plan"])
    """The plan of what is in the form, or None if it is refused."""
    edited = pyqtSignal(arguments=[])

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.source = DEFAULT_PROTOCOL
        self.recipe: protocols.Recipe | None = None
        self.form: Form | None = None
        self.shown: str | None = None
        """The digest of the protocol in the preview."""
        self.refused = False
        self._unplaced: Mapping[str, Any] = {}
        self._left: dict[str, dict[str, Any]] = {}
        """The parameters with which each other protocol was left."""
        self._typing = QTimer(self)
        self._typing.setSingleShot(True)
        self._typing.timeout.connect(self.check)

        self.choice = DropDown()
        self.choice.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        for name in protocols.builtin_names():
            self.choice.addItem(name, name)
        self.choice.addItem("Open a file…", "")
        self.choice.activated.connect(lambda: self._chosen(self.choice.currentData()))
        self.optimize = button("Optimise…", self._ask_search, "Search for a better protocol")
        self.about = Text(tone="muted", wrap=True)
        self.shots = NumberEdit()
        self.shots.setValue(DEFAULT_SHOTS)
        self.shots.textChanged.connect(lambda: self._typing.start(_TYPING_MS))
        self.keep = DropDown(get_args(Keep))
        set_tip(self.keep, "What is stored of each shot: every sample, step means, or its figures")
        self.keep.activated.connect(self.check)
        self.compensate = QCheckBox("Compensate the loop's delay")
        set_tip(self.compensate, "Cancels the false cooling that a late switch causes")
        self.compensate.clicked.connect(self._compensate)
        self.changed = Text(tone="muted", wrap=True)
        self.needs = Text(wrap=True)
        self.problem = Text(wrap=True)

        size = QGridLayout()
        size.setVerticalSpacing(2)
        for place, (name, widget) in enumerate((("Shots", self.shots), ("Keep", self.keep))):
            size.addWidget(Text(name), 0, 2 * place)
            size.addWidget(widget, 0, 2 * place + 1)
        chooser = row(self.choice, self.optimize)
        chooser.setStretch(0, 1)
        self._form_place = column()
        parts = (self.about, self._form_place, self.compensate, self.changed, size)
        self.setLayout(
            column(Text("Protocol", "heading"), chooser, *parts, self.needs, self.problem, STRETCH)
        )
        self.show_rig()

    @property
    def parameters(self) -> dict[str, Any]:
        return {**self._unplaced, **(self.form.values() if self.form else {})}

    @property
    def settled(self) -> bool:
        return not self._typing.isActive()

    @property
    def _usual_keep(self) -> str:
        return "decimated" if self._session.config.simulated else "raw"

    def job(self) -> Job:
        """What is set in this panel. The rig and its settings are added when the run is taken."""
        session, keep = self._session, get_args(Keep)[self.keep.currentIndex()]
        settings = self.parameters | {COMPENSATE: session.config.loop.compensate_delay}
        if keep == self._usual_keep:
            keep = None  # so that a queue rehearsed in simulation keeps raw records on hardware
        return Job(self.source, self.shots.value(), settings, seed=session.choice.seed, keep=keep)

    def ask_file(self) -> None:
        kinds = "Protocols and tables (*.toml *.csv *.tsv *.txt *.dat);;All files (*)"
        dialogs.ask_file(self, "Open a protocol", kinds, self.load)

    def load(self, path: Path) -> None:
        """With the parameters that the file has now."""
        self._left[self.source] = self.parameters
        self.open(str(path))
        self.edited.emit()

    def open(self, source: str, values: Mapping[str, Any] | None = None) -> None:
        self.source, self._unplaced, self.refused = source, values or {}, False
        if self.choice.findData(source) < 0:
            self.choice.insertItem(self.choice.count() - 1, _short_name(source), source)
        self.choice.setCurrentIndex(self.choice.findData(source))
        set_tip(self.choice, source)
        self.recipe = self.shown = None
        if self.form:
            self.form.hide()
            self.form.deleteLater()
        self.form = None
        self.about.say("")
        self.problem.say("")
        self.needs.say("Reading…")
        self._session.background.send(
            "plan", lambda: protocols.load(source), self._fill, self._refuse
        )

    def reread(self) -> None:
        shown = self.shown
        self.open(self.source, self.parameters)
        self.shown = shown  # the old preview stays until the new one is ready

    def show_rig(self, new: bool = True) -> None:
        """After a change of the rig's settings or, if `new`, of the rig itself."""
        config, settings = self._session.config, self._session.choice.settings
        if new:
            self.keep.setCurrentText(self._usual_keep)
        self.compensate.setChecked(config.loop.compensate_delay)
        others = [f"{k}={as_text(v)}" for k, v in settings.items() if k.casefold() != COMPENSATE]
        self.changed.say(f"With {', '.join(others)}" if others else "")
        self.check()

    def check(self) -> None:
        self._typing.stop()
        if self.form:
            job, session = self._session.choice.place(self.job()), self._session
            session.background.send(
                "plan", lambda: session.worker.controller.plan(job), self._accept, self._refuse
            )

    def _ask_search(self) -> None:
        from labctl.gui.optimize_dialog import OptimizeDialog  # it brings in Matplotlib

        dialogs.present(OptimizeDialog(self, self._session, self.load))

    def _chosen(self, source: str) -> None:
        if not source:
            self.choice.setCurrentIndex(self.choice.findData(self.source))
            self.ask_file()
            return
        self._left[self.source] = self.parameters
        self.open(source, self._left.get(source))
        self.edited.emit()

    def _fill(self, recipe: protocols.Recipe) -> None:
        self.recipe, self.form = recipe, Form(recipe.Parameters)
        self.form.set_values(self._unplaced)
        self._unplaced = {}
        self.form.edited.connect(lambda: self._typing.start(_TYPING_MS))
        self.form.edited.connect(self.edited)
        self._form_place.addWidget(self.form)
        self.about.say(recipe.description)
        previous: QWidget = self.choice
        for editor in self.form.editors.values():
            self.setTabOrder(previous, editor)
            previous = editor
        self.check()

    def _compensate(self, on: bool) -> None:
        choice = self._session.choice
        try:
            self._session.choose(
                replace(choice, settings=merged(choice.settings, {COMPENSATE: on}))
            )
        except InputError as error:  # the rig file has been edited since it was read
            self._session.refuse_for(error)
        self.show_rig(new=False)

    def _accept(self, plan: Plan) -> None:
        assert self.form and self.recipe
        if plan.recipe.source != self.recipe.source:
            self._session.bulletin.log(f"Read {self.source} again, since it has changed.")
            self.reread()
            return
        self.refused, self.shown = False, digest(plan.recipe)
        self.form.complain("")
        set_tone(self.shots, "")
        self.problem.say("\n".join(plan.warnings), "warning")
        self.needs.say(
            f"The protocol lasts {format_duration(plan.protocol.duration_s)}. The run needs "
            f"{format_duration(plan.rig_time_s)}, up to {format_duration(round(plan.setup_s))} to "
            f"set up, and {format_bytes(plan.disk_bytes)} of disk."
        )
        self.planned.emit(plan)

    def _refuse(self, message: str) -> None:
        self.refused = True
        set_tone(self.shots, "fault" if message.startswith("shots must") else "")
        if self.form and self.recipe:
            message = self.form.complain(message).removeprefix(f"{self.recipe.name}: ")
        self.needs.say("")
        self.problem.say(sentence(message), "fault")
        self.planned.emit(None)


def _short_name(source: str) -> str:
    """Every search calls its result protocol.toml."""
    path = Path(source)
    return path.parent.name if path.stem == "protocol" and path.parent.name else path.name
