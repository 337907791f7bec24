"""The protocol in the form, as it would be played."""

from PyQt6.QtWidgets import QWidget

from labctl.gui import style
from labctl.gui.plots.preview import Preview
from labctl.gui.tabs.zoom import Zoom
from labctl.gui.widgets import OneLine, column, row
from labctl.sequencer.plan import Plan


class PreviewTab(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.figure = Preview()
        self.title, self.zoom = OneLine(), Zoom(self.figure)
        top = row(self.title, self.zoom)
        top.setStretch(0, 1)
        self.setLayout(column(top, self.figure, margin=8))

    def show_plan(self, plan: Plan | None) -> None:
        if plan:
            self.title.say(plan.identity.label, "")
            self.figure.captions = [(style.INK, plan.identity.label)]
            self.figure.show_protocol(plan.protocol)
        else:
            self.title.say(
                "The form has a problem. This is the last protocol that had none.", "fault"
            )
